"""What the checks need to know of the events that an experiment takes in."""

from collections.abc import Callable, Sequence
from difflib import get_close_matches

import numpy as np
import polars as pl

from waitstream.analysis.checks.events import FEW_STAMPS
from waitstream.analysis.state import Progress
from waitstream.analysis.times import DAY
from waitstream.events.enrolled import EnrolledUnits
from waitstream.events.fields import markers_of, skipped_count
from waitstream.events.frames import EXPERIMENT
from waitstream.events.plan import EventPlan
from waitstream.events.progress import count
from waitstream.events.records import is_one_of
from waitstream.stats.fields import Ints

Gone = tuple[int, int]
"""How many events retention has dropped, and the time of the last."""


def note_gone(
    plan: EventPlan, progress: Progress, exposures: Gone, events: Callable[[int], Gone]
) -> None:
    """At the first step, note what retention has dropped. `events` takes a name's key."""
    gone = {"": [exposures]}
    for field in plan.fields:
        gone[field.name] = [*map(events, plan.name_keys(progress, [field.config.event]))]
    if plan.has_own_exposure:
        gone[""] = [*map(events, plan.name_keys(progress, [plan.exposure_name]))]
    for name, own in gone.items():
        number, last = sum(each[0] for each in own), max(each[1] for each in own)
        if number and (name or last >= plan.start):
            progress["gone"][name] = [number, last]


def count_regained(
    plan: EventPlan, progress: Progress, events: pl.DataFrame, exposure_times: Ints
) -> None:
    """Events that retention had dropped may be sent again."""
    for name, (number, last) in list(progress["gone"].items()):
        times = exposure_times
        if name:
            event = next(field.config.event for field in plan.fields if field.name == name)
            is_own = is_one_of(events["name"].to_numpy(), plan.name_keys(progress, [event]))
            times = events["time"].to_numpy()[is_own]
        progress["gone"][name][0] = left = number - int((times <= last).sum())
        if left <= 0:
            del progress["gone"][name]


def count_matches(plan: EventPlan, progress: Progress, marked: pl.DataFrame) -> None:
    for field in plan.fields:
        matches = field.matches(marked)
        count(progress, f"matched:{field.name}", int(matches.sum()))
        note_stamps(progress, field.name, marked["time"].to_numpy()[matches])
        if field.config.property is not None:
            unusable = int((matches & field.is_unusable(marked)).sum())
            count(progress, f"no_number:{field.name}", unusable)
        if plan.by_property is not None:
            ownerless = int((matches & (marked["key"].to_numpy() == 0)).sum())
            count(progress, f"ownerless:{field.name}", ownerless)


def note_stamps(progress: Progress, name: str, times: Ints) -> None:
    """Keep enough to tell whether these events have only dates."""
    known = progress.get("stamps", {}).get(name, [[], []])
    if len(times) and len(known[1]) < FEW_STAMPS:
        pairs = zip(known, np.divmod(times, DAY), strict=True)
        own = [np.union1d(np.array(old, np.int64), new)[:FEW_STAMPS].tolist() for old, new in pairs]
        progress.setdefault("stamps", {})[name] = own


def count_skipped(enrolled: EnrolledUnits, markers: pl.DataFrame) -> None:
    """A field's skipped events are counted with their unit, or now if that is scored."""
    plan, progress, markers = enrolled.plan, enrolled.progress, enrolled.plan.filed(markers)
    units = enrolled.find(pl.concat([markers["key"], markers["anonymous"]]))

    def are_of(own: pl.DataFrame, keys: Ints) -> pl.Series:
        wanted = pl.Series(keys).implode()
        return own["key"].is_in(wanted) | own["anonymous"].is_in(wanted)

    exposures = markers_of(markers, plan.config.exposure.event)
    if not plan.has_own_exposure:
        is_ours = pl.col(EXPERIMENT).fill_null(plan.experiment) == plan.experiment
        exposures = exposures.filter(is_ours)
    exposures = exposures.filter(~are_of(exposures, units["key"]), pl.col("time") >= plan.start)
    count(progress, "skipped_exposures", exposures["key"].n_unique())
    for field in plan.fields:
        if len(own := markers_of(markers, field.config.event)):
            times = [*progress.get("skipped", ()), *own["time"]]
            progress["skipped"] = [min(times), max(times)]
            scored = units["key"][units["stage"] > field.stage]
            count(progress, f"skipped:{field.name}", skipped_count(own.filter(are_of(own, scored))))


def guess_names(
    plan: EventPlan, progress: Progress, events: Sequence[str], experiments: Sequence[str]
) -> None:
    """Note what was probably meant, among the log's names, by each that nothing has matched."""
    counts = progress["counts"]
    wanted = {f.config.event: events for f in plan.fields if f"matched:{f.name}" not in counts}
    if "exposures" not in counts:
        wanted[plan.exposure_name] = events if plan.has_own_exposure else experiments
    progress["nearest"] = {
        name: name if name in progress["spellings"] else nearest
        for name, seen in wanted.items()
        for nearest in get_close_matches(name, seen, n=1, cutoff=0.5)
    }
