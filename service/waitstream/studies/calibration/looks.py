"""Each arm's totals at the moments when someone looks, and the t-test that they would run."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from waitstream.stats.fields import Columns, Floats, Ints
from waitstream.studies.calibration.design import SimulatedTest
from waitstream.studies.calibration.populations import weights_of

ROUNDING = 1e-12
"""A sum of squares this small beside its terms is what is left when they cancel."""


class Looks(NamedTuple):
    """The looks within some rows. Each table has a row for each look, and a column for each arm."""

    positions: Ints
    times: Ints
    n: Floats
    effect: Floats
    """The mean, or the ratio, less the baseline."""
    variance: Floats
    """Of one unit, by the delta method for a ratio."""


class Totals:
    """The running sums of one path."""

    def __init__(self, design: SimulatedTest, times: Ints) -> None:
        self._design, self._times, self._done = design, times, 0
        self._sums = np.zeros((6, 1, 2))

    def add(self, rows: Columns) -> Looks:
        design, values, weights = self._design, rows["value"], weights_of(rows)
        times = self._times[(self._times > self._done) & (self._times <= self._done + len(values))]
        edges = np.concatenate(([0], times - self._done, [len(values)]))
        cells = np.repeat(2 * np.arange(len(times) + 1), np.diff(edges)) + rows.get("arm", 0)

        def total(terms: Floats | None) -> Floats:
            return np.bincount(cells, terms, 2 * len(times) + 2).astype(np.float64).reshape(-1, 2)

        if design.cap is not None:
            values = np.minimum(values, design.cap)
        y = values - design.baseline * (1.0 if weights is None else weights)
        added = [total(None), total(y), total(y * y)]
        if weights is None:
            added += [added[0], added[0], added[1]]
        else:
            added += [total(weights), total(weights * weights), total(y * weights)]
        sums = self._sums + np.cumsum(added, axis=1)
        self._sums, self._done = sums[:, -1:], self._done + len(values)
        return Looks(edges[1:-1] - 1, times, *_described(sums[:, :-1]))


def _described(sums: Floats) -> tuple[Floats, Floats, Floats]:
    n, y, yy, w, ww, yw = sums
    with np.errstate(all="ignore"):
        effect = y / w
        squares = yy - 2 * effect * yw + effect**2 * ww
        variance = squares / (n - 1) * (n / w) ** 2
    return n, effect, np.where((n > 1) & (squares > ROUNDING * yy), variance, 0.0)


def t_test_rejects(looks: Looks, design: SimulatedTest, alpha: float) -> NDArray[np.bool_]:
    """At each look, whether Welch's test (Student's for one sample) has p ≤ alpha."""
    from scipy.special import stdtr

    arms = slice(0, 1 if design.share is None else 2)
    n, effect = looks.n[:, arms], looks.effect[:, arms]
    # Too few or constant values give NaN, which does not reject.
    with np.errstate(all="ignore"):
        difference = effect[:, 0] if design.share is None else effect[:, 1] - effect[:, 0]
        parts = looks.variance[:, arms] / n
        variance = parts.sum(axis=1)
        freedom = 1 / ((parts / variance[:, None]) ** 2 / (n - 1)).sum(axis=1)
        t = (difference - design.null_effect) / np.sqrt(variance)
    side = design.test.side
    p = (
        stdtr(freedom, -np.abs(t)) * 2
        if side is None
        else stdtr(freedom, t if side == "less" else -t)
    )
    return np.asarray(p <= alpha)
