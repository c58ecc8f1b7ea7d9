"""The one figure and the one label by which a comparison is known, wherever it is shown."""

from collections.abc import Mapping
from typing import Any

from waitstream.analysis.presentation.numbers import (
    UNITS,
    leading_estimate,
    rounded_alike,
    signed,
)
from waitstream.analysis.presentation.views import Figure
from waitstream.stats.results import Effect, Interval
from waitstream.stats.scores.base import SequentialTest

_OPEN = {"warming_up": "warming up", "undecided": "no evidence yet"}
_SEQUELS = {"interval_covers_null": "faded", "effect_reversed": "reversed"}


def figure_of(test: SequentialTest, effect: Effect | None, binary: bool) -> Figure | None:
    """The relative change, unless the margin or the only interval is in the outcome's units."""
    if effect is None or (lead := leading_estimate(effect))["estimate"] is None:
        return None
    relative, share, margin = effect["relative"], lead["relative"], test.null_effect
    if (
        relative is not None
        and share is not None
        and (test.has_relative_null or not margin)
        and len(_ends(relative)) >= len(_ends(effect))
    ):
        return _figure(share, relative, margin, 100, "%")
    margin = 0.0 if test.has_relative_null else margin
    return _figure(lead["estimate"], effect, margin, *UNITS[binary])


def _ends(interval: Interval) -> list[float]:
    return [end for end in (interval["lower"], interval["upper"]) if end is not None]


def _figure(estimate: float, interval: Interval, margin: float, scale: int, unit: str) -> Figure:
    lower, upper, words = interval["lower"], interval["upper"], None
    if ends := _ends(interval):
        side = "at most " if lower is None else "at least " if upper is None else ""
        sign = unit if unit == "%" else ""  # The estimate above it names a longer unit.
        words = side + f"{sign} to ".join(rounded_alike([scale * end for end in ends])) + sign
    size = f"{scale * margin:+g}"
    margin_words = size + (unit.removesuffix("s") if size[1:] == "1" else unit)
    return {
        "estimate": estimate,
        "lower": lower,
        "upper": upper,
        "margin": margin,
        "text": signed(scale * estimate) + unit,
        "range": words,
        "margin_text": margin_words if margin else None,
    }


def sequel_of(view: Mapping[str, Any]) -> str | None:
    """What has become of a decision since, by its warnings."""
    codes = (each["code"] for each in view["warnings"])
    return next((_SEQUELS[code] for code in codes if code in _SEQUELS), None)


def label_of(view: Mapping[str, Any], closed: bool) -> str:
    """The verdict in a few words."""
    verdict: str = view["verdict"]
    if verdict not in _OPEN:
        return f"{verdict}, since {view['since_then']}" if view["since_then"] else verdict
    if not (view["t"] or closed):
        return "no data yet"
    if view["role"] == "guardrail":
        return "not shown safe"
    has_ended = closed or (view["deadline"] and view["deadline"]["reached"])
    return "no decision" if has_ended else _OPEN[verdict]
