"""The verdict in plain words."""

from typing import Literal

from waitstream.core.scores.base import SequentialTest
from waitstream.core.views import Decision, Effect, Notice

Better = Literal["higher", "lower"]

DISTRUST = "Do not trust this result: the arms' sizes do not match the declared split. "

_UNITS = {True: (100, " percentage points"), False: (1, "")}
"""By whether the outcome is binary: the scale and name of a difference's unit."""

_AFTERWORDS = {
    "interval_covers_null": " On all the data so far the lead is less clear: ",
    "effect_reversed": " The effect has since reversed: ",
}


def summarise(
    test: SequentialTest,
    better: Better,
    t: int,
    scored: bool,
    effect: Effect | None,
    decision: Decision | None,
    warnings: list[Notice],
    binary: bool = False,
) -> str:
    codes = [warning["code"] for warning in warnings]
    words = DISTRUST if "split_alarm" in codes else ""
    if decision is not None:
        words += (
            f"{_finding(test, better, decision, binary)}; decided at {observations(decision['t'])}."
        )
        if sized := _size(test, decision["effect"], binary):
            words += f" The difference then was {sized}."
        for code in codes:
            if code in _AFTERWORDS:
                words += f"{_AFTERWORDS[code]}{_size(test, effect, binary)}."
        return words
    if t == 0:
        return words + "No observations yet."
    if not scored:
        return words + f"Warming up: no evidence yet after {observations(t)}."
    words += f"No evidence yet after {observations(t)}. That does not mean there is no effect"
    sized = _size(test, effect, binary)
    return words + (f": the difference so far is {sized}." if sized else ".")


def summarise_experiment(t: int, discovered: int, comparisons: int, alarm: bool) -> str:
    words = DISTRUST if alarm else ""
    if t == 0:
        return "No observations yet."
    if discovered == 0:
        return (
            f"{words}No evidence yet in any comparison after {observations(t)}. "
            "That does not mean there is no effect."
        )
    return f"{words}Comparisons decided after {observations(t)}: {discovered} of {comparisons}."


def observations(count: int) -> str:
    return "1 observation" if count == 1 else f"{count:,} observations"


def _finding(test: SequentialTest, better: Better, decision: Decision, binary: bool) -> str:
    if decision["direction"] is None:
        return "The null hypothesis is rejected"
    higher = decision["direction"] == "greater"
    side = "above" if higher else "below"
    if test.null_effect:
        subject = f"{test.arms[1]} minus {test.arms[0]}" if test.arms else "The effect"
        scale, unit = _UNITS[binary]
        return f"{subject} is {side} the margin of {scale * test.null_effect:g}{unit}"
    if not test.arms:
        return f"The mean is {side} the null's"
    verdict = "better" if higher == (better == "higher") else "worse"
    return f"{test.arms[1]} is {verdict} than {test.arms[0]}"


def _size(test: SequentialTest, effect: Effect | None, binary: bool) -> str:
    if effect is None or effect["estimate"] is None:
        return ""
    scale, unit = _UNITS[binary]
    words = _signed(scale * effect["estimate"]) + unit
    if effect["relative"] is not None and effect["relative"]["estimate"] is not None:
        words += f" ({_signed(100 * effect['relative']['estimate'])}% relative)"
    lower, upper = effect["lower"], effect["upper"]
    strength = "asymptotic " if test.guarantee["effect"] == "asymptotic" else ""
    level = f"{strength}{100 * effect['level']:.6g}%"
    if lower is not None and upper is not None:
        return f"{words}, {level} interval {_signed(scale * lower)} to {_signed(scale * upper)}"
    if lower is not None:
        return f"{words}, {level} lower bound {_signed(scale * lower)}"
    if upper is not None:
        return f"{words}, {level} upper bound {_signed(scale * upper)}"
    return words


def _signed(value: float) -> str:
    return f"{value:+,.0f}" if 999.5 <= abs(value) < 1e15 else f"{value:+.3g}"
