"""The base classes of the tests of one sample's mean."""

import math
from abc import abstractmethod
from collections.abc import Mapping
from numbers import Real
from typing import Any, Self

from pydantic import model_validator

from waitstream.stats.results import Direction, Guarantee
from waitstream.stats.scores.base import SequentialTest
from waitstream.stats.spec import Alternative, Count, Number


class OneSampleTest(SequentialTest):
    alternative: Alternative = "two_sided"
    planned_n: Count = 1000

    @property
    def guarantee(self) -> Guarantee:
        return {"rejection": "exact", "effect": "exact"}

    @property
    def is_e_process(self) -> bool:
        return True

    @property
    def side(self) -> Direction | None:
        return None if self.alternative == "two_sided" else self.alternative

    @property
    def prior_weight(self) -> float:
        """The observations that a mixture's prior is worth."""
        return self.planned_n / 10

    def likely_radius(self, variance: float, n: float, threshold: float) -> float:
        """About the half-width of the interval for a mean of n values: where its search starts."""
        growth = math.log1p(n / self.prior_weight)
        return math.sqrt(variance * (n + self.prior_weight) * (2 * threshold + growth)) / n


class LikelihoodRatioTest(OneSampleTest):
    """A test that is against one `effect` if it is given, and against a mixture if not."""

    effect: Number | None = None

    @abstractmethod
    def _check_effect(self, effect: float) -> None:
        """Raise `ValueError` for an effect that this kind cannot test."""

    @model_validator(mode="before")
    @classmethod
    def _side_from_effect(cls, data: Any) -> Any:
        if isinstance(data, Mapping) and isinstance(data.get("effect"), Real):
            return {"alternative": "greater" if data["effect"] > 0 else "less", **data}
        return data

    @model_validator(mode="after")
    def _effect_is_usable(self) -> Self:
        if self.effect is not None:
            self._check_effect(self.effect)
            side = "greater" if self.effect > 0 else "less"
            if self.alternative != side:
                raise ValueError(f"an effect of {self.effect:g} makes the alternative {side!r}")
        return self
