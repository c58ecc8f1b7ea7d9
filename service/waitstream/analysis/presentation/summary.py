"""The headline and summary: a result in plain words."""

from collections.abc import Mapping, Sequence
from typing import Any

from waitstream.analysis.checks.catalog import CHECKS
from waitstream.analysis.presentation.numbers import (
    UNITS,
    counted,
    effect_in_words,
    leading_estimate,
    mean_in_words,
)
from waitstream.analysis.presentation.verdict import Better, finding
from waitstream.analysis.presentation.views import CheckCode, Decision, Split, Wording
from waitstream.analysis.state import Decided, Moment
from waitstream.stats.results import Direction
from waitstream.stats.scores.base import SequentialTest

_AFTERWORDS = {
    "interval_covers_null": "On all the data so far the lead is less clear: ",
    "effect_reversed": "The effect has since reversed: ",
}


VOID_LEAD = "Do not trust this result: it came while an arm's ratio was undefined."


def distrust(check: CheckCode, split: Split | None) -> list[str]:
    """The sentence that comes first when a failed check voids every comparison."""
    if split is not None and split["alarm"]:
        if split.get("totals_fit"):
            return ["Do not trust this result: the order of the arms does not look random."]
        return ["Do not trust this result: the arms' sizes do not match the declared split."]
    return [f"Do not trust this result: {CHECKS[check].failure}."]


def summarise(
    test: SequentialTest,
    better: Better,
    view: Mapping[str, Any],
    scored: bool,
    decided: Decided | None,
    closed: bool,
    lead: Sequence[str] = (),
) -> Wording:
    """The wording of a stream's or a comparison's view. The sentences of `lead` come first."""
    sentences, harm = [*lead], view["harm"]
    codes = {warning["code"]: warning["message"] for warning in view["warnings"]}
    if "decided_while_undefined" in codes and view["effect"] is not None:
        sentences.append("The arms' ratios were not compared, since one was undefined.")
    elif "ratio_undefined" in codes or "decided_while_undefined" in codes:
        sentences.append("The arms' ratios cannot be compared, since one is undefined.")
    elif harm is not None and harm["harmed"]:
        sentences += _harm(test, view, harm["decision"])
    elif decided is not None:
        sentences += _decision(test, better, view, decided, codes)
    elif view["safe_as_rare_at"] is not None:
        claim = (
            f"{test.arms[1]} is safe: its rate of the bad outcome is below the margin of "
            f"{100 * abs(test.null_effect):g}%"
        )
        sentences += _dated(claim, f"shown at row {view['safe_as_rare_at']:,}", True)
    else:
        sentences += _no_decision(test, better, view, scored, closed)
        if (deadline := view["deadline"]) is not None and deadline["reached"]:
            if not closed:
                sentences.append(
                    "The deadline has passed, so a decision could now come only slowly."
                )
            then, now = deadline["effect"], view["effect"]
            if then and now and (then["lower"], then["upper"]) != (now["lower"], now["upper"]):
                sized = effect_in_words(test, then, view)
                sentences += [f"At the deadline the difference was {sized}."] if sized else []
    return _wording(sentences)


def _harm(test: SequentialTest, view: Mapping[str, Any], decision: Decision) -> list[str]:
    control, treatment = test.arms
    claim = f"{treatment} is worse than {control}"
    if view["role"] == "guardrail":
        claim += f" by over the margin of {_margin(test, abs(test.null_effect), view['binary'])}"
    sentences = _dated(claim, f"shown at row {decision['t']:,}", view["role"] == "guardrail")
    if sized := effect_in_words(test, decision["effect"], view):
        sentences.append(f"The difference then was {sized}.")
    return sentences


def _decision(
    test: SequentialTest,
    better: Better,
    view: Mapping[str, Any],
    decided: Decided,
    codes: Mapping[str, str],
) -> list[str]:
    decision, binary = decided["view"], view["binary"]
    claim = _claim(test, better, decision["direction"], binary)
    if not (test.arms and decision["direction"]):  # An arm's name keeps its letter case.
        claim = claim.capitalize()
    when, is_long = counted(decision["t"], "unit"), bool(test.null_effect)
    if decision["t"] == decided["row"] != (own := Moment.time_of(decided["moment"])) and test.arms:
        is_long = True
        when = f"{counted(own, 'unit')} (row {decision['t']:,} of the experiment)"
    then = effect_in_words(test, decision["effect"], view)
    sized = [f"The difference then was {then}."] if then else []
    if turn := _turn(test, view, decision):
        now = effect_in_words(test, view["effect"], view)
        earlier = f"The decision at {when} was that {claim}."
        return [*turn, earlier, *sized, f"On all the data so far it is {now}."]
    later = [
        f"{_AFTERWORDS[code]}{effect_in_words(test, view['effect'], view)}."
        for code in codes
        if code in _AFTERWORDS
    ]
    return [*_dated(claim, f"decided at {when}", is_long), *sized, *later]


