"""An experiment's units as one step sees them: the stored ones, under its own changes."""

from collections.abc import Sequence

import numpy as np
import polars as pl

from waitstream.analysis.state import Progress
from waitstream.events.fields import ENROLMENT, Windows, unit_fields
from waitstream.events.plan import EventPlan, FieldPlan
from waitstream.events.progress import add_to_tally
from waitstream.events.records import (
    KeyedRecords,
    join_records,
    look_up,
    newest_of_each,
    sorted_keys,
    unit_frame,
)
from waitstream.events.source import ALWAYS, Span, StepSource
from waitstream.stats.fields import Floats, Ints


class EnrolledUnits:
    """It keeps the tally of units in `progress` up to date."""

    def __init__(self, plan: EventPlan, progress: Progress, source: StepSource) -> None:
        self.plan, self.progress, self.source = plan, progress, source
        self.changed = join_records([], plan.unit_type)
        """Those that are new or have changed, in order of key."""
        self.exposures: list[int] = []
        """Times that span their exposures, both before and after the change."""

    def find(self, keys: Ints | pl.Series, exposed: Span = ALWAYS) -> KeyedRecords:
        """Those of these keys that are enrolled, in order of key. `exposed` is as in `Source`."""
        wanted = sorted_keys(np.asarray(keys))
        is_changed, places = look_up(wanted, self.changed["key"])
        parts = [self.changed.at(places[is_changed])]
        if not is_changed.all():
            parts.append(self.source.unit_records(wanted[~is_changed], exposed))
        return newest_of_each(join_records(parts, self.plan.unit_type))

    def frame(self, keys: pl.Series) -> pl.DataFrame:
        return unit_frame(self.find(keys))

    def at_places(self, keys: Ints, times: Ints, stages: Ints | int) -> tuple[KeyedRecords, Ints]:
        """The units that entries of the queue stand for, and the positions of those entries.

        An entry stands for none once its unit has moved to an earlier exposure, or was left out.
        """
        found = self.find(keys, (int(times.min()), int(times.max()) + 1))
        if not len(found):
            return found, np.empty(0, np.int64)
        order, places = keys.argsort(), np.empty(len(keys), np.int64)
        places[order] = look_up(keys[order], found["key"])[1]
        units = found.at(places)
        stands = (
            (units["key"] == keys) & (units["exposed_at"] == times) & (units["stage"] == stages)
        )
        return units.where(stands), np.flatnonzero(stands)

    def change(self, old: KeyedRecords | None, new: KeyedRecords) -> None:
        """`old` are the same units as they were, unless they are newly enrolled."""
        if not len(new):
            return
        for units, sign in ((old, -1), (new, +1)):
            if units is not None:
                add_to_tally(self.progress["units"], units, sign)
                self.exposures += [int(units["exposed_at"].min()), int(units["exposed_at"].max())]
        self.changed = newest_of_each(join_records([self.changed, new], self.plan.unit_type))

    def windows(self, units: KeyedRecords | pl.DataFrame) -> Windows:
        frame = units if isinstance(units, pl.DataFrame) else unit_frame(units, ENROLMENT)
        return Windows(self.plan, self.progress, self.source, self.frame, frame)

    def work_out(
        self, units: KeyedRecords | pl.DataFrame, fields: Sequence[FieldPlan]
    ) -> dict[str, Floats]:
        """Some fields of these units, from the events that the log has now."""
        return unit_fields(fields, self.windows(units).candidates(fields), len(units))
