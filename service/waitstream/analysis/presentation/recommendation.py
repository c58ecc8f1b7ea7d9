"""A recommendation's reasons and summary in plain words."""

import json
from collections.abc import Callable, Mapping, Sequence
from itertools import groupby
from typing import Any, NamedTuple

from waitstream.analysis.advice.rules import Judgement, Standing
from waitstream.analysis.checks.catalog import CHECKS, Failure
from waitstream.analysis.presentation.numbers import (
    difference_in_words,
    leading_estimate,
    mean_in_words,
    signed,
)
from waitstream.analysis.presentation.views import Action, ArmRecommendation, Outlook, ReasonCode
from waitstream.analysis.state import EarlyAlarm

MOST_NAMED = 4
MOST_HEADLINE_WORDS = 15
_STREAM_METRIC = "the outcome"

# A metric's name may be singular or plural, so it is never a clause's subject.
_CLAUSES: dict[ReasonCode, str] = {
    "ratio_undefined": "the result on {} came while an arm's denominator was 0 in every row",
    "early_harm": "an early look shows harm to {}",
    "harmed": "it harms {} beyond the margin",
    "worse": "it is worse on {}",
    "better": "it is better on {}",
    "safe": "it keeps {} within the margin",
    "reversed": "the effect on {} has changed sign since it was decided",
    "not_shown_safe": "it is not shown safe on {}",
    "undecided": "it is not shown better on {}",
    "no_gain": "any gain on {} is too small to be worthwhile",
    "not_before": "the data do not yet span the {} asked for",
    "closed": "the test is closed",
    "deadline": "the deadline has passed",
}
_SIZED = ("harmed", "worse", "better", "reversed")
_WITH_FIGURES = (*_SIZED, "no_gain", "not_before")
_LEADS: dict[Action, str] = {
    "broken": "Check the data of {}",
    "ship": "Ship {}",
    "review": "Review {}",
    "roll_back": "Roll back {}",
    "no_gain": "Give up on {}",
    "inconclusive": "Inconclusive for {}",
    "continue": "Keep testing {}",
}
_IN_SHORT: dict[Action, str] = {
    "broken": "the result cannot be trusted",
    "review": "it needs your judgement",
    "no_gain": "any gain is too small to matter",
    "inconclusive": "the test has ended, and it cannot ship",
    "continue": "it is too early to decide",
}
_OF_SEVERAL: dict[Action, str] = {
    "no_gain": _IN_SHORT["no_gain"],
    "inconclusive": "the test has ended, and none can ship",
    "continue": "none is ready to ship",
}


Clauses = list[tuple[ReasonCode, list[str | None]]]
"""Each kind of reason, with its metrics."""


class Explained(NamedTuple):
    """One arm's advice, ready to be worded."""

    view: ArmRecommendation
    clauses: Clauses
    failures: tuple[Failure, ...]
    """The failed checks that hold the advice."""
    doubts: tuple[Failure, ...]
    """Those that would hold it, if there is nothing to advise yet."""
    paused: bool

    @property
    def quotes_sizes(self) -> bool:
        return any(code in _SIZED for code, _ in self.clauses)


def explain(
    judgement: Judgement, standings: tuple[Standing, ...], not_before: str | None, paused: bool
) -> Explained:
    action, grounds, failures = judgement
    short_of = {each.metric: each.short_of or 0.0 for each in standings}

    def subject(code: ReasonCode, metric: str | None) -> str | None:
        if code == "no_gain":
            return _sized(metric, f"under {100 * short_of[metric]:g}%", False)
        return not_before if code == "not_before" else metric

    view: ArmRecommendation = {"action": action, "reasons": []}
    for each in failures:
        named: ReasonCode = "suspect" if CHECKS[each.code].voids else each.code
        view["reasons"].append({"code": named, "metric": each.metric, "message": each.in_full})
    for code, metric in grounds:
        clause = _clause(code, [subject(code, metric)])
        message = f"{clause[0].upper()}{clause[1:]}."
        if code == "early_harm":
            message = next(each.early_harm or "" for each in standings if each.metric == metric)
        view["reasons"].append({"code": code, "metric": metric, "message": message})
    clauses = [
        (code, [subject(*ground) for ground in own])
        for code, own in groupby(grounds, key=lambda ground: ground[0])
    ]
    is_open = action in ("continue", "inconclusive", "review") and not failures
    doubts = tuple(failure for each in standings for failure in each.failures) if is_open else ()
    return Explained(view, clauses, failures, doubts, paused)