def _dated(claim: str, when: str, is_long: bool) -> list[str]:
    """A headline has one figure, so with a margin or two counts the moment stands apart."""
    return [f"{claim}.", f"That was {when}."] if is_long else [f"{claim}; {when}."]


def _turn(test: SequentialTest, view: Mapping[str, Any], decision: Decision) -> list[str]:
    """The sentences that say so, if the arm that a decision put below is now above."""
    effect, direction = view["effect"], decision["direction"]
    if (
        not test.arms
        or effect is None
        or direction is None
        or view["verdict"] not in ("better", "worse")
    ):
        return []
    sign, difference = 1 if direction == "greater" else -1, leading_estimate(effect)["estimate"]
    if difference is None or sign * difference >= 0:
        return []
    ahead, behind = test.arms[::-1] if view["verdict"] == "worse" else test.arms
    means = [view["arms"][arm]["mean"] for arm in (ahead, behind)]
    headline = f"{ahead} is now ahead of {behind}."
    if effect.get("adjusted_for") or None in means:
        return [headline]
    shown = " against ".join(mean_in_words(mean, view["binary"]) for mean in means)
    return [headline, f"It has {shown}."]


def _no_decision(
    test: SequentialTest, better: Better, view: Mapping[str, Any], scored: bool, closed: bool
) -> list[str]:
    t, binary = view["t"], view["binary"]
    if t == 0:
        return ["Closed with no units." if closed else "No units yet."]
    after = f"after {counted(t, 'unit')}"
    if not scored:
        if closed:
            return [f"Closed with no decision {after}, while still warming up."]
        return [f"Warming up: no evidence yet {after}."]
    first = f"Closed with no decision {after}." if closed else f"No evidence yet {after}."
    size, caveat = [], "That does not mean there is no effect"
    if test.side is not None:
        claim = _claim(test, better, test.side, binary)
        first = f"{'Closed without showing' if closed else 'No evidence yet'} that {claim}."
        size = [f"That is {after}."]
        # Great harm leaves a one-sided test undecided, which must not read as reassurance.
        caveat = "This one-sided test would not report the opposite"
        if view["harm"] is not None:
            caveat = "Nor is there evidence of the opposite"
    sized = effect_in_words(test, view["effect"], view)
    so_far = "" if closed else " so far"
    return [first, *size, caveat + (f": the difference{so_far} is {sized}." if sized else ".")]


def in_segment(wording: Mapping[str, Any], field: str, value: str) -> Wording:
    where = f"Where {field} is {value}: "
    return {
        "headline": where + wording["headline"],
        "summary": f"{where}{wording['summary']} This does not show that the segments differ.",
    }


def summarise_experiment(
    t: int, comparisons: Sequence[Mapping[str, Any]], closed: bool, lead: Sequence[str]
) -> tuple[Wording, str]:
    """The wording, in which the sentences of `lead` come first, and the rest of it alone."""
    sentences = []
    decided = sum(map(is_decided, comparisons))
    if decided:
        sentences.append(
            f"Comparisons decided after {counted(t, 'unit')}: {decided} of {len(comparisons)}."
        )
    elif t == 0:
        sentences.append("Closed with no units." if closed else "No units yet.")
    else:
        state = "Closed with no decision" if closed else "No evidence yet"
        sentences.append(f"{state} in any comparison after {counted(t, 'unit')}.")
        sentences.append("That does not mean there is no effect.")
    ended = all(each["deadline"] and each["deadline"]["reached"] for each in comparisons)
    if ended and decided < len(comparisons) and not closed:
        sentences.append("The deadline has passed, so further decisions could come only slowly.")
    return _wording([*lead, *sentences]), " ".join(sentences)


def is_decided(comparison: Mapping[str, Any]) -> bool:
    harm = comparison["harm"]
    return bool(
        comparison["discovered"] or (harm and harm["harmed"]) or comparison["safe_as_rare_at"]
    )


def _wording(sentences: list[str]) -> Wording:
    return {"headline": sentences[0], "summary": " ".join(sentences)}


def _margin(test: SequentialTest, margin: float, binary: bool) -> str:
    if test.has_relative_null:
        return f"{100 * margin:g}% of {test.arms[0]}"
    scale, unit = UNITS[binary]
    number = f"{scale * margin:g}"
    return number + (unit.removesuffix("s") if number.lstrip("-") == "1" else unit)


def _claim(test: SequentialTest, better: Better, direction: Direction | None, binary: bool) -> str:
    if direction is None:
        return "the null hypothesis is rejected"
    side = "above" if direction == "greater" else "below"
    if test.null_effect:
        subject = f"{test.arms[1]} minus {test.arms[0]}" if test.arms else "the effect"
        return f"{subject} is {side} the margin of {_margin(test, test.null_effect, binary)}"
    if not test.arms:
        return f"the mean is {side} the null's"
    return f"{test.arms[1]} is {finding(test, better, direction)} than {test.arms[0]}"
