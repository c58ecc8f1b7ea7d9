"""A metric over recent events, as if an experiment had enrolled every unit that came."""

import threading
import time
from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import polars as pl

from waitstream.analysis.event_config import EventField, Exposure
from waitstream.analysis.names import fold_event
from waitstream.analysis.times import DAY, SECOND, show_time
from waitstream.errors import LimitExceeded
from waitstream.events import joins
from waitstream.events.fields import Windows, column_of, unit_fields
from waitstream.events.frames import SKIPPED, name_key
from waitstream.events.names import Seen
from waitstream.events.plan import FIELD, EventPlan, FieldPlan
from waitstream.events.progress import start_progress
from waitstream.events.source import Source
from waitstream.server.errors import Conflict, Overloaded
from waitstream.stats.fields import Floats
from waitstream.store.database import Database
from waitstream.store.events import names
from waitstream.store.events.units import StoredSource, TooManyEvents

if TYPE_CHECKING:
    from waitstream.sources.engines import Warehouse

SAMPLE = 50_000
MOST_UNITS = 2_000_000
SECONDS = 20.0
"""Units stop entering after a quarter of it."""
_TOO_MANY = "There are too many events for a preview. Ask for fewer days, or name an exposure."
_one_at_a_time = threading.Lock()


class _Entrants(NamedTuple):
    """The units that entered, wherever their events are."""

    sample: dict[str, Floats]
    """The fields of at most `SAMPLE` of them."""
    people: float
    first: int
    last: int
    stop: int
    """The time until which they could enter."""
    by_own_event: float
    """The share that entered by an event of the metric itself, where any event would do."""


class Period(NamedTuple):
    """Units enter for so many `days`, and all their windows have ended by `through`."""

    days: int
    through: int

    def of(self, plan: EventPlan, seen: Mapping[str, Seen]) -> tuple[int, int]:
        last = max((each.last_time for each in seen.values()), default=0)
        end = min(last + 1, self.through) - plan.horizons[-1]
        return end - self.days * DAY, end


def from_log(
    database: Database, plan: EventPlan, exposure: Exposure | None, period: Period
) -> dict[str, Any]:
    """The figures of the plan's only metric."""
    if not _one_at_a_time.acquire(timeout=1.0):
        raise Overloaded("Another preview is being worked out, and nothing changed.")
    try:
        with database.read() as connection:
            seen = names.every(connection, "event")
            source, span = StoredSource(connection, 0, plan, bounded=True), period.of(plan, seen)
            entrants = _Rehearsal(plan, source, list(seen), exposure).run(*span)
    finally:
        _one_at_a_time.release()
    return _figures(plan, entrants, span[1], seen)


def from_source(warehouse: "Warehouse", plan: EventPlan, period: Period) -> dict[str, Any]:
    """The same from a source's tables."""
    from waitstream.sources import preview  # Only sources need Ibis.

    tables = preview.EntryTables(warehouse, plan)
    seen, experiments = preview.names_in(warehouse, tables.every, period.through)
    own = [name for name in experiments if name.strip() == plan.experiment]
    spellings, (start, end) = {"event": [*seen], "experiment": own}, period.of(plan, seen)
    sample, times, people, by_own_event = list[pl.DataFrame](), [], 0, 0
    for units in preview.entrants(warehouse, plan, tables, spellings, start, end):
        sample = [pl.concat([*sample, units]).bottom_k(SAMPLE, by="key")]
        times += [units["exposed_at"][0], units["exposed_at"][-1]]
        people, by_own_event = people + len(units), by_own_event + int(units["by_own_event"].sum())
    if people < 2:
        return _figures(plan, None, end, seen)
    fields = {field.name: sample[0][FIELD + field.name].to_numpy() for field in plan.fields}
    entrants = _Entrants(fields, people, times[0], times[-1], end, by_own_event / people)
    return _figures(plan, entrants, end, seen)


def _figures(
    plan: EventPlan, entrants: _Entrants | None, end: int, seen: Iterable[str]
) -> dict[str, Any]:
    known_events = set(map(fold_event, seen))
    notes = [
        f"There is no event called {event!r}."
        for event in plan.events
        if fold_event(event) not in known_events
    ]
    hint = " ".join(notes) or "Check the filters, or try a shorter window."
    if entrants is None:
        raise Conflict(f"Fewer than two units entered in time for their windows to end. {hint}")
    sample, people, first, last, stop, by_own_event = entrants
    [metric] = plan.engine.config.metrics
    rows = {role: column_of(plan.config, name, sample) for role, name in metric.columns.items()}
    rows["value"] = rows["value"].clip(metric.lowest_value)
    if "denominator" in rows:
        rows["denominator"] = rows["denominator"].clip(0)
    known = ~np.isnan(rows["value"] + rows.get("denominator", 0))
    test = plan.engine.config.test(plan.engine.arms[1], metric)
    rows = dict(test.limited({role: values[known] for role, values in rows.items()}))
    if known.sum() < 2 or ("denominator" in rows and not rows["denominator"].any()):
        raise Conflict(f"Too few of the {people:,.0f} units have a value. {hint}")
    daily_units = float(known.mean()) * people / ((stop - first) / DAY)
    mean, sd, adjusted_sd = _moments(rows)
    is_rate = rows.keys() == {"value"} and plan.config.is_binary(metric.column)
    request = {
        "baseline": mean,
        **({} if is_rate else {"sd": adjusted_sd}),
        "daily_traffic": daily_units,
        "wait": f"{plan.horizons[-1] // SECOND}s",
    }
    if by_own_event > 0.05:
        notes.append(
            f"{by_own_event:.0%} of the units entered by an event of the metric itself, which "
            "raises the mean. Name the event at which an experiment would enrol them."
        )
    if stop < end:
        notes.append(f"There are many events, so units entered only until {show_time(stop)}.")
    if stop - first < DAY:
        notes.append("Units entered for under a day, so their daily number is a rough guess.")
    return {
        "mean": mean,
        "sd": sd,
        "daily_units": daily_units,
        "units": int(known.sum()),
        "first_entry_at": show_time(first),
        "last_entry_at": show_time(last),
        "plan": request if adjusted_sd > 0 else None,
        "notes": notes,
    }


