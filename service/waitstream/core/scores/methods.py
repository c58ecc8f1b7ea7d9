"""The formulas that each `method_version` stands for.

A better formula is a new version, so a running test never changes its numbers.
"""

from typing import Literal

from waitstream.core.scores.ab import AB
from waitstream.core.scores.base import SequentialTest

MethodVersion = Literal[1]

_FORMULAS: dict[tuple[type[SequentialTest], int], type[SequentialTest]] = {(AB, 1): AB}


def with_method(test: SequentialTest, version: MethodVersion) -> SequentialTest:
    """The test that scores rows for this configured one. A kind with one formula is its own."""
    formula = _FORMULAS.get((type(test), version), type(test))
    return test if formula is type(test) else formula.model_construct(**dict(test))
