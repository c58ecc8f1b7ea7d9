"""What an engine keeps between batches.

A state is plain JSON with finite numbers, and is never changed in place. Its keys are a stored
format.
"""

import math
from collections.abc import Mapping, Sequence
from typing import Any, Literal, NamedTuple, NotRequired, Self, TypedDict

from waitstream.analysis.presentation.views import (
    Action,
    Change,
    CopiedFrom,
    Decision,
    FeedProblem,
    Since,
    TroubledRequest,
)
from waitstream.stats.results import Direction
from waitstream.stats.scores.base import KindState
from waitstream.stats.span import SpanState
from waitstream.stats.split import SplitState


class Track(TypedDict):
    """One test's progress: its time, its score, their running max and its own state."""

    t: int
    score: float | None
    running_max: float
    test: KindState
    at_deadline: NotRequired[list[float | None]]
    """The packed moment of the deadline's row, with null for no score."""


class Decided(TypedDict):
    """A decision as it was shown when it was made, and the row and packed `Moment` that made it."""

    view: Decision
    row: int
    moment: list[float]


Fact = Literal[
    "decided",
    "harm",
    "rare",
    "not_binary",
    "reversed",
    "short",
    "ended",
    "empty",
    "shifted",
    "waited",
    "no_limit",
    "paused",
]
"""Something about a comparison that bears on the advice. The last three may cease to hold."""


class ShiftState(TypedDict):
    """For control and then treatment: the rows, those that are not 0, and their summed sizes."""

    earlier: list[int]
    stretch: list[int]


GapState = list[SplitState]
"""The split check of the rows that lack a metric, and that of those that have it."""


class HarmState(TypedDict):
    score: float | None
    running_max: float
    decision: Decision | None


class Advice(TypedDict):
    """The part of a recommendation that is kept."""

    action: Action
    since: Since
    arms: dict[str, Action]
    history: list[Change]


class RepeatedUnits(TypedDict):
    column: str
    after: int
    """The rows before the request in which a repeat was first seen."""


class Feed(TypedDict, total=False):
    """What became of the rows that were sent. A key is absent until there is something to say."""

    duplicates: int
    conflicts: int
    restated_ids: int
    ids_in_two_arms: int
    """The distinct ids that came again with another value, and in another arm."""
    sketches: dict[str, str]
    """For each of those two counts, the packed hashes from which it is estimated."""
    booleans: list[str]
    """The outcome fields that came as true and false in the first batch."""
    first_file: dict[str, str]
    """The query parameters that read a file as the first one was read."""
    has_ids: Literal[True]
    skipped: int
    invalid: int
    """The distinct rows among those that `skip_invalid` left out."""
    problems: list[FeedProblem]
    latest: TroubledRequest
    units: str
    """A packed sample of the units' hashes."""
    suspect: RepeatedUnits


class Copy(TypedDict):
    of: CopiedFrom
    request: NotRequired[str]
    """The digest by which a repeat of the request is known."""


class Allocation(TypedDict):
    """A declared change of the split. Without weights it ends enrolment."""

    start: int
    weights: dict[str, float] | None


class UnitTally(TypedDict):
    """Enrolled units: a count for each arm, and in `waiting` for each stage."""

    exposed: list[int]
    in_two_arms: list[int]
    late: list[int]
    waiting: list[int]


class EarlyLook(TypedDict):
    """The tests for harm in one short window."""

    after: list[int] | None
    """The place of the last unit that they took."""
    tracks: dict[str, Track]
    """By the index of their comparison."""


class EarlyAlarm(TypedDict):
    """An early look that fired."""

    comparison: int
    window: str
    through: list[int]
    """The place of the unit at which it did."""
    means: list[float | None]
    """Control's and treatment's, then."""


class Crossovers(TypedDict):
    """A sample of the units that were seen in two arms, so that each is counted about once."""

    one_in: int
    marks: list[int]
    """The upper half of each one's key."""


class SourceProgress(TypedDict):
    """How far an experiment has read its warehouse."""

    scored: int
    """Every window that ends by this time is scored."""
    latest: int
    """The last time that was seen in the tables of exposures."""
    surveyed: int
    settled: dict[str, int]
    """The counts of the tables' events up to the time `surveyed`."""
    spellings: dict[str, list[str]]
    """How the tables write its events, its own name and its arms."""
    left_out: bool
    """Whether any exposed unit was not enrolled."""
    crossovers: Crossovers
    sql: list[str]
    asked_at: int
    refreshed_at: int
    compared_at: int
    failed_at: int
    """When a refresh was last asked for, and when the last of each outcome began."""
    error: str | None


