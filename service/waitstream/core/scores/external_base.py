"""What the tests that the caller runs itself share."""

from waitstream.core.presentation.views import Guarantee
from waitstream.core.scores.base import SequentialTest

LATEST_TIME = 1e15


class ExternalTest(SequentialTest):
    """Its rows report on data that waitstream never sees, so they are never shuffled."""

    @property
    def outcomes(self) -> tuple[str, ...]:
        return ()

    @property
    def guarantee(self) -> Guarantee:
        return {"rejection": "caller", "effect": None}
