"""Beta and Gamma mixtures of likelihood ratios, whole or cut at the null.

A mixture is the posterior's mass on the alternative's side of the null over its density at the
null, divided by the same for the prior. Each part is computed from the distance between the data
and the null, since differences of log Γ lose their digits on long streams, and a tail and its
density both underflow long before their ratio does.
"""

import math
from collections.abc import Callable
from typing import NamedTuple, TypeVar

import numpy as np

from waitstream.stats.running import Values, at, operations_for
from waitstream.stats.spec import Alternative

FAR_DEVIANCE = 8.0
"""Four deviations. From here on the continued fraction is exact to rounding at this depth."""
FRACTION_DEPTH = 24
NEGLIGIBLE_DEVIANCE = 40.0
"""A tail is at most e^-deviance."""
NORMAL_VARIANCE = 1e7
"""From here on the normal law with its skew corrected is off by under 1e-8, and much quicker."""
ENDLESS = 1e150
"""A Gamma law is a Beta law whose second shape is endless."""


def beta_mixture(
    successes: Values, n: Values, rate: float, weight: float, alternative: Alternative
) -> Values:
    """The log likelihood ratio to `rate` of a Beta mixture with that mean and `weight` trials.

    >>> round(math.exp(beta_mixture(3.0, 3.0, 0.5, 2.0, "two_sided")), 9)  # ∫ (2p)³ dp
    2.0
    """
    failures, rest = n - successes, 1 - rate
    prior = _Beta(weight * rate, weight * rest, rate, rest, 0.0)
    excess = successes * rest - failures * rate
    posterior = _Beta(prior.a + successes, prior.b + failures, rate, rest, excess)
    return _log_ratio(posterior, alternative) - _log_ratio(prior, alternative)


def gamma_mixture(
    events: Values, exposure: Values, rate: float, weight: float, alternative: Alternative
) -> Values:
    """The same for a Poisson `rate`, and a Gamma mixture with the `weight` of that exposure.

    >>> round(math.exp(gamma_mixture(0.0, 1.0, 1.0, 1.0, "two_sided") - 1), 9)  # ∫ e^-2x dx
    0.5
    """
    shape, expected = weight * rate, exposure * rate
    posterior = _Gamma(shape + events, shape + expected, events - expected)
    return _log_ratio(posterior, alternative) - _log_ratio(_Gamma(shape, shape, 0.0), alternative)


class _Beta(NamedTuple):
    """Beta(a, b) at x = 1 - y, where `excess` is a - (a + b)x."""

    a: Values
    b: Values
    x: Values
    y: Values
    excess: Values

    def deviance(self) -> Values:
        a, b, x, y, excess = self
        return _deviance(a, (a + b) * x, excess) + _deviance(b, (a + b) * y, -excess)

    def log_peak(self) -> Values:
        return _log_peak(self.a) + _log_peak(self.b) - _log_peak(self.a + self.b)

    def variance(self) -> Values:
        return self.a * self.b / (self.a + self.b)

    def skew(self) -> Values:
        return (self.b - self.a) / (self.a + self.b) / self.variance() ** 0.5

    def mass(self, above: bool) -> Values:
        from scipy.special import betainc, betaincc

        if not above:
            return betainc(self.a, self.b, self.x)
        # betaincc is many times slower, but y has lost the digits of a small x.
        if self.x < 1e-4:
            return betaincc(self.a, self.b, self.x)
        return betainc(self.b, self.a, self.y)

    def log_far_ratio(self) -> Values:
        """The log of the smaller tail over x^a y^b / B(a, b), by its continued fraction."""
        where, low = operations_for(self.excess).where, self.excess > 0
        a, b = where(low, self.a, self.b), where(low, self.b, self.a)
        x, y = where(low, self.x, self.y), where(low, self.y, self.x)
        gap, rest = abs(self.excess) + 1, 0.0
        for n in range(FRACTION_DEPTH, 0, -1):
            middle = a + (2 * n - 1)
            part = n * (b - n) * x / middle
            top = part * ((a + (n - 1)) / middle) * ((a + b + (n - 1)) * x)
            rest = top / (n + part + (a + n) / (middle + 2) * (gap + n * (1 + y)) + rest)
        return -operations_for(gap).log(a / (a + 1) * gap + rest)


