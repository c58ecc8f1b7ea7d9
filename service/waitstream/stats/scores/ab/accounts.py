"""The accounts of method 2, which bet on each unit's arm.

A bet λ multiplies an account's wealth by 1 + clip(λr, -0.8/(1-π), 0.8/π)(z - π). Given all outcomes
that has the mean 1 under the null, so wealth is a martingale for any bets made from earlier rows.
"""

import math
from operator import add
from statistics import NormalDist
from typing import NamedTuple, TypedDict

import numpy as np

from waitstream.stats.mixture import SQRT_2
from waitstream.stats.running import ONE_ROW, Values, operations_for

LARGEST_LOSS = 0.8
"""The share of its wealth that one row can cost an account."""
SMALLEST_CHANCE = 1e-100
"""Keeps the winnings on an all but impossible arm finite. That can only lower them."""

BLOCKS_TO_GO = 100
"""A deadline account keeps a bet for this share of the rows that are left."""
FEWEST_ROWS = 10
"""It does not bet on a variance learnt from fewer."""
LOG_SMALLEST_CHANCE = math.log(1e-12)

LOG_2, SQRT_2_PI = math.log(2), math.sqrt(2 * math.pi)
_normal_quantile = NormalDist().inv_cdf


class Payoffs(NamedTuple):
    """For each row, x = (z - π) r and the bounds on λx that the clip comes to."""

    x: Values
    low: Values
    high: Values

    def log_factors(self, bets: Values) -> Values:
        if isinstance(self.x, np.ndarray):
            return np.log1p(np.minimum(np.maximum(bets * self.x, self.low), self.high))
        return math.log1p(ONE_ROW.clip(bets * self.x, self.low, self.high))


def payoffs(x: Values, z: Values, share: Values, largest_bet: Values | None) -> Payoffs:
    """The rows' payoffs, with every bet held to ±`largest_bet` if there is one."""
    ops = operations_for(x)
    other_arm = abs(z - share)
    own_arm = ops.maximum(abs(1 - z - share), SMALLEST_CHANCE)
    high = LARGEST_LOSS * other_arm / own_arm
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


class DeadlineState(TypedDict):
    block_end: int
    """The last row on which the present bets stand."""
    squares: float
    """Σ r², up to the deadline."""
    bets: list[float]
    log_wealth: list[float]


class DeadlineAccounts(NamedTuple):
    """One account for each sign, which bets to reach its target by the deadline.

    Its bets replicate an O'Brien-Fleming boundary (see Koning and van Meer, arXiv 2501.03982).
    """

    deadline: int
    signs: tuple[int, ...]
    log_target: float

    def start(self) -> DeadlineState:
        bets, log_wealth = [0.0] * len(self.signs), [0.0] * len(self.signs)
        return {
            "block_end": self._block_end(0),
            "squares": 0.0,
            "bets": bets,
            "log_wealth": log_wealth,
        }

    def update(
        self, state: DeadlineState, t: int, rows: Payoffs, r: Values, share: Values
    ) -> tuple[DeadlineState, Values]:
        """Settle the rows after time `t`. Also gives each account's log wealth after each."""
        if t >= self.deadline:
            return state, state["log_wealth"]
        squares = operations_for(r).sum(state["squares"], r * r)
        if not isinstance(r, np.ndarray):
            gains = [rows.log_factors(bet) for bet in state["bets"]]
            state = self._settled(state, gains, t + 1, squares, share)
            return state, state["log_wealth"]
        log_factors = np.zeros((len(self.signs), len(r)))
        before, start, last = state["log_wealth"], 0, min(len(r), self.deadline - t)
        x, low, high = np.broadcast_arrays(*rows)
        while start < last:
            stop = min(state["block_end"] - t, last)
            block = Payoffs(x[start:stop], low[start:stop], high[start:stop])
            own = log_factors[:, start:stop] = block.log_factors(np.array(state["bets"])[:, None])
            gains = own.sum(axis=1).tolist()
            state = self._settled(
                state, gains, t + stop, squares.item(stop - 1), share.item(stop - 1)
            )
            start = stop
        log_factors[:, 0] += before
        return state, log_factors.cumsum(axis=1, out=log_factors)

    def _settled(
        self, state: DeadlineState, gains: list[float], t: int, squares: float, share: float
    ) -> DeadlineState:
        """The state after row `t`, with new bets if that row ends a block."""
        log_wealth = list(map(add, state["log_wealth"], gains))
        block_end, bets = state["block_end"], state["bets"]
        if t == block_end:
            to_come = (self.deadline - t) * share * (1 - share) * squares / t
            scale = to_come**-0.5 if to_come > 0 and t >= FEWEST_ROWS else 0.0
            pairs = zip(self.signs, log_wealth, strict=True)
            block_end, bets = self._block_end(t), [d * scale * self.boldness(w) for d, w in pairs]
        return {"block_end": block_end, "squares": squares, "bets": bets, "log_wealth": log_wealth}

    def _block_end(self, t: int) -> int:
        return t + math.ceil((self.deadline - t) / BLOCKS_TO_GO)

    def boldness(self, log_wealth: float) -> float:
        """φ(Φ⁻¹(p)) / p, where p is half of wealth over target; 0 once the target is reached."""
        if log_wealth >= self.log_target:
            return 0.0
        p = math.exp(max(log_wealth - self.log_target - LOG_2, LOG_SMALLEST_CHANCE))
        return math.exp(-(_normal_quantile(p) ** 2) / 2) / (SQRT_2_PI * p)