def summarise(
    leading: Sequence[str],
    arms: Mapping[str, Explained],
    shipping: Sequence[str],
    level: Sequence[str],
    size: Callable[[str, str | None], str],
) -> list[str]:
    """The sentences of the advice.

    `leading` are the arms that have the test's action, `shipping` those that can ship, the best
    first, and `level` those of them that are not clearly behind the best.
    """
    first = arms[leading[0]]
    action = first.view["action"]
    if action == "broken" and first.failures:
        return [f"Do not act on this test: {_failed(first.failures)}.", first.failures[0].message]

    def why(arm: str, clauses: Clauses) -> str:
        turned = dict(arms[arm].clauses).get("reversed", ())
        return _joined(
            [
                _clause(code, [_sized(m, size(arm, m), m in turned) for m in metrics])
                if code in _SIZED
                else _clause(code, metrics)
                for code, metrics in clauses
                if metrics
            ]
        )

    def advise(arm: str) -> list[str]:
        """One sentence if that can be a headline, and otherwise a headline and the rest."""
        own = arms[arm]
        lead = _LEADS[own.view["action"]].format(arm)
        reason = _failed(own.failures) if own.failures else why(arm, own.clauses)
        figures = sum(len(metrics) for code, metrics in own.clauses if code in _WITH_FIGURES)
        whole = f"{lead}: {reason}."
        if len(whole.split()) <= MOST_HEADLINE_WORDS and (own.failures or figures <= 1):
            return [whole]
        if short := _IN_SHORT.get(own.view["action"]):
            return [f"{lead}: {short}.", f"{reason[0].upper()}{reason[1:]}."]
        (code, (main, *others)), *rest = own.clauses
        more = [f"Also, {why(arm, [(code, others), *rest])}."] if others or rest else []
        return [f"{lead}: {why(arm, [(code, [main])])}.", *more]

    harmful = [arm for arm, own in arms.items() if own.view["action"] == "roll_back"]
    harmful = [arm for arm in harmful if arm in leading or not arms[arm].paused]
    harms = [sentence for arm in harmful[:MOST_NAMED] for sentence in advise(arm)]
    if harmful[MOST_NAMED:]:
        harms.append(f"Roll back {_listed(harmful[MOST_NAMED:], len(harmful))} too.")
    for arm, own in arms.items():
        if own.clauses and own.clauses[0][0] == "early_harm" and not own.paused:
            harms += advise(arm) * (arm not in leading) + [own.view["reasons"][0]["message"]]
    ships = [*advise(shipping[0]), *_of_runners_up(shipping[1:], level)] if shipping else []
    if action in ("ship", "roll_back"):
        return ships + harms if action == "ship" else harms + ships

    sentences = advise(leading[0])
    if len(leading) > 1 and action in _OF_SEVERAL:
        sentences = [f"{_LEADS[action].format(_listed(leading, 3))}: {_OF_SEVERAL[action]}."]
    elif len(leading) > 1:
        sentences.append(f"{_LEADS[action].format(_listed(leading[1:]))} too.")
    if first.failures:
        sentences.append(first.failures[0].message)
    elif first.doubts:
        sentences.append(f"A check has failed: {_failed(first.doubts)}.")
    return sentences + harms


def after_inconclusive(
    undecided: Mapping[str | None, Mapping[str, Any]], arm: str | None
) -> list[str]:
    """What these metrics' intervals rule out, and what to do next. `arm` is one of several."""
    sentences = []
    for metric, view in list(undecided.items())[:MOST_NAMED]:
        if limits := _ruled_out(view):
            subject = f"{metric or _STREAM_METRIC}{f' in {arm}' if arm else ''}"
            sentences.append(f"For {subject}, the data rule out {' and '.join(limits)}.")
    if not sentences:
        return ["The data rule nothing out, so run a new, larger test."]
    return [
        *sentences,
        "If less than that matters, run a new, larger test; if not, choose on other grounds.",
    ]


