"""Decode a request's Parquet, Arrow or xlsx in a process of its own.

A few bytes of these formats can claim terabytes, and their native decoders abort when memory runs
out. No look at the metadata rules that out, since it can lie. So the decoder runs where it has
limits on memory (on Linux) and time, and where its end harms no other request.
"""

import atexit
import os
import pickle
import subprocess
import sys
from collections.abc import Collection, Iterator
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import suppress
from typing import Any

from waitstream.errors import LimitExceeded
from waitstream.intake import pacing
from waitstream.intake.chunks import Chunk
from waitstream.intake.formats.binary import NAMES
from waitstream.intake.limits import MEBIBYTE, Limits

_MOST_AT_ONCE = 4
_MOST_IDLE = 2
_CHECK_SECONDS = 0.1
_SMALL_ANSWER = 8 * MEBIBYTE
"""Starting a decoder takes far longer than a small file does, so it is kept for the next."""
_SETTINGS = {"POLARS_MAX_THREADS": "1", "OPENBLAS_NUM_THREADS": "1", "MALLOC_ARENA_MAX": "1"}


class _Decoder:
    """A process that runs `decoder.py`. It ends when its input closes, so never outlives us."""

    def __init__(self) -> None:
        self._process = subprocess.Popen(
            [sys.executable, "-P", "-m", "waitstream.intake.formats.decoder"],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.DEVNULL,  # A panic's text may quote the data.
            env=os.environ | _SETTINGS | {"PYTHONPATH": os.pathsep.join(filter(None, sys.path))},
            # Ctrl-C on the server's terminal must let a request in flight finish.
            start_new_session=True,
        )
        if self.ask(None) is None:
            self.close()
            raise RuntimeError(f"The decoder did not start. Try: {self._process.args!r}")

    def ask(self, request: Any) -> list[bytes] | None:
        """The answer, or None if the process has ended."""
        exchange = _exchanges.submit(self._exchange, request)
        try:
            while not wait([exchange], _CHECK_SECONDS).done:
                pacing.check()
        except BaseException:
            self._process.kill()
            wait([exchange])
            self.close()
            raise
        return exchange.result()

    def _exchange(self, request: Any) -> list[bytes] | None:
        assert self._process.stdin is not None
        assert self._process.stdout is not None
        try:
            pickle.dump(request, self._process.stdin)
            self._process.stdin.flush()
            return list(pickle.load(self._process.stdout))
        except (OSError, EOFError, pickle.UnpicklingError):
            return None

    def close(self) -> None:
        with suppress(OSError), self._process:
            self._process.kill()


_exchanges = ThreadPoolExecutor(_MOST_AT_ONCE, "waitstream-decoder")
"""They block on the pipes, so that the thread that reads can be interrupted."""
_idle: list[_Decoder] = []


def isolated_chunks(
    data: bytes, kind: str, sheet: str | None, wanted: Collection[str], limits: Limits
) -> Iterator[Chunk]:
    decoder = _take_decoder()
    answer = decoder.ask((data, kind, sheet, list(wanted), limits))
    size = sum(map(len, answer or ()))
    first = pickle.loads(answer[0]) if answer else None
    if isinstance(first, Chunk) and len(data) + size < _SMALL_ANSWER and len(_idle) < _MOST_IDLE:
        _idle.append(decoder)
    else:
        decoder.close()
    if answer is None:
        raise LimitExceeded(
            f"The {NAMES[kind]} takes more memory or time to unpack than a request may, or it is "
            "damaged. Send it in several requests, or as CSV."
        )
    if isinstance(first, Exception):
        raise first
    pacing.check(size)
    return map(pickle.loads, answer)


def _take_decoder() -> _Decoder:
    with suppress(IndexError):
        while (decoder := _idle.pop()).ask(None) is None:
            decoder.close()
        return decoder
    return _Decoder()


@atexit.register
def _close_idle() -> None:
    while _idle:
        _idle.pop().close()
