"""The schedules. A new family is one class and one line in `SCHEDULE_KINDS`."""

from typing import TYPE_CHECKING

from waitstream.stats.schedules.anchored import Anchored, Custom
from waitstream.stats.schedules.base import Schedule, ScheduleKind
from waitstream.stats.schedules.counting import CountingSchedule, IteratedLog, LogCorrected, Power
from waitstream.stats.schedules.halving import Dyadic, FractionalDyadic, WeightedDyadic
from waitstream.stats.spec import kind_of, one_of

SCHEDULE_KINDS: dict[str, type[ScheduleKind]] = {
    kind_of(kind): kind
    for kind in (
        Anchored,
        Dyadic,
        Power,
        LogCorrected,
        IteratedLog,
        WeightedDyadic,
        FractionalDyadic,
        Custom,
    )
}

if TYPE_CHECKING:
    ScheduleSpec = ScheduleKind
else:
    ScheduleSpec = one_of(list(SCHEDULE_KINDS.values()))

__all__ = [
    "SCHEDULE_KINDS",
    "Anchored",
    "CountingSchedule",
    "Schedule",
    "ScheduleKind",
    "ScheduleSpec",
]
