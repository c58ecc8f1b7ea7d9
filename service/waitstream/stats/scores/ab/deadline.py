"""The deadline accounts, which bet so as to reach the threshold by row N.

Their bets replicate an O'Brien-Fleming boundary (see Koning and van Meer, arXiv 2501.03982). A bet
stands for a block of rows. N may change between blocks, since it only shapes the next bet.
"""

import math
from statistics import NormalDist
from typing import NamedTuple, TypedDict

import numpy as np

from waitstream.stats.running import Operations, Values, at
from waitstream.stats.scores.ab.accounts import OPEN_WEIGHT, Payoffs

BLOCKS_TO_GO = 100
"""A block has this share of the rows that are left."""
FEWEST_ROWS = 10
"""No bet is made on a variance learnt from fewer."""
UNKNOWN_SIZE = 10**15
"""Stands for N while there is nothing to tell it from."""
LOG_SMALLEST_CHANCE = math.log(1e-12)

LOG_2, SQRT_2_PI = math.log(2), math.sqrt(2 * math.pi)
_normal_quantile = NormalDist().inv_cdf


class DeadlineState(TypedDict):
    """The accounts' wealth and bets, in the order of their signs."""

    block_end: int
    """The last row on which the present bets stand."""
    squares: float
    """Σ r², up to the deadline."""
    share: float
    """Treatment's share of the traffic at the last row."""
    bets: list[float]
    log_wealth: list[float]


def expected_size(t: int, elapsed: float) -> int:
    """N for a dated deadline: `t` rows have come in the share `elapsed` of its time."""
    return max(t + 1, math.ceil(t / elapsed)) if elapsed * UNKNOWN_SIZE > t else UNKNOWN_SIZE


def block_end(t: int, size: int, is_dated: bool) -> int:
    rows = -((t - size) // BLOCKS_TO_GO)
    # A guess at N from the first rows may be far too large, and must not stand for long.
    return t + (min(rows, max(t, FEWEST_ROWS)) if is_dated else rows)


class DeadlineAccounts(NamedTuple):
    """One account for each sign that is tested."""

    signs: tuple[int, ...]
    log_weight: float
    log_target: float
    """The wealth at which one account alone rejects."""

    @classmethod
    def aimed_at(cls, threshold: float, signs: tuple[int, ...]) -> "DeadlineAccounts":
        log_weight = math.log((1 - OPEN_WEIGHT) / len(signs))
        return cls(signs, log_weight, threshold - log_weight)

    def start(self, size: int, is_dated: bool) -> DeadlineState:
        bets, log_wealth = [0.0] * len(self.signs), [0.0] * len(self.signs)
        end = block_end(0, size, is_dated)
        return {
            "block_end": end,
            "squares": 0.0,
            "share": 0.0,
            "bets": bets,
            "log_wealth": log_wealth,
        }

    def new_block(self, state: DeadlineState, t: int, size: int, is_dated: bool) -> DeadlineState:
        """The state with the bets for the block after row `t`."""
        share, pairs = state["share"], zip(self.signs, state["log_wealth"], strict=True)
        to_come = (size - t) * share * (1 - share) * state["squares"] / max(t, 1)
        scale = to_come**-0.5 if to_come > 0 and t >= FEWEST_ROWS else 0.0
        bets = [sign * scale * self.boldness(log_wealth) for sign, log_wealth in pairs]
        return {**state, "block_end": block_end(t, size, is_dated), "bets": bets}

    def boldness(self, log_wealth: float) -> float:
        """φ(Φ⁻¹(p)) / p, where p is half of wealth over target; 0 once the target is reached."""
        if log_wealth >= self.log_target:
            return 0.0
        p = math.exp(max(log_wealth - self.log_target - LOG_2, LOG_SMALLEST_CHANCE))
        return math.exp(-(_normal_quantile(p) ** 2) / 2) / (SQRT_2_PI * p)

    def update(
        self,
        state: DeadlineState,
        t: int,
        size: int,
        paid: Payoffs,
        r: Values,
        share: Values,
        elapsed: Values | None,
        ops: Operations,
    ) -> tuple[DeadlineState, Values, Values]:
        """Settle the rows after row `t`. Also gives N and each account's log wealth after each."""
        if t >= size:
            return state, size, state["log_wealth"]
        squares, is_dated = ops.sum(state["squares"], r * r), elapsed is not None
        if not isinstance(r, np.ndarray):
            pairs = zip(state["log_wealth"], state["bets"], strict=True)
            wealth = [own + paid.log_factors(bet) for own, bet in pairs]
            state = {**state, "squares": squares, "share": share, "log_wealth": wealth}
            if t + 1 == state["block_end"]:
                size = size if elapsed is None else expected_size(t + 1, elapsed)
                state = self.new_block(state, t + 1, size, is_dated)
            return state, size, wealth
        log_factors = np.zeros((len(self.signs), len(r)))
        log_factors[:, 0] = state["log_wealth"]
        sizes = np.full(len(r), float(size))
        start, last = 0, len(r) if is_dated else min(len(r), size - t)
        x, low, high = np.broadcast_arrays(*paid)
        while start < last:
            stop = min(state["block_end"] - t, last)
            block = Payoffs(x[start:stop], low[start:stop], high[start:stop])
            own = block.log_factors(np.array(state["bets"])[:, None])
            log_factors[:, start:stop] += own
            state = {
                **state,
                "squares": squares.item(stop - 1),
                "share": float(at(share, stop - 1)),
                "log_wealth": (own.sum(axis=1) + state["log_wealth"]).tolist(),
            }
            sizes[start:stop] = size
            if t + stop == state["block_end"]:
                if elapsed is not None:
                    sizes[stop - 1] = size = expected_size(t + stop, elapsed.item(stop - 1))
                state = self.new_block(state, t + stop, size, is_dated)
            start = stop
        return state, sizes, log_factors.cumsum(axis=1, out=log_factors)

    def with_open(self, log_open: Values, log_wealth: Values, s: Values, ops: Operations) -> Values:
        """log(0.1 O + a D), for the account on the side of s if there is one."""
        leading: Values = -math.inf
        for sign, own in zip(self.signs, log_wealth, strict=True):
            leading = ops.where(s > 0 if sign > 0 else s < 0, own, leading)
        one, other = log_open + math.log(OPEN_WEIGHT), leading + self.log_weight
        # np.logaddexp is several times slower.
        return ops.maximum(one, other) + ops.log1p(ops.exp(ops.maximum(-abs(one - other), -100.0)))

    def deviations(self, unspent: float) -> float:
        """c, the interval's half width at row N in standard errors."""
        from scipy.special import ndtri_exp

        return -float(ndtri_exp(math.log(unspent / 2) - self.log_target)) if unspent else math.inf

    def unspent_after(self, unspent: float, t: int, size: int) -> float:
        """The share of the interval's level that is left after `t` rows of `size`."""
        from scipy.special import log_ndtr

        if not t:
            return unspent
        log_spent = LOG_2 + log_ndtr(-self.deviations(unspent) * math.sqrt(size / t))
        return max(unspent - math.exp(log_spent + self.log_target), 0.0)
