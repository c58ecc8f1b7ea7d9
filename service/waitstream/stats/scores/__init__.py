"""The kinds of test. A new kind is one file and one line in `TEST_KINDS`."""

from typing import TYPE_CHECKING

from waitstream.stats.scores.ab import AB
from waitstream.stats.scores.ab_summary import ABSummary
from waitstream.stats.scores.base import SequentialTest
from waitstream.stats.scores.bernoulli import Bernoulli
from waitstream.stats.scores.black_box import BlackBox
from waitstream.stats.scores.bounded import Bounded
from waitstream.stats.scores.external import External
from waitstream.stats.scores.gaussian import Gaussian
from waitstream.stats.scores.poisson import Poisson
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
