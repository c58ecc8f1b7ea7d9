"""When the `ab` test decides, with and without a deadline: seeded simulations of its sums."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from statistics import NormalDist
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from waitstream.stats.fields import Floats, Ints
from waitstream.stats.mixture import two_arm_variance
from waitstream.stats.running import BATCH, Values
from waitstream.stats.scores.ab.accounts import OPEN_WEIGHT, payoffs
from waitstream.stats.scores.ab.deadline import (
    BLOCKS_TO_GO,
    FEWEST_ROWS,
    SMALLEST_CHANCE,
    DeadlineAccounts,
    crossing_chance,
)
from waitstream.stats.scores.ab.guard import skew_corrected
from waitstream.studies.planning.outcomes import OutcomeModel, Rates

PATHS = 4000
GROWTH = 0.04
"""Each step adds this share of the rows so far."""
OVERSHOOT = 0.5826
"""Looking once a step is like raising the boundary by this many of the step's deviations."""
MOST_ROWS = 1e15
SHORTEST_BLOCK = 0.002
"""As a share of the deadline. The real test's last blocks are shorter, which changes little."""
HOPELESS = -5.0
"""Near the deadline, a path with less log wealth than this is not followed."""
NEAR_ENOUGH = 0.04
"""A search ends with a correction no larger than this share."""
MOST_TRIES = 12
_NORMAL = NormalDist()
_ARM = np.array([0.0, 0.0, 1.0, 1.0])[:, None]


def decision_sizes(outcomes: OutcomeModel, planned_n: int, sides: int, threshold: float) -> Floats:
    """Without a deadline, each path's rows at its decision; inf for the slowest tenth.

    The open account's wealth is the normal mixture with the variance B, times what the bets gain
    or lose beside that, which changes slowly enough to be summed step by step.
    """
    rng = np.random.default_rng(0)
    share, sign = outcomes.share, math.copysign(1, outcomes.difference)
    g = share * (1 - share)
    # Few paths decide in the first fraction of this rough size, so steps there can be long.
    rough = 2 * threshold * outcomes.variance / g / outcomes.difference / outcomes.difference
    jump = outcomes.jump * max(share, 1 - share)

    control, treatment, variance = outcomes.warm_up(rng, PATHS)
    paths = np.array(
        [
            control.rows + treatment.rows,
            treatment.rows,
            sign * ((1 - share) * treatment.total - share * control.total),
            (1 - share) ** 2 * treatment.squares + share**2 * control.squares,
            g * (control.squares + treatment.squares),
            sign * ((1 - share) ** 3 * treatment.cubes - share**3 * control.cubes),
            variance * g * planned_n / 10,
            np.zeros(PATHS),
        ]
    )
    _, _, s, a, b, _, kappa, beside = paths
    beside += _mixture(s, two_arm_variance(a, b), kappa, sides) - _mixture(s, b, kappa, sides)
    step = np.ones(PATHS, dtype=np.int64)
    sizes: list[Floats] = []
    while len(step) > PATHS // 10 and rough < MOST_ROWS and paths[0].max() < MOST_ROWS:
        n, n_1, s, a, b, cubes, kappa, beside = paths
        lead = s + _unseen(a / n * step, jump, step)
        decided = _mixture(lead, b, kappa, sides) + beside >= threshold
        v = two_arm_variance(a, b)
        if isinstance(outcomes, Rates):
            decided &= lead > _least_z(threshold, sides) * np.sqrt(v)
        else:
            h = skew_corrected({"s": lead, "a": a, "cubes": cubes}, (1,), BATCH)
            decided &= _mixture(h * np.sqrt(v), v, kappa, sides) >= threshold
        decided &= (n_1 > 0) & (n_1 < n)
        sizes.append((n - (step - 1) / 2)[decided])

        n, n_1, s, a, b, cubes, kappa, beside = paths = paths[:, ~decided]
        step = np.ceil(GROWTH * np.maximum(n, rough / 4) - 0.5).astype(np.int64)
        counts, y = _draw(outcomes, rng, step)
        r, precision = y - outcomes.pooled, b + kappa
        x, bets = sign * (_ARM - share) * r, s / precision
        gains = payoffs(x, _ARM, share, None, BATCH).log_factors(bets)
        of_mixture = bets * x - (bets * r) ** 2 * g / 2 + (x * x - g * r * r) / (2 * precision)
        terms: tuple[Values, ...] = (1.0, _ARM, x, x * x, g * r * r, x * x * x, gains - of_mixture)
        for total, term in zip((n, n_1, s, a, b, cubes, beside), terms, strict=True):
            total += (counts * term).sum(axis=0)
    return np.concatenate([*sizes, np.full(len(step), math.inf)])


