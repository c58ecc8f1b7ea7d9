"""Effects, intervals and levels in words."""

import math
from collections.abc import Mapping, Sequence
from functools import lru_cache
from typing import Any

from waitstream.stats.results import Effect, Observed
from waitstream.stats.scores.base import SequentialTest

UNITS = {True: (100, " percentage points"), False: (1, "")}
"""By whether the outcome is binary: the scale and name of a difference's unit."""

ADJUSTMENTS = {"ramp": "the changing split", "covariate": "the covariate"}

_MOST_DECIMALS = 7


def leading_estimate(effect: Effect) -> Observed:
    """The difference to show first: the plain one, unless only the adjusted one is right."""
    if (observed := effect.get("observed")) is not None and effect["adjusted_for"] is None:
        return observed
    relative = effect["relative"]
    return {"estimate": effect["estimate"], "relative": relative["estimate"] if relative else None}


def effect_in_words(test: SequentialTest, effect: Effect | None, view: Mapping[str, Any]) -> str:
    """The difference, its interval in the same unit, and then the relative effect."""
    binary = view["binary"]
    if effect is None or (lead := leading_estimate(effect))["estimate"] is None:
        return ""
    words, scale = difference_in_words(lead["estimate"], binary), UNITS[binary][0]
    ends = [scale * end for end in (effect["lower"], effect["upper"]) if end is not None]
    if ends:
        strength = "asymptotic " if test.guarantee["effect"] == "asymptotic" else ""
        bound = "lower bound" if effect["upper"] is None else "upper bound"
        name = "interval" if len(ends) == 2 else bound
        level = level_in_words(view["confidence"])
        words += f" ({strength}{level} {name} {' to '.join(rounded_alike(ends))})"
    if lead["relative"] is not None:
        words += f", or {signed(100 * lead['relative'])}% relative"
    if adjustment := effect.get("adjusted_for"):
        words += f", adjusted for {ADJUSTMENTS[adjustment]}"
    return words


def difference_in_words(difference: float, binary: bool) -> str:
    scale, unit = UNITS[binary]
    return signed(scale * difference) + unit


def rounded_alike(ends: Sequence[float]) -> list[str]:
    """An interval's ends, with the decimals that give the larger three digits and show both.

    >>> rounded_alike([0.0199, 4.36]), rounded_alike([0.002, 4.36]), rounded_alike([0.0, 1234.5])
    (['+0.02', '+4.36'], ['+0.002', '+4.360'], ['0', '+1,234'])
    """
    smallest, largest = abs(ends[0]), abs(ends[-1])
    if smallest > largest:
        smallest, largest = largest, smallest
    if not 1e-4 <= largest < 1e15:
        return [f"{end:+.2e}" if end else "0" for end in ends]
    decimals = max(0, 2 - math.floor(math.log10(largest)))
    while smallest and smallest <= 0.5 * 10.0**-decimals and decimals < _MOST_DECIMALS:
        decimals += 1
    form = f"+,.{decimals}f"
    return [format(end, form) if end else "0" for end in ends]


def mean_in_words(mean: float, binary: bool) -> str:
    if binary:
        return f"{100 * mean:.3g}%"
    return f"{mean:,.0f}" if 9999.5 <= abs(mean) < 1e15 else f"{mean:.4g}"


@lru_cache(maxsize=256)
def level_in_words(level: float) -> str:
    """No interval is certain, so none is rounded to 100%.

    >>> level_in_words(0.95), level_in_words(1 - 1e-9)
    ('95%', '>99.9999%')
    """
    return ">99.9999%" if level > 0.9999995 else f"{100 * level:.6g}%"


def signed(value: float) -> str:
    if not value:
        return "0"
    return f"{value:+,.0f}" if 999.5 <= abs(value) < 1e15 else f"{value:+.3g}"


def counted(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'s' * (number != 1)}"
