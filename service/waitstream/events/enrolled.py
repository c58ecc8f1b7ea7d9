"""An experiment's units as one step sees them: the stored ones, under its own changes."""

from collections.abc import Sequence

import numpy as np
import polars as pl
from numpy.typing import NDArray

from waitstream.analysis.state import Progress
from waitstream.events.fields import Windows, unit_fields
from waitstream.events.plan import EventPlan, FieldPlan
from waitstream.events.progress import add_to_tally
from waitstream.events.records import (
    KeyedRecords,
    UnitColumns,
    as_bytes,
    join_records,
    look_up,
    sorted_keys,
    unit_frame,
)
from waitstream.events.source import ALWAYS, Span, StepSource
from waitstream.stats.fields import Floats, Ints


class EnrolledUnits:
    """It keeps the tally of units in `progress` up to date."""

    def __init__(self, plan: EventPlan, progress: Progress, source: StepSource) -> None:
        self.plan, self.progress, self.source = plan, progress, source
        self._known = join_records([], plan.unit_type)
        """Those that the step has looked up or enrolled, as they are now, in order of key."""
        self._is_changed = np.empty(0, bool)
        self.exposures: list[int] = []
        """Times that span the exposures of the changed ones, both before and after the change."""

    @property
    def changed(self) -> KeyedRecords:
        """Those that are new or have changed, in order of key."""
        return self._known.where(self._is_changed)

    def find(self, keys: Ints | pl.Series) -> KeyedRecords:
        """A copy of those of these keys that are enrolled, in order of key."""
        found, places = self._load(sorted_keys(np.asarray(keys)), ALWAYS)
        return self._known.at(places[found])

    def frame(self, keys: pl.Series) -> pl.DataFrame:
        return unit_frame(self.find(keys))

    def at_places(self, keys: Ints, times: Ints, stages: Ints | int) -> tuple[KeyedRecords, Ints]:
        """The units that entries of the queue stand for, and the positions of those entries.

        An entry stands for none once its unit has moved to an earlier exposure, or was left out.
        """
        order, places = keys.argsort(), np.empty(len(keys), np.int64)
        found, places[order] = self._load(keys[order], (int(times.min()), int(times.max()) + 1))
        if not found.any():
            return self._known.at(places[:0]), places[:0]
        units = self._known.at(places)
        stands = (units["key"] == keys) & (units["exposed_at"] == times)
        stands &= units["stage"] == stages
        return units.where(stands), np.flatnonzero(stands)

    def change(self, old: KeyedRecords | None, new: KeyedRecords) -> None:
        """`old` are the same units as they were, unless they are newly enrolled."""
        if not len(new):
            return
        for units, sign in ((old, -1), (new, +1)):
            if units is not None:
                add_to_tally(self.progress["units"], units, sign)
                self.exposures += [int(units["exposed_at"].min()), int(units["exposed_at"].max())]
        if old is None:
            self._add(new, are_changed=True)
            return
        order = new["key"].argsort()
        _, places = look_up(new["key"][order], self._known["key"])
        as_bytes(self._known.table)[places] = as_bytes(new.table).take(order)
        self._is_changed[places] = True

    def _load(self, keys: Ints, exposed: Span) -> tuple[NDArray[np.bool_], Ints]:
        """As `look_up` for sorted keys, after reading any that are stored and exposed in a span."""
        found, places = look_up(keys, self._known["key"])
        if found.all():
            return found, places
        stored = self.source.unit_records(keys[~found], exposed)
        times = stored["exposed_at"]  # A record from outside the span may be out of date.
        self._add(stored.where((times >= exposed[0]) & (times < exposed[1])), are_changed=False)
        return look_up(keys, self._known["key"])

    def _add(self, units: KeyedRecords, *, are_changed: bool) -> None:
        if len(units):
            both = join_records([self._known, units], self.plan.unit_type)
            order = both["key"].argsort(kind="stable")  # It is quick on two sorted runs.
            self._known = both.at(order)
            self._is_changed = np.append(self._is_changed, np.full(len(units), are_changed))[order]

    def windows(self, units: UnitColumns) -> Windows:
        return Windows(self.plan, self.progress, self.source, self.frame, units)

    def work_out(self, units: UnitColumns, fields: Sequence[FieldPlan]) -> dict[str, Floats]:
        """Some fields of these units, from the events that the log has now."""
        return unit_fields(fields, self.windows(units).candidates(fields), len(units))
