"""Keeping `state["feed"]`: how rows were sent, what became of them, and whether units repeat."""

from collections.abc import Iterable, Mapping
from typing import Any, cast

from numpy.typing import NDArray

from waitstream.analysis.engines.base import Engine
from waitstream.analysis.names import fold_header
from waitstream.analysis.presentation.views import FeedProblem
from waitstream.analysis.state import Feed, State
from waitstream.errors import InvalidObservations, Problem
from waitstream.intake.batch import Batch
from waitstream.intake.identity import has_id, id_keys
from waitstream.intake.options import mapping_parameter
from waitstream.intake.wording import printable, quote
from waitstream.pipeline import unit_sample
from waitstream.pipeline.repeats import Repeats
from waitstream.reading_options import COLUMN_PREFIX, Remedy, option
from waitstream.stats.fields import Fault, faults_where

KEPT_PROBLEMS = 5
_EMPTY = Feed()
_CHECKED = frozenset(["suspect", "restated_ids", "ids_in_two_arms", "invalid", "booleans"])
"""The keys that the checks read."""


def unidentified(engine: Engine, state: State, batch: Batch) -> list[Fault]:
    """The faults of rows that lack a needed id. Raises if the batch's units could count twice."""
    sending, feed = batch.sending, state.get("feed", _EMPTY)
    if sending is None or not len(batch):
        return []
    has_ids, first = batch.ids is not None or batch.keys is not None, feed.get("first_file")
    if sending.file is not None and first is not None:
        _refuse_other_reading(first, sending.file)
    unchecked = bool(engine.outcomes) and not sending.new_units
    if not has_ids and (engine.requires_ids or (unchecked and "has_ids" in feed)):
        why = "has `require_ids`" if engine.requires_ids else "has ids"
        column = (first or {}).get("id", sending.likely_id)
        raise InvalidObservations(
            f"This test {why}, and these rows have none, so they were not taken. Name the column "
            f"of ids with {option('id', column)}.",
            [Problem("is required", "id")],
        )
    if unchecked and sending.file is not None and first is not None and "id" not in first:
        raise InvalidObservations(
            "This test has had a file without ids, so a unit that is in both files would count "
            f"twice. If all of these units are new, set {option('new_units', 'true')}. If not, "
            f"send the files to a new test, with {option('id', sending.likely_id)}.",
            remedies=[Remedy("new_units", "true")],
        )
    if not has_ids or not (unchecked or engine.requires_ids) or (batch.ids and all(batch.ids)):
        return []
    keys = batch.id_keys()
    assert keys is not None
    why = "this test has `require_ids`" if engine.requires_ids else "other rows have one"
    return faults_where(~has_id(keys), "id", f"is empty, and {why}")


def _refuse_other_reading(first: Mapping[str, str], later: Mapping[str, str]) -> None:
    for name in sorted(first.keys() & later.keys() - {"ignore"}):
        if fold_header(first[name]) != fold_header(later[name]):
            is_column = name.startswith(COLUMN_PREFIX)
            parameter = mapping_parameter(name.removeprefix(COLUMN_PREFIX)) if is_column else name
            raise InvalidObservations(
                f"This test's first file was read with {option(parameter, first[name])}, so this "
                f"one cannot be read with {quote(later[name])}. If they mean the same, change the "
                "file. If not, it needs a test of its own."
            )


