"""Keeping `state["feed"]`: what became of rows that were not scored, and whether units repeat."""

from collections.abc import Iterable
from typing import Any, cast

from waitstream.analysis.engines.base import Engine
from waitstream.analysis.presentation.views import FeedProblem
from waitstream.analysis.state import Feed, State
from waitstream.intake.batch import Batch
from waitstream.intake.wording import printable
from waitstream.pipeline import unit_sample
from waitstream.pipeline.repeats import Repeats

KEPT_PROBLEMS = 5


def noted(engine: Engine, state: State, batch: Batch, repeats: Repeats, now: str | None) -> State:
    """The state from which to score `batch`, the rows that were accepted.

    It is `state` itself for a healthy batch, and for one of nothing but duplicates. Suspicion
    comes before the scoring, so that the rows that cause it can never recommend shipping.
    """
    accepted, changes = len(batch), Feed()
    has_trouble = repeats.conflicts or batch.skipped
    if not (has_trouble or (accepted and (repeats.duplicates or batch.units or batch.typed_ids))):
        return state
    feed = state.get("feed", Feed())
    if repeats.duplicates:
        changes["duplicates"] = feed.get("duplicates", 0) + repeats.duplicates
    if repeats.conflicts:
        changes["conflicts"] = feed.get("conflicts", 0) + repeats.conflicts
    if repeats.users_in_both_arms:
        changes["changed_arms"] = True
    if batch.skipped:
        changes["skipped"] = feed.get("skipped", 0) + batch.skipped
        changes["problems"] = _latest_problems(batch, feed.get("problems", []))
    if not batch.typed_ids <= typed_ids(state):
        changes["typed_ids"] = sorted(batch.typed_ids | typed_ids(state))
    if has_trouble:
        changes["latest"] = {
            "at": now,
            "accepted": accepted,
            "duplicates": repeats.duplicates,
            "conflicts": repeats.conflicts,
            "skipped": batch.skipped,
        }
    if batch.units and "suspect" not in feed:
        before = feed.get("units", "")
        sample = unit_sample.with_batch(before, batch, state["rows"])
        if sample is None:
            column = printable(batch.units.column.strip()[:100])
            changes["suspect"] = {"column": column, "after": state["rows"]}
        elif sample != before:
            changes["units"] = sample
    if not changes:
        return state
    state = {**state, "feed": feed | changes}
    return engine.refresh(state, now) if "suspect" in changes else state


def typed_ids(state: State) -> frozenset[str]:
    return frozenset(state["feed"].get("typed_ids", ()) if "feed" in state else ())


def _latest_problems(batch: Batch, earlier: list[FeedProblem]) -> list[FeedProblem]:
    """One for each reason, the newest first."""
    distinct: dict[tuple[str | None, str], FeedProblem] = {}
    for problem in [*(cast(FeedProblem, each.as_dict()) for each in batch.reasons), *earlier]:
        distinct.setdefault((problem.get("field"), problem["message"]), problem)
    return [*distinct.values()][:KEPT_PROBLEMS]


def copied_feed(state: State, intact: int, through: int) -> Feed:
    """The feed of a copy that has the first `intact` rows, and some up to the row `through`."""
    feed, copied = state.get("feed", Feed()), Feed()
    sample = feed.get("units", "")
    if sample := sample if intact == state["rows"] else unit_sample.of_first_rows(sample, intact):
        copied["units"] = sample
    if "suspect" in feed and feed["suspect"]["after"] < through:
        copied["suspect"] = {**feed["suspect"], "after": min(feed["suspect"]["after"], intact)}
    if "typed_ids" in feed:
        copied["typed_ids"] = feed["typed_ids"]
    return copied


def without_ids(state: Any, ids: Iterable[str]) -> Any:
    """The state with no hash of these ids. It is `state` if there was none."""
    sample = state.get("feed", {}).get("units")
    if not sample or (rest := unit_sample.without_ids(sample, ids)) == sample:
        return state
    return {**state, "feed": state["feed"] | {"units": rest}}
