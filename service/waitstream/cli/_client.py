"""The Python client, for the commands that talk to a server.

The wheel carries its own copy under another name, so that it neither needs nor overwrites an
installed `waitstream-client`. A checkout uses the one in `clients/python`.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from importlib.util import find_spec
from typing import TYPE_CHECKING

from waitstream.errors import WaitstreamError

if TYPE_CHECKING or find_spec("waitstream._bundled_client") is None:
    import waitstream_client as client
else:
    from waitstream import _bundled_client as client

__all__ = ["client", "connected"]

_RETRIES = 12
"""Over a minute in all, which outlasts a restart of the server."""
_TIMEOUT_SECONDS = 600.0


@contextmanager
def connected(url: str | None) -> Iterator[client.Client]:
    """A client whose errors end the command with their message."""
    try:
        with client.Client(url, retries=_RETRIES, timeout=_TIMEOUT_SECONDS) as server:
            yield server
    except client.WaitstreamError as error:
        raise WaitstreamError(explained(error)) from None


def explained(error: client.WaitstreamError) -> str:
    """The error's message, without the advice that is meant for programs."""
    if isinstance(error, client.NotAllowed) and error.code == "key_required":
        return "This server needs an API key. Put it in WAITSTREAM_API_KEY."
    return str(error.args[0])
