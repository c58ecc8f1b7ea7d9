"""The formulas that each `method_version` stands for.

A better formula is a new version, so a running test never changes its numbers.
"""

from typing import Literal

from waitstream.stats.scores.ab import AB
from waitstream.stats.scores.ab.betting import BettingAB
from waitstream.stats.scores.base import SequentialTest

MethodVersion = Literal[1, 2]


def check_method(test: SequentialTest, version: MethodVersion) -> None:
    """Raise `ValueError` if this version has no formula for the test."""
    if version == 2 and not isinstance(test, AB):
        raise ValueError(f"method_version 2 is for `ab` tests; a `{test.kind}` test has only 1")
    if version == 1 and isinstance(test, AB) and test.deadline is not None:
        raise ValueError("a deadline needs method_version 2; leave method_version out")


def with_method(test: SequentialTest, version: MethodVersion, threshold: float) -> SequentialTest:
    """The test that scores rows for this configured one, which rejects at `threshold`."""
    return test if version == 1 else BettingAB.model_construct(**dict(test), threshold=threshold)
