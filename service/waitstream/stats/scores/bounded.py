"""A test of the mean of values that lie in a known range, by betting."""

import math
from functools import lru_cache
from typing import Literal, NamedTuple, Self

import numpy as np
from pydantic import model_validator

from waitstream.stats.fields import Field, Floats
from waitstream.stats.inversion import unrejected
from waitstream.stats.running import BATCH
from waitstream.stats.scores.base import (
    Estimate,
    Rows,
    Snapshot,
    Update,
    against_baseline,
    interval,
)
from waitstream.stats.scores.one_sample import OneSampleTest
from waitstream.stats.spec import SMALLEST_VALUE, Alternative, Number

NEAREST_END = 1e-12
"""How close the mean may be to `low` or `high`, as a share of the range."""

BOLD_LOG_ODDS = (4.5, 3.0, 2.25, 1.5)
LOG_ODDS_STEP = 1 / 3
"""The best bet is never far from one on the grid, which keeps 97% of its growth."""
TIMID_RANGE = 300
"""The smallest stake is the planned one over this, so it suits a test 90,000 times as long."""


class Bets(NamedTuple):
    """The grid of fixed bets, their weights in the average, and their keys in the state."""

    sizes: Floats
    """λ, for values scaled to a range of 1."""
    log_weights: Floats
    names: tuple[str, ...]


@lru_cache(maxsize=256)
def _bets(below: float, above: float, planned_n: int, alternative: Alternative) -> Bets:
    """The grid for a mean that has these shares of the range below and above it."""
    sides = {"greater": [below], "less": [-above], "two_sided": [below, -above]}[alternative]
    # The best bet on the effect that planned_n can just find, if the variance is at its largest.
    planned_bet = 2 / math.sqrt(below * above * planned_n)
    sizes, weights = [], []
    for worst_loss in sides:
        planned = min(planned_bet * abs(worst_loss), 0.5)
        timid = np.arange(1.0, math.log(planned / TIMID_RANGE), -LOG_ODDS_STEP)
        stakes = 1 / (1 + np.exp(-np.concatenate((BOLD_LOG_ODDS, timid))))
        weight = np.minimum(stakes / planned, 1.0)
        sizes.append(stakes / worst_loss)
        weights.append(weight / weight.sum() / len(sides))
    names = tuple(f"bet_{index}" for index in range(sum(map(len, sizes))))
    return Bets(np.concatenate(sizes), np.log(np.concatenate(weights)), names)


class Bounded(OneSampleTest):
    """Null: each value, whatever came before, lies in [`low`, `high`] and has the mean `mean`.

    The score is the log of a weighted average of the wealths Π(1 + λ(y - mean)) of fixed bets λ.
    A bet's stake is the share of its wealth that the worst value would lose. The stakes are a
    third apart in log odds, with four more towards 1, and those too small to matter by `planned_n`
    weigh less. A one-sided test bets one way, and its null includes every mean on the other side.

    The test and its interval are exact for any distribution on the range. The score grows at 0.97
    or more of KL_inf, unless the best stake is below the smallest on the grid.

    >>> test = Bounded(mean=3, low=1, high=5)
    >>> test.update(test.start(), {"value": np.full(12, 5.0)}).scores[[0, -1]].round(2).tolist()
    [0.0, 5.79]
    """

    kind: Literal["bounded"] = "bounded"
    mean: Number
    low: Number = 0.0
    high: Number = 1.0

    @model_validator(mode="after")
    def _mean_is_inside(self) -> Self:
        if self.high - self.low < SMALLEST_VALUE:
            raise ValueError(f"high must be above low, by at least {SMALLEST_VALUE:g}")
        if min(self._room) < NEAREST_END:
            raise ValueError(
                f"mean must be strictly between low ({self.low:g}) and high ({self.high:g}), "
                f"at least {NEAREST_END:g} of the range from each"
            )
        return self

    @property
    def _room(self) -> tuple[float, float]:
        """The shares of the range below and above the mean."""
        width = self.high - self.low
        return (self.mean - self.low) / width, (self.high - self.mean) / width

    @property
    def bets(self) -> Bets:
        return _bets(*self._room, self.planned_n, self.alternative)

    @property
    def traced(self) -> tuple[str, ...]:
        return ("n", "total", *self.bets.names)

    @property
    def fields(self) -> tuple[Field, ...]:
        return (Field("value", low=self.low, high=self.high),)

    def start(self) -> dict[str, float]:
        """The count, the sum of the scaled values, and each bet's log wealth."""
        return dict.fromkeys(self.traced, 0.0)

    def update(self, state: dict[str, float], rows: Rows) -> Update:
        sizes, log_weights, names = self.bets
        x = (rows["value"] - self.mean) / (self.high - self.low)
        log_wealth = np.multiply.outer(sizes, x)
        np.log1p(log_wealth, out=log_wealth)
        log_wealth[:, 0] += [state[name] for name in names]
        log_wealth.cumsum(axis=1, out=log_wealth)
        sums = {"n": BATCH.count(state["n"], x), "total": BATCH.sum(state["total"], x)}
        after = {name: BATCH.last(values) for name, values in sums.items()}
        after |= zip(names, log_wealth[:, -1].tolist(), strict=True)
        trace = sums | dict(zip(names, log_wealth, strict=True))
        return Update(after, _log_sum(log_wealth + log_weights[:, None]), trace)

    def estimate(self, snapshot: Snapshot, threshold: float | None) -> Estimate | None:
        n = snapshot["n"]
        if n == 0:
            return None
        estimate, ends = snapshot["total"] / n, (-math.inf, math.inf)
        if threshold is not None:
            (sizes, log_weights, names), (below, above) = self.bets, self._room
            weighted = log_weights + [snapshot[name] for name in names]
            ends = unrejected(
                # If the mean is higher by `shift`, each factor has the mean 1 + λ shift.
                lambda shift: float(np.logaddexp.reduce(weighted - n * np.log1p(sizes * shift))),
                threshold,
                self.alternative,
                estimate,
                limits=(-below, above),
                radius=self.likely_radius(below * above, n, threshold),
            )
        effects = (value * (self.high - self.low) for value in (estimate, *ends))
        return against_baseline(interval(*effects), self.mean)


def _log_sum(terms: Floats) -> Floats:
    """log Σ exp down each column. It overwrites `terms`."""
    top = terms.max(axis=0)
    terms -= top
    # The floor changes no sum, and exp is many times slower where it underflows.
    np.exp(np.maximum(terms, -100.0, out=terms), out=terms)
    return np.asarray(top + np.log(terms.sum(axis=0)))
