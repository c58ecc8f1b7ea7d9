"""The bit mixer that stored hashes are built from. It can never change."""

import numpy as np
from numpy.typing import NDArray

_FIRST, _SECOND = np.uint64(0xBF58476D1CE4E5B9), np.uint64(0x94D049BB133111EB)


def mix(words: NDArray[np.uint64]) -> NDArray[np.uint64]:
    """The finaliser of SplitMix64: one to one, and every bit moves every other."""
    words = words ^ (words >> np.uint64(30))
    words *= _FIRST
    words ^= words >> 27
    words *= _SECOND
    words ^= words >> 31
    return words
