"""A metric over recent events, as if an experiment had enrolled every unit that came."""

import threading
import time
from typing import Any

import numpy as np
import polars as pl

from waitstream.analysis.config import ExperimentConfig
from waitstream.analysis.engines.experiment import ExperimentEngine
from waitstream.analysis.event_config import EventField, Exposure
from waitstream.analysis.names import fold_event
from waitstream.analysis.times import DAY, SECOND, parse_time, show_time
from waitstream.errors import LimitExceeded
from waitstream.events import joins
from waitstream.events.fields import Windows, column_of, unit_fields
from waitstream.events.frames import SKIPPED, name_key
from waitstream.events.plan import EventPlan, FieldPlan
from waitstream.events.progress import start_progress
from waitstream.events.source import Source
from waitstream.server import clock
from waitstream.server.errors import Conflict, Overloaded
from waitstream.stats.fields import Floats
from waitstream.store.database import Database
from waitstream.store.events import names
from waitstream.store.events.units import StoredSource, TooManyEvents

SAMPLE = 50_000
MOST_UNITS = 2_000_000
SECONDS = 20.0
"""Units stop entering after a quarter of it."""
_TOO_MANY = "There are too many events for a preview. Ask for fewer days, or name an exposure."
_one_at_a_time = threading.Lock()


def preview(
    database: Database,
    config: ExperimentConfig,
    exposure: Exposure | None,
    days: int,
    through: str | None,
) -> dict[str, Any]:
    """The figures of the only metric of `config`."""
    plan = EventPlan(ExperimentEngine(config), "preview")
    if not _one_at_a_time.acquire(timeout=1.0):
        raise Overloaded("Another preview is being worked out, and nothing changed.")
    try:
        with database.read() as connection:
            seen = names.every(connection, "event")
            last = min(
                max((each.last_time for each in seen.values()), default=0), clock.microseconds()
            )
            end = (
                last + 1 if through is None else min(last + 1, parse_time(through))
            ) - plan.horizons[-1]
            source = StoredSource(connection, 0, plan, bounded=True)
            return _Rehearsal(plan, source, list(seen), exposure).run(end - days * DAY, end)
    finally:
        _one_at_a_time.release()


class _Rehearsal:
    """One preview. Each unit enters at its first event of the period, or its first `exposure`."""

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

    def run(self, start: int, end: int) -> dict[str, Any]:
        plan, stop = self._plan, self._enrol(start, end)
        units = self._units = self._units.with_columns(arm=pl.lit(0, pl.Int16))
        if len(units) < 2:
            raise Conflict(
                f"Fewer than two units entered in time for their windows to end. {self._hint()}"
            )
        sample = units.sort("key").head(SAMPLE)  # Keys are hashes, so the least are a fair sample.
        is_repeat = joins.are_repeats(plan, self._progress, self._source, self._find, sample)
        sample, people = sample.filter(~is_repeat), len(units) * float(1 - is_repeat.mean())
        parts, [metric] = self._fields(sample.sort("exposed_at")), plan.engine.config.metrics
        rows = {role: column_of(plan.config, name, parts) for role, name in metric.columns.items()}
        rows["value"] = rows["value"].clip(metric.lowest_value)
        if "denominator" in rows:
            rows["denominator"] = rows["denominator"].clip(0)
        known = ~np.isnan(rows["value"] + rows.get("denominator", 0))
        test = plan.engine.config.test(plan.engine.arms[1], metric)
        rows = dict(test.limited({role: values[known] for role, values in rows.items()}))
        if known.sum() < 2 or ("denominator" in rows and not rows["denominator"].any()):
            raise Conflict(f"Too few of the {len(units):,} units have a value. {self._hint()}")
        first, last = np.quantile(units["exposed_at"].to_numpy(), [0, 1], method="lower").tolist()
        daily_units = float(known.mean()) * people / ((stop - first) / DAY)
        mean, sd, adjusted_sd = _moments(rows)
        is_rate = rows.keys() == {"value"} and plan.config.is_binary(metric.column)
        request = {
            "baseline": mean,
            **({} if is_rate else {"sd": adjusted_sd}),
            "daily_traffic": daily_units,
            "wait": f"{plan.horizons[-1] // SECOND}s",
        }
        notes = self._notes()
        if stop < end:
            notes.append(f"The log is large, so units entered only until {show_time(stop)}.")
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

    def _unseen(self) -> list[str]:
        seen = set(map(fold_event, self._seen))
        unseen = [event for event in self._plan.events if fold_event(event) not in seen]
        return [f"The log has no event called {event!r}." for event in unseen]

    def _hint(self) -> str:
        return " ".join(self._unseen()) or "Check the filters, or try a shorter window."

    def _notes(self) -> list[str]:
        plan, notes = self._plan, self._unseen()
        own = plan.name_keys(self._progress, {each.config.event for each in plan.fields})
        share = float(self._units["name"].is_in(own).to_numpy().mean())
        if self._exposure is None and share > 0.05:
            notes.append(
                f"{share:.0%} of the units entered by an event of the metric itself, which raises "
                "the mean. Name the event at which an experiment would enrol them."
            )
        return notes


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
