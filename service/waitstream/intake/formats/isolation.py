"""Decode a request's Parquet, Arrow or xlsx in a process of its own.

A few bytes of these formats can claim terabytes, and their native decoders abort when memory runs
out. No look at the metadata rules that out, since it can lie. So the decoder runs where it has
limits on memory (on Linux) and time, and where its end harms no other request.
"""

import io
import os
import pickle
import subprocess
import sys
import threading
from collections.abc import Collection, Iterator
from contextlib import suppress
from dataclasses import replace
from importlib import import_module
from pathlib import Path

from waitstream.core.errors import InvalidInput, LimitExceeded
from waitstream.intake.chunks import Chunk, Stored
from waitstream.intake.formats.binary import NAMES, binary_chunks
from waitstream.intake.formats.header import wanted_places
from waitstream.intake.limits import MEBIBYTE, Limits

_SECONDS = 120
_SPARE_BYTES = 256 * MEBIBYTE
_READY = b"!"
_running = threading.BoundedSemaphore(2)


def isolated_chunks(
    data: bytes, kind: str, sheet: str | None, wanted: Collection[str], limits: Limits
) -> Iterator[Chunk]:
    request = pickle.dumps((data, kind, sheet, list(wanted), limits))
    settings = {"POLARS_MAX_THREADS": "1", "OPENBLAS_NUM_THREADS": "1", "MALLOC_ARENA_MAX": "1"}
    settings["PYTHONPATH"] = os.pathsep.join(filter(None, sys.path))
    too_much = LimitExceeded(
        f"The {NAMES[kind]} takes more memory or time to unpack than a request may, or it is "
        "damaged. Send it in several requests, or as CSV."
    )
    try:
        with _running:
            child = subprocess.run(
                [sys.executable, "-P", "-m", __name__],
                input=request,
                capture_output=True,
                env=os.environ | settings,
                timeout=_SECONDS,
                # Ctrl-C on the server's terminal must let a request in flight finish.
                start_new_session=True,
            )
    except subprocess.TimeoutExpired:
        raise too_much from None
    if not child.stdout.startswith(_READY):
        raise RuntimeError(f"The decoder did not start: {child.stderr[-2000:]!r}")
    if child.returncode:
        raise too_much
    answer = io.BytesIO(child.stdout)
    answer.seek(len(_READY))
    while (item := pickle.load(answer)) is not None:
        if isinstance(item, InvalidInput):
            raise item
        yield item


def _limit_memory(allowance: int) -> None:
    if sys.platform == "linux":
        import resource

        with suppress(OSError, ValueError):
            pages = int(Path("/proc/self/statm").read_text().split()[5])
            most = pages * resource.getpagesize() + allowance
            resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
            resource.setrlimit(resource.RLIMIT_CPU, (_SECONDS, _SECONDS))
            resource.setrlimit(resource.RLIMIT_DATA, (most, most))


def _serve() -> None:
    data, kind, sheet, wanted, limits = pickle.load(sys.stdin.buffer)
    import_module(f"waitstream.intake.formats.{'workbook' if kind == 'xlsx' else 'columnar'}")
    out = sys.stdout.buffer
    out.write(_READY)
    out.flush()
    _limit_memory(_SPARE_BYTES + len(data) + 2 * limits.unpacked_bytes)
    answers: list[bytes] = []
    try:
        for chunk in binary_chunks(io.BytesIO(data), kind, sheet, wanted, limits):
            places = wanted_places(chunk.names, wanted)
            cells = dict(zip(places, chunk.read(places), strict=True))
            answers.append(pickle.dumps(replace(chunk, read=Stored(cells))))
            limits.enforce(unpacked_bytes=sum(map(len, answers)) // 2)
    except InvalidInput as error:
        answers = [pickle.dumps(error)]
    out.writelines([*answers, pickle.dumps(None)])
    out.flush()
    os._exit(0)  # The decoder's threads may still be reading ahead.


if __name__ == "__main__":
    _serve()
