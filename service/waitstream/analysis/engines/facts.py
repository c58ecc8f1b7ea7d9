"""The facts that a block shows about each comparison, and the rows at which they became true."""

from collections.abc import Iterator, Mapping, Sequence
from functools import partial

from waitstream.analysis.advice.advisor import Mark
from waitstream.analysis.advice.watch import Scored, Watch
from waitstream.analysis.checks.outcomes import follow_gaps
from waitstream.analysis.config import EXPOSED_AT
from waitstream.analysis.engines.comparison import ScoredBlock
from waitstream.analysis.state import State
from waitstream.analysis.times import parse_time


def find_facts(
    block: ScoredBlock,
    after: State,
    watches: Mapping[int, Watch],
    decided: Mapping[int, int],
    now: str | None,
) -> Iterator[Mark]:
    """It adds what the watches keep to `after`, a new state. `decided` is as `decide` gives it."""
    old, new = block.before["comparisons"], after["comparisons"]
    for index, selection in enumerate(block.selections):
        if selection and selection.offered and "empty" not in old[index]["facts"]:
            gaps, place = follow_gaps(new[index].pop("gaps", None), selection.offered, len(new))
            if gaps is not None:
                new[index]["gaps"] = gaps
            if place is not None:
                yield Mark(place, index, "empty")
    booleans = block.before["feed"].get("booleans", ()) if "feed" in block.before else ()
    for index, watch in watches.items():
        _, _, taken, places, rows = block.runs[index]
        scored = None
        if taken is not None and rows is not None:
            arrival = parse_time(now) if now and watch.needs_times else None
            scored = Scored(taken, rows, places, rows.get(EXPOSED_AT, arrival), booleans)
        row_at = partial(block.row, index)
        found = watch.follow(old[index], new[index], scored, decided.get(index), row_at, now)
        for place, fact, holds in found:
            yield Mark(place, index, fact, holds)
        if index in decided:
            yield Mark(decided[index], index, "decided")


def keep_facts(block: ScoredBlock, after: State, marks: Sequence[Mark]) -> None:
    """Write them into `after`, a new state."""
    for place, index, fact, holds in sorted(marks):
        own = after["comparisons"][index]
        own["facts"] = {name: row for name, row in own["facts"].items() if name != fact}
        if holds and fact != "decided":
            own["facts"][fact] = block.row(index, place)
