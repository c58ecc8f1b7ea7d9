"""Accounts, which bet on each unit's arm.

A bet λ multiplies an account's wealth by 1 + clip(λr, -0.8/(1-π), 0.8/π)(z - π). Given all outcomes
that has the mean 1 under the null, so wealth is a martingale for any bets made from earlier rows.
"""

import math
from itertools import islice
from typing import NamedTuple, TypedDict

import numpy as np

from waitstream.stats.fields import Floats, Ints
from waitstream.stats.mixture import SQRT_2
from waitstream.stats.running import Operations, Values
from waitstream.stats.scores.ab.residuals import LARGEST_RESIDUAL

LARGEST_LOSS = 0.8
"""The share of its wealth that one row can cost an account."""
SMALLEST_SHARE = 1e-100
"""Keeps the winnings on an all but impossible arm finite. That can only lower them."""

SHORT_BLOCK = 12

OPEN_WEIGHT = 0.1
"""The open account's weight beside the deadline accounts, which share the rest."""

SIGNS = {"two_sided": (1, -1), "greater": (1,), "less": (-1,)}
"""The directions that each alternative tests."""


class Payoffs(NamedTuple):
    """For each row, x = (z - π) r and the bounds on λx that the clip comes to."""

    x: Values
    low: Values
    high: Values

    def log_factors(self, bets: Values) -> Values:
        x, low, high = self
        gains = bets * x
        if not isinstance(gains, np.ndarray):
            return math.log1p(low if gains < low else high if gains > high else gains)
        np.minimum(np.maximum(gains, low, out=gains), high, out=gains)
        return np.log1p(gains, out=gains)

    def in_blocks(self, stops: Ints) -> list["LongBlock | ShortBlock"]:
        """A batch's rows in blocks, which end before these rising positions."""
        if not len(stops):
            return []
        x, low, high = (np.broadcast_to(own, len(self.x))[: stops[-1]] for own in self)
        starts = np.concatenate(([0], stops[:-1]))
        limits = np.minimum.reduceat(np.minimum(-low, high), starts).tolist()
        largest = np.maximum.reduceat(np.abs(x), starts).tolist()
        is_short = stops - starts <= SHORT_BLOCK
        short = np.repeat(is_short, stops - starts)
        rows = zip(x[short].tolist(), low[short].tolist(), high[short].tolist(), strict=True)
        return [
            ShortBlock(islice(rows, stop - start))
            if stop - start <= SHORT_BLOCK
            else LongBlock(x[start:stop], low[start:stop], high[start:stop], top, limit)
            for start, stop, top, limit in zip(
                starts.tolist(), stops.tolist(), largest, limits, strict=True
            )
        ]


class LongBlock(NamedTuple):
    """Rows on which one bet stands."""

    x: Floats
    low: Floats
    high: Floats
    largest_x: float
    narrowest_bound: float

    def log_growth(self, bet: float) -> float:
        if abs(bet) * self.largest_x <= self.narrowest_bound:
            return float(np.add.reduce(np.log1p(bet * self.x)))
        return float(np.add.reduce(Payoffs(self.x, self.low, self.high).log_factors(bet)))


class ShortBlock(list[tuple[float, float, float]]):
    """So few rows that plain numbers are quicker than numpy."""

    def log_growth(self, bet: float) -> float:
        total, log1p = 0.0, math.log1p
        for x, low, high in self:
            gain = bet * x
            total += log1p(low if gain < low else high if gain > high else gain)
        return total


def payoffs(
    x: Values, z: Values, share: Values, largest_bet: Values | None, ops: Operations
) -> Payoffs:
    """The rows' payoffs, with every bet held to ±`largest_bet` if there is one."""
    own_arm = ops.maximum(abs(1 - z - share), SMALLEST_SHARE)
    high = LARGEST_LOSS * abs(z - share) / own_arm
    if largest_bet is None:
        return Payoffs(x, -LARGEST_LOSS, high)
    reach = largest_bet * abs(x)
    return Payoffs(x, -ops.minimum(reach, LARGEST_LOSS), ops.minimum(reach, high))


def open_bets(s: Values, precision: Values, signs: tuple[int, ...]) -> Values:
    """The posterior mean of the normal mixture, which is cut at 0 if only one sign is tested."""
    if len(signs) == 2:
        return s / precision
    from scipy.special import erfcx

    (sign,), root = signs, precision**0.5
    u = sign * s / root
    density_over_mass = math.sqrt(2 / math.pi) / erfcx(-u / SQRT_2)
    return sign * (u + density_over_mass) / root


class OutcomeRange(TypedDict):
    """What limits the bets of a test with a margin."""

    first_y: float
    spread: float
    """The largest distance of a y from the first."""
    largest_r: float


def largest_bets(
    before: OutcomeRange | None, y: Values, r: Values, share: Values, ops: Operations
) -> tuple[Values, OutcomeRange]:
    """The largest bet that no earlier residual would clip; 0 until the outcome has varied.

    The clip would otherwise forgive rare events, while the margin pays on every row.
    """
    before = before or {"first_y": ops.first(y), "spread": 0.0, "largest_r": 0.0}
    spread = ops.peak(before["spread"], abs(y - before["first_y"]))
    largest_r = ops.peak(before["largest_r"], abs(r))
    worst = ops.maximum(share, 1 - share) * ops.before(before["largest_r"], largest_r)
    limit = LARGEST_LOSS / ops.maximum(worst, 1 / LARGEST_RESIDUAL)
    after: OutcomeRange = {**before, "spread": ops.last(spread), "largest_r": ops.last(largest_r)}
    return ops.where(ops.before(before["spread"], spread) > 0, limit, 0.0), after
