"""A recommendation's reasons and summary in plain words."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from itertools import groupby
from typing import Any, NamedTuple

from waitstream.analysis.advice.rules import Standing, judge
from waitstream.analysis.presentation.numbers import difference_in_words, leading_estimate, signed
from waitstream.analysis.presentation.views import Action, ArmRecommendation, ReasonCode
from waitstream.stats.results import DataWarning

MOST_NAMED = 4
_STREAM_METRIC = "the outcome"

PENDING: DataWarning = {
    "code": "recommendation_pending",
    "message": "This test was stored by an earlier release. Its harm tests and recommendation "
    "will appear once a server has replayed its rows.",
}

# A metric's name may be singular or plural, so it is never a clause's subject.
_CLAUSES: dict[ReasonCode, str] = {
    "suspect": "the data is suspect, as the warnings explain",
    "ratio_undefined": "the result on {} came while an arm's denominator was 0 in every row",
    "harmed": "it harms {} beyond the margin",
    "worse": "it is worse on {}",
    "better": "it is better on {}",
    "safe": "it keeps {} within the margin",
    "reversed": "the effect on {} has changed sign since it was decided",
    "not_shown_safe": "it is not shown safe on {}",
    "undecided": "it is not shown better on {}",
    "no_gain": "any gain on {} is too small to be worthwhile",
    "not_before": "the rows do not span the {} of `not_before`",
    "closed": "the test is closed",
    "deadline": "the deadline has passed",
}
_SIZED = ("harmed", "worse", "better", "reversed")
_LEADS: dict[Action, str] = {
    "broken": "Check the data of {}",
    "ship": "Ship {}",
    "review": "Review {}",
    "roll_back": "Roll back {}",
    "no_gain": "Give up on {}",
    "inconclusive": "Inconclusive for {}",
    "continue": "Continue with {}",
}
_OF_SEVERAL: dict[Action, str] = {
    "no_gain": "any gain is too small to be worthwhile",
    "inconclusive": "the test has ended, and none can ship",
    "continue": "none is ready to ship",
}


BAD_WAY = "bad_way"
_DOUBTS = {
    "cap_distorts_ratio": "the cap on {} favours the arm with smaller denominators",
    "rows_depend_on_arm": "one arm lacks a value for {} more often than the other",
    "margin_too_wide": "no difference in {} can pass its margin",
    BAD_WAY: "the side tested on {} counts as the bad one, so check that `better` is right",
}
"""What can make the advice wrong, mostly by the code of a comparison's warning."""


class Explained(NamedTuple):
    view: ArmRecommendation
    clauses: list[tuple[ReasonCode, list[str | None]]]
    """Each kind of reason, with its metrics."""

    @property
    def quotes_sizes(self) -> bool:
        return any(code in _SIZED for code, _ in self.clauses)


def explain(
    standings: tuple[Standing, ...], suspect: bool, closed: bool, not_before: str | None
) -> Explained:
    action, grounds = judge(standings, suspect, closed)
    view: ArmRecommendation = {"action": action, "reasons": []}
    short_of = {each.metric: each.short_of or 0.0 for each in standings}

    def subject(code: ReasonCode, metric: str | None) -> str | None:
        if code == "no_gain":
            return _sized(metric, f"under {100 * short_of[metric]:g}%", False)
        return not_before if code == "not_before" else metric

    for code, metric in grounds:
        clause = _clause(code, [subject(code, metric)])
        message = f"{clause[0].upper()}{clause[1:]}."
        view["reasons"].append({"code": code, "metric": metric, "message": message})
    clauses = [
        (code, [subject(*ground) for ground in own])
        for code, own in groupby(grounds, key=lambda ground: ground[0])
    ]
    return Explained(view, clauses)


def summarise(
    action: Action,
    leading: Sequence[str],
    arms: Mapping[str, Explained],
    size: Callable[[str, str | None], str],
) -> list[str]:
    """The sentences. `leading` are the arms that have the test's action, the best first."""
    if not leading or "suspect" in dict(arms[leading[0]].clauses):
        return [f"Do not act on this test: {_CLAUSES['suspect']}."]

    def sentence(arm: str) -> str:
        own = arms[arm]
        turned = dict(own.clauses).get("reversed", ())
        why = _joined(
            [
                _clause(code, [_sized(m, size(arm, m), m in turned) for m in metrics])
                if code in _SIZED
                else _clause(code, metrics)
                for code, metrics in own.clauses
            ]
        )
        return f"{_LEADS[own.view['action']].format(arm)}: {why}."

    if len(arms) == 1:
        return [sentence(leading[0])]
    sentences = []
    if action in _OF_SEVERAL and len(leading) > 1:
        sentences.append(f"{_LEADS[action].format(_listed(leading))}: {_OF_SEVERAL[action]}.")
    elif action != "roll_back":
        sentences.append(sentence(leading[0]))
    if action == "ship" and len(leading) > 1:
        sentences.append(
            f"It has the best estimate, but {_listed(leading[1:])} can ship too, and the arms were "
            "not tested against each other."
        )
    elif action in ("broken", "review") and len(leading) > 1:
        sentences.append(f"{_LEADS[action].format(_listed(leading[1:]))} too.")
    harmful = [arm for arm, own in arms.items() if own.view["action"] == "roll_back"]
    sentences += map(sentence, harmful[:MOST_NAMED])
    if harmful[MOST_NAMED:]:
        sentences.append(f"Roll back {_listed(harmful[MOST_NAMED:], len(harmful))} too.")
    return sentences


def doubts(found: Iterable[tuple[str, str | None]]) -> list[str]:
    """A sentence about those of these codes, each with its metric, that put the advice in doubt."""
    metrics: dict[str, dict[str | None, None]] = {}
    for code, metric in found:
        if code in _DOUBTS:
            metrics.setdefault(code, {})[metric] = None
    clauses = [
        _DOUBTS[code].format(_listed([metric or _STREAM_METRIC for metric in own]))
        for code, own in metrics.items()
    ]
    return [f"That may be wrong: {_joined(clauses)}."] if clauses else []


def estimate(view: Mapping[str, Any]) -> float | None:
    return None if view["effect"] is None else leading_estimate(view["effect"])["estimate"]


def _sized(metric: str | None, size: str, has_turned: bool) -> str:
    return (metric or _STREAM_METRIC) + (f" ({'now ' * has_turned}{size})" if size else "")


def size(view: Mapping[str, Any]) -> str:
    """A comparison's present effect. A guardrail's is in its margin's unit."""
    if (difference := estimate(view)) is None:
        return ""
    relative = leading_estimate(view["effect"])["relative"]
    if relative is None or view["role"] == "guardrail":
        return difference_in_words(difference, view["binary"])
    return f"{signed(100 * relative)}%"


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
