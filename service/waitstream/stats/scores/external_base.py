"""The base class of the kinds whose test the caller runs."""

from waitstream.stats.results import Guarantee
from waitstream.stats.scores.base import SequentialTest

LATEST_TIME = 1e15


class ExternalTest(SequentialTest):
    """A test whose rows report on data that waitstream never sees. They are never shuffled."""

    @property
    def outcomes(self) -> tuple[str, ...]:
        return ()

    @property
    def guarantee(self) -> Guarantee:
        return {"rejection": "caller", "effect": None}