def _ruled_out(view: Mapping[str, Any]) -> list[str]:
    if (effect := view["effect"]) is None:
        return []
    limits = []
    for end, sign, way in (("upper", 1, "rise"), ("lower", -1, "fall")):
        if effect[end] is None:
            continue
        share = effect["relative"] and effect["relative"][end]
        amount = (
            difference_in_words(abs(effect[end]), view["binary"])
            if share is None
            else f"{signed(100 * abs(share))}%"
        )
        if sign * effect[end] > 0:
            limits.append(f"a {way} of more than {amount.lstrip('+')}")
        else:
            limits.append(f"any {way}")
    return limits


def near_deadline(outlooks: Sequence[Outlook], has_several_arms: bool) -> str:
    """The message of the notice `deadline.near`, about the goal that most stands to be decided."""
    outlook = max(outlooks, key=lambda each: each["chance_if_longer"] or 0.0)
    subject = outlook["metric"] or _STREAM_METRIC
    subject += f" in {outlook['arm']}" if has_several_arms else ""
    sentences = [f"The deadline is near, with no decision on {subject}."]
    if outlook["chance"] is not None and outlook["chance_if_longer"] is not None:
        sentences.append(
            f"At the current estimate, the chance of one by then is about {outlook['chance']:.0%}, "
            f"or {outlook['chance_if_longer']:.0%} with half as long again."
        )
    if outlook["longer"] is not None:
        body = json.dumps({"deadline": outlook["longer"]})
        sentences.append(f"It can be moved only until it is reached: PATCH {body}.")
    return " ".join(sentences)


def _of_runners_up(others: Sequence[str], level: Sequence[str]) -> list[str]:
    behind = [arm for arm in others if arm not in level]
    sentences = []
    if level:
        sentences.append(f"It is level with {_listed(level)}, which can ship too.")
    if behind:
        sentences.append(f"It is ahead of {_listed(behind)}, which can ship too.")
    return sentences


def _failed(failures: Sequence[Failure]) -> str:
    """The first kind of failure, with all its metrics."""
    code = failures[0].code
    metrics = dict.fromkeys(each.metric for each in failures if each.code == code)
    names = [metric for metric in metrics if metric is not None]
    return CHECKS[code].failure.format(_listed(names or [CHECKS[code].subject]))


def early_harm(alarm: EarlyAlarm, metric: str, arm: str, binary: bool) -> str:
    control, own = ("undefined" if m is None else mean_in_words(m, binary) for m in alarm["means"])
    span = {"1h": "hour", "1d": "day"}[alarm["window"]]
    return (
        f"In the first {span} after exposure, {metric} was {own} in {arm} against "
        f"{control} in control. Check that {arm} works; its full window has not ended yet."
    )


def estimate(view: Mapping[str, Any]) -> float | None:
    return None if view["effect"] is None else leading_estimate(view["effect"])["estimate"]


def _sized(metric: str | None, size: str, has_turned: bool) -> str:
    return (metric or _STREAM_METRIC) + (f" ({'now ' * has_turned}{size})" if size else "")


def _clause(code: ReasonCode, metrics: Sequence[str | None]) -> str:
    joint = "or" if code in ("undecided", "not_shown_safe") else "and"
    names = [metric or _STREAM_METRIC for metric in metrics]
    return _CLAUSES[code].format(_listed(names, joint=joint))


def _joined(clauses: Sequence[str]) -> str:
    if len(clauses) < 2:
        return clauses[0] if clauses else "no metric is a goal or a guardrail"
    return f"{', '.join(clauses[:-1])}, and {clauses[-1]}"


def _listed(names: Sequence[str], most: int = MOST_NAMED, joint: str = "and") -> str:
    """
    >>> _listed("ab"), _listed("abcdef")
    ('a and b', 'a, b, c and 3 more')
    """
    if len(names) > most:
        names = [*names[: most - 1], f"{len(names) - most + 1} more"]
    return names[0] if len(names) == 1 else f"{', '.join(names[:-1])} {joint} {names[-1]}"