class Progress(TypedDict):
    """How far an experiment has got with its events."""

    version: int
    """Rises with each change, so that of two replicas' steps only one is stored."""
    cursor: int
    """The last arrival that has been taken in."""
    due: int | None
    """See `Queue.next_due`."""
    allocations: list[Allocation]
    frontiers: list[list[int] | None]
    """For each stage, the place of the last unit that it took in order."""
    units: UnitTally
    last_event_at: int | None
    counts: dict[str, int]
    """Of events by what became of them, such as `late_events` or `matched:FIELD`."""
    unknown_arms: list[str]
    nearest: dict[str, str]
    """For a name that no event has had, the closest one that was seen."""
    spellings: dict[str, list[str]]
    """For each event that the configuration names, the other ways in which it was written."""
    gone: dict[str, list[int]]
    """For each field, and for exposures under "", how many events retention had dropped before
    the experiment began and have not come again, and the time of the last."""
    skipped: NotRequired[list[int]]
    """The earliest and the latest time of the markers of its fields' skipped events."""
    stamps: NotRequired[dict[str, list[list[int]]]]
    """For each field, and for exposures under "": the first few days and times of day seen."""
    has_joins: NotRequired[bool]
    """Whether the log has events that join PostHog's ids."""
    early: dict[str, EarlyLook]
    alarms: list[EarlyAlarm]
    so_far: dict[str, list[float | None]]
    """For each metric, each arm's mean at the last glance."""
    glanced_at: int
    changed: bool
    """Whether events of its own have come, or units been scored, since that glance."""
    through: int
    """The latest time that was declared complete, or -1."""
    began_at: int
    """The log's last arrival at its first step. What was retracted by then it never saw."""
    drift: dict[str, list[float]]
    """For each goal and guardrail, how far late and restated events would move each arm's sum."""
    delays: dict[str, int]
    """How many late events came within each duration of their time."""
    in_force: int
    """The start of the latest of the `allocations` that is known to have begun, or 0."""
    source: NotRequired[SourceProgress]


class ComparisonState(TypedDict):
    """One test's progress, its decision, and what the advice and the checks keep of it."""

    track: Track
    decided: Decided | None
    facts: dict[Fact, int]
    """The row at which each became true."""
    harm: NotRequired[HarmState]
    span: NotRequired[SpanState]
    shift: NotRequired[ShiftState]
    gaps: NotRequired[GapState]
    lead: NotRequired[Direction | None]
    """Under `fdr`, the direction of the strongest evidence while it awaits discovery."""


class Move(TypedDict):
    """A change of a deadline that does not follow from the rows. It has one of the three kinds."""

    rows: list[int]
    """What each stage had scored before it."""
    deadline: NotRequired[int | str]
    at: NotRequired[str | None]
    """A user's new deadline, and when it was asked for."""
    sizes: NotRequired[list[tuple[int, int]]]
    n: NotRequired[int]
    """For "all", each comparison's index with its rows in the file, and the file's rows."""
    expired: NotRequired[list[int]]
    """Which of the engine's deadlines passed their date with no later row."""


class State(TypedDict):
    """A stream's or an experiment's. An engine passes on the keys of other layers untouched."""

    rows: int
    split: SplitState | None
    counts: NotRequired[list[int]]
    """An experiment's rows in each arm. Like `rows` and `split`, they are those of stage 0."""
    later_rows: NotRequired[list[int]]
    """The rows that each stage after the first has scored."""
    comparisons: list[ComparisonState]
    """A stream has one."""
    recommendation: NotRequired[Advice]
    """Absent for a stream whose kind is not `ab`."""
    moves: NotRequired[list[Move]]
    near: NotRequired[list[int]]
    """Which of the engine's deadlines are four fifths gone, if any."""
    spans: NotRequired[list[SpanState | None]]
    """With a deadline and rows that have times, how long each stage's rows have been coming."""
    events: NotRequired[Progress]
    feed: NotRequired[Feed]
    holds: NotRequired[list[list[Any]]]
    """Failed checks that no later data can mend, each as its code, metric and message."""
    copy: NotRequired[Copy]
    closed: NotRequired[Literal[True]]


class Moment(NamedTuple):
    """A test's numbers after one row."""

    t: int
    score: float
    """NaN while there is none."""
    running_max: float
    traced: Mapping[str, float]
    """The kind's `traced` quantities. To be packed, it holds just those, in their order."""

    @classmethod
    def of(cls, track: Track, traced: Sequence[str]) -> Self:
        """The moment after a track's last row."""
        score, own = track["score"], track["test"]
        quantities = {name: own[name] for name in traced}
        return cls(
            track["t"], math.nan if score is None else score, track["running_max"], quantities
        )

    @classmethod
    def unpack(cls, values: Sequence[Any], traced: Sequence[str]) -> Self:
        t, score, running_max, *quantities = values
        score = math.nan if score is None else score
        return cls(int(t), score, running_max, dict(zip(traced, quantities, strict=True)))

    @staticmethod
    def packed_size(traced: Sequence[str]) -> int:
        return 3 + len(traced)

    @staticmethod
    def time_of(packed: Sequence[Any]) -> int:
        return int(packed[0])

    def pack(self) -> list[float]:
        """As decisions and checkpoints store it."""
        return [float(self.t), self.score, self.running_max, *self.traced.values()]
