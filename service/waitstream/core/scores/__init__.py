"""The kinds of test. A new kind is one file and one line in `TEST_KINDS`."""

from typing import TYPE_CHECKING

from waitstream.core.scores.ab import AB
from waitstream.core.scores.ab_summary import ABSummary
from waitstream.core.scores.base import SequentialTest
from waitstream.core.scores.bernoulli import Bernoulli
from waitstream.core.scores.black_box import BlackBox
from waitstream.core.scores.bounded import Bounded
from waitstream.core.scores.external import External
from waitstream.core.scores.gaussian import Gaussian
from waitstream.core.scores.poisson import Poisson
from waitstream.core.spec import kind_of, one_of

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
