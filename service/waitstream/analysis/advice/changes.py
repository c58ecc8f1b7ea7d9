"""What happened between two states of one analysis. None of it needs the engine."""

from collections.abc import Mapping
from typing import Any, Literal, NamedTuple

from waitstream.analysis.presentation.views import Change


class Finding(NamedTuple):
    """A test that fired: a comparison's own, its harm test, or that of a very rare guardrail."""

    comparison: int
    """0 for a stream."""
    test: Literal["main", "harm", "rare"]
    t: int


def changed_actions(before: Mapping[str, Any], after: Mapping[str, Any]) -> list[Change]:
    """The new entries of the recommendation's history, oldest first."""
    old, new = before.get("recommendation"), after.get("recommendation")
    return [] if new is None or old is None or new is old else new["history"][len(old["history"]) :]


def new_findings(before: Mapping[str, Any], after: Mapping[str, Any]) -> list[Finding]:
    found = []
    tests = zip(before["comparisons"], after["comparisons"], strict=True)
    for index, (old, new) in enumerate(tests):
        if new["decided"] and not old["decided"]:
            found.append(Finding(index, "main", new["decided"]["view"]["t"]))
        if (facts := new["facts"]) is not (earlier := old["facts"]):
            if "harm" in facts and "harm" not in earlier:
                found.append(Finding(index, "harm", facts["harm"]))
            if "rare" in facts and "rare" not in earlier:
                found.append(Finding(index, "rare", facts["rare"]))
    return found
