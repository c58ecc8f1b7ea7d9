"""The headline and summary: a result in plain words."""

from functools import lru_cache

from waitstream.core.presentation.verdict import Better, finding
from waitstream.core.presentation.views import (
    Decision,
    Direction,
    Effect,
    Evidence,
    Notice,
    Wording,
)
from waitstream.core.scores.base import SequentialTest

DISTRUST = "Do not trust this result: the arms' sizes do not match the declared split."

_UNITS = {True: (100, " percentage points"), False: (1, "")}
"""By whether the outcome is binary: the scale and name of a difference's unit."""

_AFTERWORDS = {
    "interval_covers_null": "On all the data so far the lead is less clear: ",
    "effect_reversed": "The effect has since reversed: ",
}


def summarise(
    test: SequentialTest,
    better: Better,
    t: int,
    scored: bool,
    now: Evidence,
    decision: Decision | None,
    warnings: list[Notice],
    binary: bool = False,
) -> Wording:
    effect, deadline = now["effect"], now["deadline"]
    codes = [warning["code"] for warning in warnings]
    sentences = [DISTRUST] if "split_alarm" in codes else []
    if decision is not None:
        claim = _claim(test, better, decision["direction"], binary)
        if not (test.arms and decision["direction"]):  # An arm's name keeps its letter case.
            claim = claim.capitalize()
        sentences.append(f"{claim}; decided at {observations(decision['t'])}.")
        if sized := effect_in_words(test, decision["effect"], binary):
            sentences.append(f"The difference then was {sized}.")
        sentences += [
            f"{_AFTERWORDS[code]}{effect_in_words(test, effect, binary)}."
            for code in codes
            if code in _AFTERWORDS
        ]
    elif t == 0:
        sentences.append("No observations yet.")
    elif not scored:
        sentences.append(f"Warming up: no evidence yet after {observations(t)}.")
    else:
        if test.side is None:
            sentences.append(f"No evidence yet after {observations(t)}.")
            caveat = "That does not mean there is no effect"
        else:
            claim = _claim(test, better, test.side, binary)
            sentences.append(f"No evidence yet that {claim}, after {observations(t)}.")
            # Great harm leaves a one-sided test undecided, which must not read as reassurance.
            caveat = "This one-sided test would not report the opposite"
        sized = effect_in_words(test, effect, binary)
        sentences.append(caveat + (f": the difference so far is {sized}." if sized else "."))
    if decision is None and deadline is not None and deadline["reached"]:
        sentences.append("The deadline has passed, so a decision could now come only slowly.")
        then = effect_in_words(test, deadline["effect"], binary)
        if then and now["t"] > deadline["n"]:
            sentences.append(f"At the deadline the difference was {then}.")
    return _wording(sentences)


def summarise_experiment(
    t: int, discovered: int, comparisons: int, alarm: bool, ended: bool
) -> Wording:
    sentences = [DISTRUST] if alarm else []
    if discovered:
        sentences.append(
            f"Comparisons decided after {observations(t)}: {discovered} of {comparisons}."
        )
    elif t == 0:
        sentences.append("No observations yet.")
    else:
        sentences.append(f"No evidence yet in any comparison after {observations(t)}.")
        sentences.append("That does not mean there is no effect.")
    if ended and discovered < comparisons:
        sentences.append("The deadline has passed, so further decisions could come only slowly.")
    return _wording(sentences)


def _wording(sentences: list[str]) -> Wording:
    return {"headline": sentences[0], "summary": " ".join(sentences)}


def observations(count: int) -> str:
    return "1 observation" if count == 1 else f"{count:,} observations"


def _claim(test: SequentialTest, better: Better, direction: Direction | None, binary: bool) -> str:
    if direction is None:
        return "the null hypothesis is rejected"
    side = "above" if direction == "greater" else "below"
    if test.null_effect:
        subject = f"{test.arms[1]} minus {test.arms[0]}" if test.arms else "the effect"
        scale, unit = _UNITS[binary]
        margin = f"{scale * test.null_effect:g}"
        unit = unit.removesuffix("s") if margin.lstrip("-") == "1" else unit
        return f"{subject} is {side} the margin of {margin}{unit}"
    if not test.arms:
        return f"the mean is {side} the null's"
    return f"{test.arms[1]} is {finding(test, better, direction)} than {test.arms[0]}"


def effect_in_words(test: SequentialTest, effect: Effect | None, binary: bool) -> str:
    """The estimate, its interval in the same unit, and then the relative effect."""
    if effect is None or effect["estimate"] is None:
        return ""
    scale, unit = _UNITS[binary]
    words = _signed(scale * effect["estimate"]) + unit
    ends = [
        _signed(scale * end) if end else "0"
        for end in (effect["lower"], effect["upper"])
        if end is not None
    ]
    if ends:
        strength = "asymptotic " if test.guarantee["effect"] == "asymptotic" else ""
        bound = "lower bound" if effect["upper"] is None else "upper bound"
        name = "interval" if len(ends) == 2 else bound
        words += f" ({strength}{level_in_words(effect['level'])} {name} {' to '.join(ends)})"
    if effect["relative"] is not None and effect["relative"]["estimate"] is not None:
        words += f", or {_signed(100 * effect['relative']['estimate'])}% relative"
    return words


@lru_cache(maxsize=256)
def level_in_words(level: float) -> str:
    """No interval is certain, so none is rounded to 100%.

    >>> level_in_words(0.95), level_in_words(1 - 1e-9)
    ('95%', '>99.9999%')
    """
    return ">99.9999%" if level > 0.9999995 else f"{100 * level:.6g}%"


def _signed(value: float) -> str:
    return f"{value:+,.0f}" if 999.5 <= abs(value) < 1e15 else f"{value:+.3g}"
