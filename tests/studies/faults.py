"""Schedules and tests that are wrong on purpose."""

import math

import numpy as np

from waitstream.stats.schedules import SCHEDULE_KINDS, Schedule
from waitstream.stats.scores.one_sample import Gaussian


class Altered(Schedule):
    """A schedule with its weights multiplied by `factor`, or with a false exponent."""

    def __init__(self, kind, factor=1.0, rho=None):
        self.honest, self.log_factor = SCHEDULE_KINDS[kind]().build(), math.log(factor)
        self.rho = self.honest.rho if rho is None else rho

    def thresholds(self, k):
        return self.honest.thresholds(k)

    def log_weights(self, k):
        return self.honest.log_weights(k) + self.log_factor

    def _log_w(self, x):
        return self.honest.log_w(x) + self.log_factor

    def log_w(self, x):
        """Without the base class's clipping at x, which would hide part of the fault."""
        return self._log_w(x)


class HiddenWeights(Altered):
    """Its levels are within the budget, but its profile is not made of them."""

    def log_weights(self, k):
        return self.honest.log_weights(k)


class Slowed(Gaussian):
    """Valid, but 5% slower than it could be."""

    def score(self, total, n):
        return 0.95 * super().score(total, n)


class Eager(Gaussian):
    """Invalid: it pays only half of what it should for each observation."""

    def score(self, total, n):
        return super().score(total, n) + n * self.effect**2 / 4


class Mute(Gaussian):
    def score(self, total, n):
        return np.minimum(super().score(total, n), 0)


def failed(results):
    checks = (check for result in results.values() for check in result["checks"])
    return [check["name"] for check in checks if not check["passed"]]