class _Gamma(NamedTuple):
    """Gamma(a, 1) at x, where `excess` is a - x."""

    a: Values
    x: Values
    excess: Values

    def deviance(self) -> Values:
        return _deviance(*self)

    def log_peak(self) -> Values:
        return _log_peak(self.a)

    def variance(self) -> Values:
        return self.a

    def skew(self) -> Values:
        return self.a**-0.5

    def mass(self, above: bool) -> Values:
        from scipy.special import gammainc, gammaincc

        return (gammaincc if above else gammainc)(self.a, self.x)

    def log_far_ratio(self) -> Values:
        return _Beta(self.a, ENDLESS, self.x / ENDLESS, 1.0, self.excess).log_far_ratio()


Law = TypeVar("Law", _Beta, _Gamma)


def _log_ratio(law: Law, alternative: Alternative) -> Values:
    """The log of the law's mass on the alternative's side, over its density at the null."""
    deviance = law.deviance()
    log_density = law.log_peak() - deviance
    if alternative == "two_sided":
        return -log_density
    from scipy.special import log_ndtr

    sign = 1.0 if alternative == "greater" else -1.0
    ops = operations_for(deviance)

    def near(law: Law, _: Values, log_density: Values) -> Values:
        return ops.log(law.mass(above=sign > 0)) - log_density

    def normal(law: Law, deviance: Values, log_density: Values) -> Values:
        root = ops.where(law.excess > 0, 1.0, -1.0) * (2 * deviance) ** 0.5
        return log_ndtr(sign * (root - law.skew() / 3)) - log_density

    def against(law: Law, *_: Values) -> Values:
        return law.log_far_ratio()

    def toward(law: Law, _: Values, log_density: Values) -> Values:
        return np.log1p(-np.exp(law.log_far_ratio() + log_density)) - log_density

    def certain(_: Law, __: Values, log_density: Values) -> Values:
        return -log_density

    far = ops.where(sign * law.excess < 0, 2, ops.where(deviance < NEGLIGIBLE_DEVIANCE, 3, 4))
    region = ops.where(deviance > FAR_DEVIANCE, far, (law.variance() > NORMAL_VARIANCE) * 1)
    return _by_region(region, [near, normal, against, toward, certain], law, deviance, log_density)


def _by_region(
    region: Values, formulas: list[Callable[..., Values]], law: Law, *others: Values
) -> Values:
    """Each row's value by its own region's formula, which may not be finite elsewhere."""
    if not isinstance(region, np.ndarray):
        return float(formulas[region](law, *others))
    result = np.empty(len(region))
    for index, formula in enumerate(formulas):
        if (rows := region == index).any():
            part = type(law)(*(at(values, rows) for values in law))
            result[rows] = formula(part, *(values[rows] for values in others))
    return result


def _deviance(count: Values, expected: Values, excess: Values) -> Values:
    """count log(count/expected) - excess, where `excess` is count - expected to full precision."""
    ops = operations_for(excess)
    r = ops.clip(excess / expected, -0.5, 1.0)
    log1p = np.log1p if isinstance(r, np.ndarray) else math.log1p
    log_ratio = ops.where(abs(r) < 0.5, log1p(r), ops.log(count / expected))
    series = excess * r * (1 / 2 - r * (1 / 6 - r * (1 / 12 - r / 20)))
    return ops.where(abs(r) < 1e-3, series, count * log_ratio - excess)


def _log_peak(shape: Values) -> Values:
    """log(a^a e^-a / Γ(a)), by Stirling's series where its terms would cancel."""
    ops = operations_for(shape)
    log_shape, inverse = ops.log(shape), 1 / ops.maximum(shape, 100.0)
    series = (log_shape - math.log(2 * math.pi)) / 2 - inverse * (1 / 12 - inverse * inverse / 360)
    if not isinstance(shape, np.ndarray):
        return series if shape >= 100 else shape * (log_shape - 1) - math.lgamma(shape)
    if (small := shape < 100).any():
        from scipy.special import gammaln

        series[small] = shape[small] * (log_shape[small] - 1) - gammaln(shape[small])
    return series
