"""Measure a JSON text, and find its rows, from its brackets and commas alone.

Nothing is parsed here, so a text past a limit is refused before any of it is built.
"""

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from waitstream.intake import pacing
from waitstream.intake.limits import Limits

_SCANNED_AT_ONCE = 2**19
_IS_SIGN = bytes(byte in b'[]{}",' for byte in range(256))
_STEP = np.zeros(256, np.int8)
_STEP[list(b"[{")], _STEP[list(b"]}")] = 1, -1


@dataclass(frozen=True)
class Signs:
    """The brackets and commas outside strings, in one block of a text."""

    positions: NDArray[Any]
    characters: NDArray[np.uint8]
    steps: NDArray[np.int8]
    """1 for an opening bracket, -1 for a closing one and 0 for a comma."""
    levels: NDArray[np.int32]
    """The depth of the array or object that each belongs to. The outermost has 1."""


@dataclass
class _Array:
    """An array of rows, or of one column's cells."""

    marks: list[NDArray[Any]] = field(default_factory=list)
    """The positions of its opening bracket, its commas and its closing bracket, in runs."""
    size: int = 0
    """The number of those marks."""
    is_array: bool = True
    closed: bool = False


def scan(text: bytes, limits: Limits) -> Iterator[Signs]:
    """The signs of a text, block by block. It enforces the limits on depth and cells."""
    depth = quotes = cells = 0
    escaped = False
    for start in range(0, len(text), _SCANNED_AT_ONCE):
        pacing.check()
        offset = start + escaped
        block = text[offset : start + _SCANNED_AT_ONCE]
        if b"\\" in block:
            block = block.replace(b"\\\\", b"  ").replace(b'\\"', b"  ")
        escaped = block.endswith(b"\\")
        positions = np.frombuffer(block.translate(_IS_SIGN), np.bool_).nonzero()[0]
        characters = np.frombuffer(block, np.uint8)[positions]
        is_quote = characters == ord('"')
        inside = np.logical_xor.accumulate(is_quote) ^ bool(quotes)
        quotes = int(inside[-1]) if len(inside) else quotes
        kept = (~(inside | is_quote)).nonzero()[0]
        if not len(kept):
            continue
        characters = characters[kept]
        steps = _STEP.take(characters)
        depths = np.cumsum(steps, dtype=np.int32) + depth
        depth = int(depths[-1])
        # A list or an object takes the memory of several numbers.
        cells += int(np.count_nonzero(steps == 0) + 4 * np.count_nonzero(steps > 0))
        limits.enforce(depth=int(depths.max()), cells=cells)
        yield Signs(positions[kept] + offset, characters, steps, depths + (steps < 0))


def enforce_shape(text: bytes, limits: Limits) -> None:
    for _ in scan(text, limits):
        pass


def arrays_at(text: bytes, level: int, limits: Limits) -> list[NDArray[Any]]:
    """For each array at this depth, the positions of its brackets and its commas.

    An array that is never closed ends with the text.
    """
    dtype = np.uint32 if len(text) < 2**32 else np.int64
    found: list[_Array] = []
    for signs in scan(text, limits):
        own = (signs.levels == level).nonzero()[0]
        positions, steps = signs.positions[own].astype(dtype), signs.steps[own]
        opens = (steps > 0).nonzero()[0]
        limits.enforce(columns=len(found) + len(opens))
        for start, end in zip([0, *opens], [*opens, len(own)], strict=True):
            if start == end:
                continue
            if steps[start] > 0:
                found.append(_Array(is_array=signs.characters[own[start]] == ord("[")))
            array = found[-1]
            if array.is_array:
                array.marks.append(positions[start:end])
                array.size += end - start
                array.closed = steps[end - 1] < 0
                limits.enforce(rows=array.size - 1)
    arrays = []
    for array in found:
        if array.is_array:
            ending = [] if array.closed else [np.array([len(text)], dtype)]
            arrays.append(np.concatenate(array.marks + ending))
            array.marks.clear()
    return arrays


def document_ends(text: bytes, limits: Limits) -> NDArray[Any]:
    """The position just after each of the documents that follow one another in a text."""
    ends, count = [np.empty(0, np.int64)], 0
    for signs in scan(text, limits):
        ends.append(signs.positions[(signs.levels == 1) & (signs.steps < 0)] + 1)
        count += len(ends[-1])
        limits.enforce(rows=count)
    return np.concatenate(ends)