def _draw(outcomes: OutcomeModel, rng: Generator, rows: Ints) -> tuple[Floats, Floats]:
    """More rows for each path, as how many have each of four values, whose arms are `_ARM`."""
    treated = rng.binomial(rows, outcomes.share)
    arms = outcomes.values(rng, rows - treated, 0), outcomes.values(rng, treated, 1)
    counts, values = map(np.concatenate, zip(*arms, strict=True))
    return counts, values


def _mixture(s: Floats, v: Floats, kappa: Floats, sides: int) -> Floats:
    """The normal mixture, as it is for a sum far enough on the true side to matter."""
    lead = s if sides == 2 else np.maximum(s, 0)
    return np.asarray((lead * lead / (v + kappa) - np.log1p(v / kappa)) / 2 + math.log(2 / sides))


def _unseen(variance: Floats, jump: float, rows: Ints | int) -> Floats:
    """What s gains by being looked at after every row of a step, as in the real test."""
    return np.asarray(OVERSHOOT * np.maximum(np.sqrt(variance) - jump, 0) * (rows > 1))


def _least_z(threshold: float, sides: int) -> float:
    """The statistic whose p-value is e^-threshold."""
    return -_NORMAL.inv_cdf(math.exp(-min(threshold, 600)) / sides)


class DeadlinePower(NamedTuple):
    """The result of simulating one deadline."""

    power: float
    used: float
    """The mean share of the deadline's rows that a test takes, if it stops at its decision."""


@dataclass(frozen=True)
class DeadlineTest:
    """Simulates a test with a deadline, following only the account on the side of the change."""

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
        level = _least_z(self.log_target, 2)
        low, high = 0.0, level + 8
        for _ in range(40):
            drift = (low + high) / 2
            if crossing_chance(level, drift) < power:
                low = drift
            else:
                high = drift
        return high

    def search(
        self,
        run: Callable[[float], DeadlinePower],
        power: float,
        start: float,
        least: float,
        most: float,
    ) -> tuple[float, DeadlinePower] | None:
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

    def run(self, outcomes: OutcomeModel, n: int) -> DeadlinePower:
        rng = np.random.default_rng(0)
        share, sign = outcomes.share, math.copysign(1, outcomes.difference)
        g, boldness = share * (1 - share), self._boldness()
        jump = outcomes.jump * max(share, 1 - share)
        least_z, level = _least_z(self.threshold, self.sides), _least_z(self.log_target, 2)
        control, treatment, variance = outcomes.warm_up(rng, PATHS)
        paths = np.zeros((8, PATHS))
        paths[:2] = control.rows + treatment.rows, variance * g * n / 10
        t, decided, saved = 0, 0, 0.0
        while t < n and paths.shape[1]:
            warm_up, kappa, total, s, a, cubes, squares, log_wealth = paths
            size = min(math.ceil(max((n - t) / BLOCKS_TO_GO, n * SHORTEST_BLOCK)), n - t)
            counts, y = _draw(outcomes, rng, np.full(len(s), size))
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
            cubes += (counts * x * x * x).sum(axis=0)
            squares += (counts * r * r).sum(axis=0)
            t += size

            v = two_arm_variance(a, g * squares)
            unseen = _unseen(a / t * size, jump, size)
            log_open = _mixture(s, v, kappa, self.sides) + math.log(OPEN_WEIGHT)
            log_e = np.logaddexp(log_open, log_wealth + bets * unseen + math.log(self.weight))
            if isinstance(outcomes, Rates):
                allowed = s > least_z * np.sqrt(v)
            else:
                h = skew_corrected({"s": s + unseen, "a": a, "cubes": cubes}, (1,), BATCH)
                of_open = _mixture(h * np.sqrt(v), v, kappa, self.sides) + math.log(OPEN_WEIGHT)
                allowed = (h * math.sqrt(t / n) >= level) | (of_open >= self.threshold)
            rejects = (log_e >= self.threshold) & allowed & (t >= warm_up)
            decided += (count := int(rejects.sum()))
            saved += count * (n - t + (size - 1) / 2)
            hopeless = (log_wealth < HOPELESS) & (t > 0.9 * n)
            paths = paths[:, ~(rejects | hopeless)]
        return DeadlinePower(decided / PATHS, 1 - saved / PATHS / n)

    def _boldness(self) -> Callable[[Floats], Floats]:
        """The account's own rule, as a table, so that all paths can bet at once."""
        accounts, target = DeadlineAccounts((1,), 0.0, self.log_target), self.log_target
        logs = target + np.linspace(math.log(SMALLEST_CHANCE), -1e-9, 200)
        table = [accounts.boldness(log) for log in logs.tolist()]
        return lambda log_wealth: np.interp(log_wealth, logs, table, right=0.0)
