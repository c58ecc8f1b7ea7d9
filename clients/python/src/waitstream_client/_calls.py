"""Building a request. Nothing here does any I/O."""

import uuid
from collections.abc import Mapping
from dataclasses import dataclass, field
from datetime import date, datetime
from typing import Any
from urllib.parse import quote

from ._encoding import encode
from .errors import UsageError


@dataclass(frozen=True)
class Call:
    method: str
    path: str
    query: Mapping[str, Any] = field(default_factory=dict)
    body: bytes | None = None
    headers: Mapping[str, str] = field(default_factory=dict)

    @property
    def repeatable(self) -> bool:
        """Whether it is safe to retry after an attempt that may have been applied.

        A second DELETE would remove a job that the first cancelled, or a stream made anew. Every
        other call has an idempotency key, or has the same effect each time.
        """
        return self.method != "DELETE"


def json_call(method: str, path: str, body: Any, headers: Mapping[str, str] | None = None) -> Call:
    return Call(
        method, path, {}, encode(body), {"Content-Type": "application/json", **(headers or {})}
    )


def upload_call(
    path: str,
    body: bytes,
    media_type: str,
    query: Mapping[str, str],
    key: str | None,
    *,
    minimal: bool = False,
) -> Call:
    """A POST of rows or events. `minimal` asks for an answer without the state."""
    headers = {"Content-Type": media_type, **idempotency(key)}
    if minimal:
        headers["Prefer"] = "return=minimal"
    return Call("POST", path, query, body, headers)


def idempotency(key: str | None) -> dict[str, str]:
    text = uuid.uuid4().hex if key is None else header_value(key, "idempotency_key")
    return {"Idempotency-Key": text}


def header_value(text: str, name: str) -> str:
    """The text, checked for use in a header. The error never quotes it: it may be a secret."""
    if not (
        isinstance(text, str) and text.strip() and text.strip().isprintable() and text.isascii()
    ):
        raise UsageError(f"{name} must be one line of ASCII text.")
    return text.strip()


def segment(id: str) -> str:
    """An id as one segment of a path. A slash or dots would reach another route."""
    if not isinstance(id, str) or id in ("", ".", "..") or "/" in id or not id.isprintable():
        raise UsageError(
            f"{id!r:.80} cannot be an id. An id is text: letters, digits, '.', '_' and '-'."
        )
    return quote(id, safe="")


def moment(time: date | str, name: str) -> date | str:
    """The time, unless it has no zone: Python would mean local time, and the server read UTC."""
    if isinstance(time, datetime) and time.utcoffset() is None:
        raise UsageError(f"{name} must have a time zone, as `datetime.now(UTC)` has.")
    return time


def read_options(options: Mapping[str, Any]) -> dict[str, str]:
    return {name: _option(value) for name, value in options.items() if value is not None}


def _option(value: Any) -> str:
    if isinstance(value, Mapping):
        return ",".join(f"{arm}:{weight}" for arm, weight in value.items())
    return str(value).lower() if isinstance(value, bool) else str(value)
