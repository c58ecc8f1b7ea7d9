"""Series and checks from decision times, of which some lie past the horizon."""

import math
from collections.abc import Sequence

import numpy as np

from waitstream.stats.fields import Floats, Ints
from waitstream.studies.results import Check, Series, check, series

FALSE_FAILURE = 0.001
"""How often chance alone may fail the check of a rate that is exactly alpha."""
QUANTILES = {
    "stopping_p10": 0.1,
    "stopping_p20": 0.2,
    "stopping_median": 0.5,
    "stopping_p80": 0.8,
    "stopping_p90": 0.9,
}


def _shares(name: str, x: Sequence[float] | Ints, shares: Floats, paths: int) -> Series:
    return series(name, x, shares, np.sqrt(shares * (1 - shares) / paths))


def decided_by(name: str, times: Floats, grid: Ints) -> Series:
    """The share of paths that have decided by each time."""
    shares = np.sort(times).searchsorted(grid, side="right") / len(times)
    return _shares(name, grid, shares, len(times))


def stopping_series(method: str, changes: Sequence[float], times: Floats) -> list[Series]:
    """From a row of times for each change. A quantile that lies past the horizon is null."""
    paths = times.shape[1]
    found = [_shares(f"decided/{method}", changes, np.isfinite(times).mean(axis=1), paths)]
    for name, level in QUANTILES.items():
        error = math.sqrt(level * (1 - level) / paths)
        levels = np.clip([level - error, level, level + error], 0, 1)
        low, middle, high = np.quantile(times, levels, axis=1, method="inverted_cdf")
        with np.errstate(invalid="ignore"):
            found.append(series(f"{name}/{method}", changes, middle, (high - low) / 2))
    return found


def within_alpha(name: str, count: int, paths: int, alpha: float) -> Check:
    """Fails if a rate of alpha would hardly ever give so many."""
    from scipy.special import bdtrc

    most = int((bdtrc(np.arange(paths + 1), paths, alpha) <= FALSE_FAILURE).argmax())
    return check(name, count / paths, alpha, upper=most / paths)
