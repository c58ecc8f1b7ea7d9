"""The deadline accounts, which bet so as to reach the threshold by row N.

Their bets replicate an O'Brien-Fleming boundary (see Koning and van Meer, arXiv 2501.03982). A bet
stands for a block of rows. N may change between blocks, since it only shapes the next bet.
"""

import math
from functools import lru_cache
from statistics import NormalDist
from typing import NamedTuple, TypedDict

import numpy as np

from waitstream.stats.fields import Floats
from waitstream.stats.running import BATCH, ONE_ROW, Operations, Values
from waitstream.stats.scores.ab.accounts import OPEN_WEIGHT, Payoffs
from waitstream.stats.scores.base import Rows

BLOCKS_TO_GO = 100
"""A block has this share of the rows that are left."""
FEWEST_ROWS = 10
"""No bet is made on a variance learnt from fewer."""
FEWEST_DATED_ROWS = 64
"""No N is guessed from the times of fewer, among which stray early ones cannot be told yet."""
UNKNOWN_SIZE = 10**15
"""Stands for N while there is nothing to tell it from."""
SMALLEST_CHANCE = 1e-12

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


def expected_size(t: int, elapsed: float, fewest: int = FEWEST_DATED_ROWS) -> int:
    """N for a dated deadline: `t` rows have come in the share `elapsed` of its time."""
    is_known = t >= fewest and elapsed * UNKNOWN_SIZE > t
    return max(t + 1, math.ceil(t / elapsed)) if is_known else UNKNOWN_SIZE


