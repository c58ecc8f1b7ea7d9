"""The power of the `ab` test by its deadline: a seeded simulation of its accounts."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from waitstream.stats.fields import Floats
from waitstream.stats.mixture import two_arm_variance
from waitstream.stats.running import BATCH
from waitstream.stats.scores.ab.accounts import OPEN_WEIGHT, payoffs
from waitstream.stats.scores.ab.deadline import (
    BLOCKS_TO_GO,
    FEWEST_ROWS,
    LOG_SMALLEST_CHANCE,
    DeadlineAccounts,
)
from waitstream.studies.planning.outcomes import Outcomes
from waitstream.studies.planning.passage import OVERSHOOT, PATHS

SHORTEST_BLOCK = 0.002
"""As a share of the deadline. The real test's last blocks are shorter, which changes little."""
HOPELESS = -5.0
"""Near the deadline, a path with less log wealth than this is not followed."""
NEAR_ENOUGH = 0.04
"""A search ends with a correction no larger than this share."""
MOST_TRIES = 12

_NORMAL = NormalDist()
_ARM = np.array([0.0, 0.0, 1.0, 1.0])[:, None]


class Run(NamedTuple):
    power: float
    used: float
    """The mean share of the deadline's rows that a test takes, if it stops at its decision."""


@dataclass(frozen=True)
class DeadlineTest:
    """Only the account on the side of the true change is followed."""

    sides: int
    threshold: float

    @property
    def weight(self) -> float:
        return (1 - OPEN_WEIGHT) / self.sides

    @property
    def log_target(self) -> float:
        return self.threshold - math.log(self.weight)

    def drift(self, power: float) -> float:
        """The effect, in standard errors at the deadline, that has this power in large samples.

        There the account reaches its target when a Brownian motion reaches a level.
        """
        level = -_NORMAL.inv_cdf(math.exp(-min(self.log_target, 600)) / 2)
        low, high = 0.0, level + 8
        for _ in range(40):
            drift = (low + high) / 2
            tail = math.erfc((level + drift) / math.sqrt(2)) / 2
            fallen_back = math.exp(2 * drift * level + math.log(tail)) if tail else 0.0
            if _NORMAL.cdf(drift - level) + fallen_back < power:
                low = drift
            else:
                high = drift
        return high

    def search(
        self, run: Callable[[float], Run], power: float, start: float, least: float, most: float
    ) -> tuple[float, Run] | None:
        """The size, or the squared effect, at which `run` has this power; None if past `most`."""
        low, high = 0.0, math.inf
        x, enough = min(max(start, least), most), None
        for _ in range(MOST_TRIES):
            found = run(x)
            measured = min(found.power, 1 - 0.5 / PATHS)
            factor = min((self.drift(power) / self.drift(measured)) ** 2, 4.0)
            if abs(factor - 1) <= NEAR_ENOUGH and x * factor <= most:
                return max(x * factor, least), found
            if found.power >= power:
                high, enough = x, (x, found)
            else:
                low = x
            if high <= max(low * (1 + NEAR_ENOUGH / 2), least) or low >= most:
                break
            x = min(max(x * factor, least), most)
            if low and high < math.inf:
                # Where the warm-up sets the pace, power rises faster than `drift` expects.
                margin = (high / low) ** 0.25
                x = min(max(x, low * margin), high / margin)
        return enough

    def run(self, outcomes: Outcomes, n: int) -> Run:
        rng = np.random.default_rng(0)
        share, sign = outcomes.share, math.copysign(1, outcomes.difference)
        g, boldness = share * (1 - share), self._boldness(n)
        jump = outcomes.jump * max(share, 1 - share)
        least_z = -_NORMAL.inv_cdf(math.exp(-min(self.threshold, 600)) / self.sides)
        control, treatment, variance = outcomes.warm_up(rng, PATHS)
        paths = np.zeros((7, PATHS))
        paths[:2] = control.rows + treatment.rows, variance * g * n / 10
        t, decided, saved = 0, 0, 0.0
        while t < n and paths.shape[1]:
            warm_up, kappa, total, s, a, squares, log_wealth = paths
            size = min(math.ceil(max((n - t) / BLOCKS_TO_GO, n * SHORTEST_BLOCK)), n - t)
            treated = rng.binomial(size, share, len(s))
            arms = outcomes.values(rng, size - treated, 0), outcomes.values(rng, treated, 1)
            counts, y = map(np.concatenate, zip(*arms, strict=True))
            total += (added := (counts * y).sum(axis=0))
            r = y - ((total - added) / t if t else added / size)
            x = sign * (_ARM - share) * r
            bets = np.zeros(len(s))
            if t >= FEWEST_ROWS:
                to_come = np.sqrt((n - t) * g * squares / t)
                np.divide(boldness(log_wealth), to_come, out=bets, where=to_come > 0)
            paid = payoffs(x, _ARM, share, None, BATCH)
            log_wealth += (counts * paid.log_factors(bets)).sum(axis=0)
            s += (counts * x).sum(axis=0)
            a += (counts * x * x).sum(axis=0)
            squares += (counts * r * r).sum(axis=0)
            t += size

            v = two_arm_variance(a, g * squares)
            log_open = (s * s / (v + kappa) - np.log1p(v / kappa)) / 2 + math.log(2 / self.sides)
            # The real test looks after every row, and so sees crossings inside a block.
            missed = OVERSHOOT * bets * np.maximum(np.sqrt(a / t * size) - jump, 0) * (size > 1)
            log_e = np.logaddexp(
                log_open + math.log(OPEN_WEIGHT), log_wealth + missed + math.log(self.weight)
            )
            rejects = (log_e >= self.threshold) & (s > least_z * np.sqrt(v)) & (t >= warm_up)
            decided += (count := int(rejects.sum()))
            saved += count * (n - t + (size - 1) / 2)
            hopeless = (log_wealth < HOPELESS) & (t > 0.9 * n)
            paths = paths[:, ~(rejects | hopeless)]
        return Run(decided / PATHS, 1 - saved / PATHS / n)

    def _boldness(self, n: int) -> Callable[[Floats], Floats]:
        """The account's own rule, as a table, so that all paths can bet at once."""
        accounts, target = DeadlineAccounts((1,), 0.0, self.log_target), self.log_target
        logs = target + np.linspace(LOG_SMALLEST_CHANCE, -1e-9, 200)
        table = [accounts.boldness(log) for log in logs.tolist()]
        return lambda log_wealth: np.interp(log_wealth, logs, table, right=0.0)