def noted(engine: Engine, state: State, batch: Batch, repeats: Repeats, now: str | None) -> State:
    """The state with its `feed` brought up to date for `batch`, the rows that were accepted.

    It is `state` itself if there is nothing to note. This comes before the scoring, so that rows
    which fail a check can never recommend shipping.
    """
    accepted, feed = len(batch), state.get("feed", _EMPTY)
    has_trouble = repeats.conflicts or batch.skipped
    if not (accepted or has_trouble):
        return state
    changes = _first_sendings(feed, batch, state["rows"]) if accepted else Feed()
    if repeats.duplicates:
        changes["duplicates"] = feed.get("duplicates", 0) + repeats.duplicates
    if repeats.conflicts:
        changes["conflicts"] = feed.get("conflicts", 0) + repeats.conflicts
    for key, digests in (("restated_ids", repeats.restated), ("ids_in_two_arms", repeats.crossed)):
        if digests:
            sketches = changes.get("sketches") or feed.get("sketches", {})
            sketch, size = unit_sample.sketched(sketches.get(key, ""), digests)
            size = max(size, cast(int, feed.get(key, 0)))  # A copy or an erasure thins a sketch.
            changes |= cast(Feed, {key: size, "sketches": {**sketches, key: sketch}})
    # A file that is sent again, or grown, has its old bad rows again too.
    repeated = repeats.duplicates + repeats.conflicts
    if invalid := batch.invalid - batch.invalid * repeated // max(accepted + repeated, 1):
        changes["invalid"] = feed.get("invalid", 0) + invalid
    if batch.skipped:
        changes["skipped"] = feed.get("skipped", 0) + batch.skipped
        changes["problems"] = _latest_problems(batch, feed.get("problems", []))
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
    return engine.refresh(state, now) if _CHECKED & changes.keys() else state


def _first_sendings(feed: Feed, batch: Batch, rows_before: int) -> Feed:
    """What a test learns from its first rows, its first ids and its first file."""
    changes = Feed()
    if batch.booleans and not rows_before:
        changes["booleans"] = list(batch.booleans)
    if "has_ids" not in feed and (batch.keys is not None or any(batch.ids or ())):
        changes["has_ids"] = True
    if batch.sending and batch.sending.file is not None and "first_file" not in feed:
        changes["first_file"] = dict(batch.sending.file)
    return changes


def _latest_problems(batch: Batch, earlier: list[FeedProblem]) -> list[FeedProblem]:
    """The latest skipped row for each reason, the newest first."""
    distinct: dict[tuple[str | None, str], FeedProblem] = {}
    for problem in [*(cast(FeedProblem, each.as_dict()) for each in batch.reasons), *earlier]:
        distinct.setdefault((problem.get("field"), problem["message"]), problem)
    return [*distinct.values()][:KEPT_PROBLEMS]


def copied_feed(state: State, intact: int, through: int, keys: NDArray[Any]) -> Feed:
    """The feed of a copy that has the first `intact` rows, and some up to the row `through`.

    `keys` are the digests of its ids. What was wrong with the rows that it keeps is still wrong.
    """
    feed, copied = state.get("feed", Feed()), Feed()
    sample = feed.get("units", "")
    if sample := sample if intact == state["rows"] else unit_sample.of_first_rows(sample, intact):
        copied["units"] = sample
    if "suspect" in feed and feed["suspect"]["after"] < through:
        copied["suspect"] = {**feed["suspect"], "after": min(feed["suspect"]["after"], intact)}
    for key, whole in feed.get("sketches", {}).items():
        sketch, share = unit_sample.sketch_within(whole, keys)
        if sketch:
            size, sketches = round(share * cast(int, feed.get(key))), copied.get("sketches", {})
            copied |= cast(Feed, {key: size, "sketches": {**sketches, key: sketch}})
    if len(keys):
        copied["has_ids"] = True
    kept = ["booleans", "first_file"] if through else ["booleans"]
    if through == state["rows"] and "invalid" in feed:  # When rows were skipped is not known.
        kept += ["invalid", "skipped", "problems"]
    copied |= cast(Feed, {key: value for key, value in feed.items() if key in kept})
    return copied


def without_ids(state: Any, ids: Iterable[str]) -> Any:
    """The state with no hash of these ids. It is `state` if there was none."""
    feed, ids = state.get("feed", {}), list(ids)
    rest = dict(feed)
    if "units" in feed:
        rest["units"] = unit_sample.without_ids(feed["units"], ids)
    if "sketches" in feed:
        digests, sketches = id_keys(ids).tolist(), feed["sketches"].items()
        rest["sketches"] = {key: unit_sample.sketch_without(own, digests) for key, own in sketches}
    return state if rest == feed else {**state, "feed": rest}
