"""The kinds of test. A new kind is one class and one line in `TEST_KINDS`."""

from typing import TYPE_CHECKING

from waitstream.stats.scores.ab import AB
from waitstream.stats.scores.ab_summary import ABSummary
from waitstream.stats.scores.base import SequentialTest
from waitstream.stats.scores.bounded import Bounded
from waitstream.stats.scores.external import BlackBox, External
from waitstream.stats.scores.one_sample import Bernoulli, Gaussian, Poisson
from waitstream.stats.spec import kind_of, one_of

TEST_KINDS: dict[str, type[SequentialTest]] = {
    kind_of(kind): kind
    for kind in (
        AB,
        ABSummary,
        Gaussian,
        Bernoulli,
        Poisson,
        Bounded,
        External,
        BlackBox,
    )
}

if TYPE_CHECKING:
    TestSpec = SequentialTest
else:
    TestSpec = one_of(list(TEST_KINDS.values()))

__all__ = ["AB", "TEST_KINDS", "SequentialTest", "TestSpec"]
