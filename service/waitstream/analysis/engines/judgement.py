"""The part of a view that streams and comparisons share: role, verdict and further tests."""

from waitstream.analysis.advice.watch import Watch
from waitstream.analysis.presentation.verdict import Better, verdict_of
from waitstream.analysis.presentation.views import Judged, Role
from waitstream.analysis.state import Monitored
from waitstream.stats.scores.base import SequentialTest


def judged(
    test: SequentialTest,
    role: Role,
    better: Better,
    watch: Watch | None,
    state: Monitored,
    scored: bool,
    suspect: bool,
) -> Judged:
    facts, decided, harm = state.get("facts") or {}, state["decided"], None
    if "harm" in state and watch is not None and watch.harm is not None:
        harm = watch.harm.describe(state["harm"])
    rare_at = None if "not_binary" in facts else facts.get("rare")
    verdict = verdict_of(
        test,
        better,
        scored,
        decided["view"] if decided else None,
        suspect=suspect,
        harmed="harm" in facts,
        rare=rare_at is not None,
    )
    return {"role": role, "verdict": verdict, "harm": harm, "safe_as_rare_at": rare_at}
