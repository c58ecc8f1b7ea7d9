"""The other side of `isolation.py`: answers pickled requests until its input closes."""

import faulthandler
import io
import os
import pickle
import sys
from contextlib import suppress
from dataclasses import replace
from importlib import import_module
from pathlib import Path

from waitstream.errors import InvalidInput
from waitstream.intake.chunks import Stored
from waitstream.intake.formats.binary import binary_chunks
from waitstream.intake.formats.header import readable_places
from waitstream.intake.limits import MEBIBYTE, Limits

_SECONDS = 120
_SPARE_BYTES = 256 * MEBIBYTE


def _decode(
    data: bytes, kind: str, sheet: str | None, wanted: list[str], limits: Limits
) -> list[bytes]:
    """Each chunk pickled, or else the error."""
    answer: list[bytes] = []
    try:
        import_module(f"waitstream.intake.formats.{'workbook' if kind == 'xlsx' else 'columnar'}")
        _limit_memory(_SPARE_BYTES + len(data) + 2 * limits.unpacked_bytes)
        for chunk in binary_chunks(io.BytesIO(data), kind, sheet, wanted, limits):
            places = readable_places(chunk.names, wanted)
            cells = dict(zip(places, chunk.read(places), strict=True))
            answer.append(pickle.dumps(replace(chunk, read=Stored(cells))))
            limits.enforce(unpacked_bytes=sum(map(len, answer)) // 2)
    except (InvalidInput, ImportError) as error:
        return [pickle.dumps(error)]
    return answer


def _limit_memory(allowance: int) -> None:
    if sys.platform == "linux":
        import resource

        with suppress(OSError, ValueError):
            pages = int(Path("/proc/self/statm").read_text().split()[5])
            most = pages * resource.getpagesize() + allowance
            resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
            ceiling = resource.getrlimit(resource.RLIMIT_DATA)[1]
            resource.setrlimit(resource.RLIMIT_DATA, (most, ceiling))


def _serve() -> None:
    while True:
        try:
            request = pickle.load(sys.stdin.buffer)
        except EOFError:
            os._exit(0)  # Without waiting for the libraries' threads.
        faulthandler.dump_traceback_later(_SECONDS, exit=True)
        pickle.dump([] if request is None else _decode(*request), sys.stdout.buffer)
        sys.stdout.buffer.flush()
        faulthandler.cancel_dump_traceback_later()


if __name__ == "__main__":
    _serve()