def block_end(t: int, size: int, is_dated: bool) -> int:
    rows = -((t - size) // BLOCKS_TO_GO)
    # A guess at N from the first rows may be far too large, and must not stand for long.
    return t + (min(rows, max(t // 8, 8)) if is_dated else rows)


def crossing_chance(level: float, drift: float) -> float:
    """The chance that a Brownian motion with this drift reaches a level above 0 by the time 1."""
    tail = math.erfc((level + drift) / math.sqrt(2)) / 2
    fallen_back = math.exp(2 * drift * level + math.log(tail)) if tail else 0.0
    return min(NormalDist().cdf(drift - level) + fallen_back, 1.0)


@lru_cache(maxsize=1024)
def _deviations(log_tail: float) -> float:
    from scipy.special import ndtri_exp

    return -float(ndtri_exp(log_tail))


def _blocks(
    end: int, t: int, last: int, size: int, elapsed: Floats | None
) -> tuple[list[int], list[int]]:
    """The last row and N of the present block, and of each that starts by row `last`."""
    ends, sizes = [end], [size]
    while end <= last:
        if elapsed is not None:
            size = expected_size(end, elapsed.item(end - t - 1))
        ends.append(following := block_end(end, size, elapsed is not None))
        sizes.append(size)
        if following == end:
            break
        end = following
    return ends, sizes


def _bet_scale(t: Values, size: Values, share: Values, squares: Values, ops: Operations) -> Values:
    """1/√V, with V the variance of s that is still to come; 0 where there is no bet."""
    to_come = (size - t) * share * (1 - share) * (squares / ops.maximum(t, 1))
    return ops.ratio((t >= FEWEST_ROWS) & (size < UNKNOWN_SIZE), to_come**0.5)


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
        scale = _bet_scale(t, size, state["share"], state["squares"], ONE_ROW)
        pairs = zip(self.signs, state["log_wealth"], strict=True)
        bets = [sign * scale * self.boldness(log_wealth) for sign, log_wealth in pairs]
        return {**state, "block_end": block_end(t, size, is_dated), "bets": bets}

    def boldness(self, log_wealth: float) -> float:
        """φ(Φ⁻¹(p)) / p, where p is half of wealth over target; 0 once the target is reached."""
        log_share = log_wealth - self.log_target
        if log_share >= 0:
            return 0.0
        p = math.exp(log_share) / 2
        if p < SMALLEST_CHANCE:
            p = SMALLEST_CHANCE
        quantile = _normal_quantile(p)
        return math.exp(-quantile * quantile / 2) / (SQRT_2_PI * p)

    def update(
        self, state: DeadlineState, t: int, size: int, paid: Payoffs, r: Values, rows: Rows
    ) -> tuple[DeadlineState, Values, Values]:
        """Settle the rows after row `t`. Also gives N and each account's log wealth after each."""
        if t >= size:
            return state, size, state["log_wealth"]
        if isinstance(r, np.ndarray):
            return self._update_batch(state, t, size, paid, r, rows)
        pairs = zip(state["log_wealth"], state["bets"], strict=True)
        wealth = [own + paid.log_factors(bet) for own, bet in pairs]
        squares, share = state["squares"] + r * r, rows["treatment_share"]
        state = {**state, "squares": squares, "share": share, "log_wealth": wealth}
        if t + 1 == state["block_end"]:
            if is_dated := "elapsed" in rows:
                size = expected_size(t + 1, rows["elapsed"])
            state = self.new_block(state, t + 1, size, is_dated)
        return state, size, wealth

    def _update_batch(
        self, state: DeadlineState, t: int, size: int, paid: Payoffs, r: Floats, rows: Rows
    ) -> tuple[DeadlineState, Values, Values]:
        """Only the bets need a loop: the blocks are known beforehand, and the rest follows."""
        elapsed, share = rows.get("elapsed"), rows["treatment_share"]
        count = len(r) if elapsed is not None else min(len(r), size - t)
        ends, sizes = _blocks(state["block_end"], t, t + count, size, elapsed)
        times = np.array(ends[:-1], dtype=np.int64)
        stops, squares = times - t, BATCH.sum(state["squares"], r * r)
        scales = _bet_scale(times, np.array(sizes[1:]), share[stops - 1], squares[stops - 1], BATCH)
        blocks = paid.in_blocks(stops)
        lengths = np.diff(stops, prepend=0, append=count)
        log_wealth, last_bets = [], []
        for sign, bet, start in zip(self.signs, state["bets"], state["log_wealth"], strict=True):
            bets, wealth = [bet], start
            for block, scale in zip(blocks, (sign * scales).tolist(), strict=True):
                wealth += block.log_growth(bets[-1])
                bets.append(scale * self.boldness(wealth))
            row_bets = np.repeat([*bets, 0.0], [*lengths.tolist(), len(r) - count])
            log_wealth.append(BATCH.sum(start, paid.log_factors(row_bets)))
            last_bets.append(bets[-1])
        after: DeadlineState = {
            "block_end": ends[-1],
            "squares": squares.item(count - 1),
            "share": share.item(count - 1),
            "bets": last_bets,
            "log_wealth": [own.item(-1) for own in log_wealth],
        }
        if elapsed is None:
            return after, size, log_wealth
        # A new N holds from the row that ends a block.
        row_sizes = np.repeat(sizes, np.diff(stops - 1, prepend=0, append=count))
        return after, row_sizes.astype(np.float64), log_wealth

    def with_open(self, log_open: Values, log_wealth: Values, s: Values, ops: Operations) -> Values:
        """log(0.1 O + a D), for the account on the side of s if there is one."""
        leading: Values = -math.inf
        for sign, own in zip(self.signs, log_wealth, strict=True):
            leading = ops.where(s > 0 if sign > 0 else s < 0, own, leading)
        one, other = log_open + math.log(OPEN_WEIGHT), leading + self.log_weight
        # np.logaddexp is several times slower.
        return ops.maximum(one, other) + ops.log1p(ops.exp(ops.maximum(-abs(one - other), -100.0)))

    def chance(self, state: DeadlineState, drift: float) -> float:
        """About the chance that the account on the side of `drift` reaches its target.

        `drift` is the mean of what s has yet to gain, in that gain's standard deviations.
        """
        side = 1 if len(self.signs) == 2 and drift < 0 else 0
        log_share = min(state["log_wealth"][side] - self.log_target, 0.0)
        level = -_normal_quantile(max(math.exp(log_share) / 2, SMALLEST_CHANCE))
        return crossing_chance(level, self.signs[side] * drift)

    def deviations(self, unspent: float) -> float:
        """c, the interval's half width at row N in standard errors."""
        return _deviations(math.log(unspent / 2) - self.log_target) if unspent else math.inf

    def unspent_after(self, unspent: float, t: int, size: int) -> float:
        """The share of the interval's level that is left after `t` rows of `size`."""
        from scipy.special import log_ndtr

        if not t:
            return unspent
        log_spent = LOG_2 + log_ndtr(-self.deviations(unspent) * math.sqrt(size / t))
        return max(unspent - math.exp(log_spent + self.log_target), 0.0)
