"""What readers are shown of events. Times are ISO 8601, in UTC."""

from typing import Any, Literal, NotRequired

from typing_extensions import TypedDict

from waitstream.stats.results import DataWarning


class EventCounts(TypedDict):
    """What became of some events."""

    accepted: int
    replaced: int
    duplicates: int
    skipped: int
    problems: list[dict[str, str | int]]
    warnings: list[DataWarning]
    columns: dict[str, str]
    """The column from which each of their fields was read."""


class ReplacementCounts(EventCounts):
    """What became of some events, and of those whose place they took."""

    deleted: int


class Deletion(TypedDict):
    """How many events were deleted, or in a dry run would be."""

    events: int
    dry_run: bool


class NameItem(TypedDict):
    name: str
    count: int
    last_time: str


class EventName(NameItem):
    properties: dict[str, int]
    """How many of the events had each."""


class ExperimentName(NameItem):
    arms: dict[str, int]
    """The exposures to each."""


class EventNames(TypedDict):
    """The names that events and exposures have carried."""

    events: list[EventName]
    experiments: list[ExperimentName]


class Erasure(TypedDict):
    """An erasure, and what it has removed so far."""

    id: str
    status: Literal["running", "done"]
    units: int
    events: int
    rows: int
    """Scored rows that lost their id."""


class ArmUnits(TypedDict):
    exposed: int
    in_two_arms: int
    """Seen in another arm too. They stay in their first."""
    late: int
    """Had an exposure or an event that came too late to be taken in its place."""


class MetricUnits(TypedDict):
    waiting: int
    final_through: str | None
    """The first exposure of the last unit that was scored in order."""


class SoFar(TypedDict):
    """A metric over all exposed units, whether or not their windows have ended."""

    final: bool
    """False while any window is open. A treatment that only shifts events in time then misleads."""
    means: dict[str, float | None]


AllocationItem = TypedDict("AllocationItem", {"from": str, "allocation": dict[str, float] | None})


class SourceView(TypedDict):
    """How an experiment stands with its warehouse."""

    name: str | None
    scored_through: str | None
    """Every window that ends by then is scored."""
    latest_exposure_at: str | None
    """The last time in the table of exposures. The clock makes nothing final past it."""
    refreshed_at: str | None
    compared_at: str | None
    """When all that was scored was last read again."""
    error: str | None
    sql: list[str]
    """The queries of the last refresh. The last of them builds the rows."""


class EventsView(TypedDict):
    """How an experiment's events stand."""

    experiment: str
    """The name that its exposures carry."""
    arms: dict[str, ArmUnits]
    metrics: dict[str, MetricUnits]
    so_far: dict[str, SoFar]
    last_event_at: str | None
    late_events: int
    allocations: list[AllocationItem]
    source: NotRequired[SourceView]


class UnitMetric(TypedDict):
    scored: bool
    scored_at: str | None
    window_ends: str
    due_at: str | None
    """The earliest that the clock will score it. Null if it is scored, or waits for `complete`."""


MissCode = Literal[
    "filter",
    "before_window",
    "after_window",
    "other_unit",
    "late",
    "before_step",
    "repeat",
    "unusable",
]
LeftOutCode = Literal[
    "before_from",
    "without_id",
    "unknown_arm",
    "after_close",
    "not_taken_in",
    "loaded_late",
    "after_enrolment",
    "joined",
    "no_share",
]


class Miss(TypedDict):
    """Why an event does not count in a field that takes its name."""

    field: str
    code: MissCode
    message: str


class LeftOut(TypedDict):
    """Why an exposed unit is not in the experiment."""

    code: LeftOutCode
    message: str


class UnitEvent(TypedDict):
    event: str
    time: str
    arrived_at: str | None
    """Null in a warehouse."""
    id: str | None
    unit: str | None
    anonymous_id: str | None
    properties: dict[str, Any]
    fields: list[str]
    """Those in which it counts."""
    missed: list[Miss]


class UnitView(TypedDict):
    """One unit of an experiment: why its numbers are what they are."""

    unit: str
    arm: str
    exposed_at: str
    left_out: bool
    reason: LeftOut | None
    in_two_arms: bool
    late: bool
    fields: dict[str, float | None]
    """As they were scored, or else as they stand so far."""
    metrics: dict[str, UnitMetric]
    events: list[UnitEvent]
    """The latest 1,000 that are still kept, oldest first."""