class _Rehearsal:
    """A preview on the log. A unit enters at its first event of the period, or of `exposure`."""

    def __init__(
        self, plan: EventPlan, source: Source, seen: list[str], exposure: Exposure | None
    ) -> None:
        self._plan, self._source, self._seen, self._exposure = plan, source, seen, exposure
        self._progress, self._began = start_progress(plan), time.monotonic()
        self._progress["spellings"] = plan.spellings(self._progress, seen)
        self._progress["has_joins"] = has_joins = not set(joins.JOINING).isdisjoint(seen)
        # Ids as text are slow to read, and only joins need them.
        self._id = [plan.config.assigned_by] if has_joins and not plan.by_property else []
        numbers = dict.fromkeys(("key", "exposed_at", "name"), pl.Int64)
        self._units = pl.DataFrame(schema={**numbers, "id": pl.String})

    def run(self, start: int, end: int) -> _Entrants | None:
        plan, stop = self._plan, self._enrol(start, end)
        units = self._units = self._units.with_columns(arm=pl.lit(0, pl.Int16))
        if len(units) < 2:
            return None
        sample = units.sort("key").head(SAMPLE)  # Keys are hashes, so the least are a fair sample.
        is_repeat = joins.are_repeats(plan, self._progress, self._source, self._find, sample)
        sample, people = sample.filter(~is_repeat), len(units) * float(1 - is_repeat.mean())
        first, last = np.quantile(units["exposed_at"].to_numpy(), [0, 1], method="lower").tolist()
        own = plan.name_keys(self._progress, {each.config.event for each in plan.fields})
        share = 0.0 if self._exposure else float(units["name"].is_in(own).to_numpy().mean())
        return _Entrants(self._fields(sample.sort("exposed_at")), people, first, last, stop, share)

    def _enrol(self, start: int, end: int) -> int:
        """Find the units, a slice of time after another. It gives the time that it got to."""
        step = DAY
        while start < end and not (len(self._units) and self._has_enough()):
            try:
                entries = self._entries(start, min(start + step, end))
            except TooManyEvents:
                step //= 4
            else:
                both = pl.concat([self._units, entries.sort("exposed_at", "name")])
                self._units, start = both.unique("key", keep="first"), min(start + step, end)
            if step < SECOND or self._elapsed() > SECONDS:
                raise LimitExceeded(_TOO_MANY)
        return start

    def _has_enough(self) -> bool:
        return len(self._units) > MOST_UNITS or self._elapsed() > SECONDS / 4

    def _elapsed(self) -> float:
        return time.monotonic() - self._began

    def _entries(self, start: int, end: int) -> pl.DataFrame:
        plan, progress = self._plan, self._progress
        if self._exposure is None:
            wanted = [name_key(name) for name in self._seen if name != SKIPPED]
            events = self._source.events(None, wanted, start, end, plan.texts_of([]) + self._id)
            events = plan.filed(events.filter(pl.col("name").is_in(wanted)))
        else:
            config = EventField(aggregate="any", window="1s", **vars(self._exposure))
            entry = [FieldPlan("entry", config, 0, 0, 0)]
            wanted = plan.name_keys(progress, [config.event])
            events = self._source.events(None, wanted, start, end, plan.texts_of(entry) + self._id)
            events = plan.marked(progress, events, entry)
        key = pl.col("key" if plan.by_unit else "anonymous")
        has_id = (key != 0) & (key != pl.col("anonymous")) if plan.by_unit else key != 0
        events = events.filter(has_id, pl.col("time").is_between(start, end, closed="left"))
        id = self._id[0] if self._id else pl.lit("")
        return events.select(key=key, exposed_at="time", name="name", id=id)

    def _find(self, keys: pl.Series) -> pl.DataFrame:
        return self._units.filter(pl.col("key").is_in(keys.implode()))

    def _fields(self, units: pl.DataFrame) -> dict[str, Floats]:
        if self._elapsed() > SECONDS:
            raise LimitExceeded(_TOO_MANY)
        fields = self._plan.fields
        try:
            windows = Windows(self._plan, self._progress, self._source, self._find, units)
            return unit_fields(fields, windows.candidates(fields), len(units))
        except TooManyEvents:
            if not (half := len(units) // 2):
                raise LimitExceeded(_TOO_MANY) from None
        first, second = self._fields(units[:half]), self._fields(units[half:])
        return {name: np.append(first[name], second[name]) for name in first}


def _moments(rows: dict[str, Floats]) -> tuple[float, float, float]:
    """The mean, one unit's spread, and what a covariate leaves of that.

    A ratio's spread is by the delta method.
    """
    weights = rows.get("denominator", np.ones(len(rows["value"])))
    mean = float(rows["value"].sum() / weights.sum())
    residuals = left = (rows["value"] - mean * weights) / weights.mean()
    if "covariate" in rows:
        covariate = np.nan_to_num(rows["covariate"])
        if (centred := covariate - covariate.mean()).any():
            left = residuals - centred * (centred @ residuals) / (centred @ centred)
    if not np.ptp(residuals):
        return mean, 0.0, 0.0
    return mean, float(residuals.std(ddof=1)), float(left.std(ddof=1))
