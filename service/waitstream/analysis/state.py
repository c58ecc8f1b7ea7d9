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


Fact = Literal["decided", "harm", "rare", "not_binary", "reversed", "short", "waited", "ended"]
"""Something about a goal or a guardrail that bears on the recommendation, and stays true."""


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
    changed_arms: Literal[True]
    """Some conflict was of a unit in two arms."""
    skipped: int
    problems: list[FeedProblem]
    latest: TroubledRequest
    units: str
    """A packed sample of the units' hashes."""
    suspect: RepeatedUnits
    typed_ids: list[str]
    """Whether ids have come as "binary" or "decimal", so that their texts are repeats too."""


class Copy(TypedDict):
    of: CopiedFrom
    request: NotRequired[str]
    """The digest by which a repeat of the request is known."""


class State(TypedDict):
    """What every engine's state has. An engine passes on the keys of other layers untouched."""

    rows: int
    events: NotRequired[Any]
    feed: NotRequired[Feed]
    copy: NotRequired[Copy]
    closed: NotRequired[Literal[True]]
    recommendation: NotRequired[Advice]
    """Without it, as in a state of the first release, no facts are followed."""


def is_suspect(state: Any, with_split: bool = True) -> bool:
    """Whether no guarantee holds, because of the feed or of a split alarm."""
    if (feed := state.get("feed")) and feed.get("suspect"):
        return True
    return with_split and state["split"] is not None and state["split"]["alarm_time"] is not None


class Monitored(TypedDict):
    """One test's progress and its decision."""

    track: Track
    decided: Decided | None
    facts: NotRequired[dict[Fact, int]]
    """For a goal or a guardrail, the row at which each became true."""
    harm: NotRequired[HarmState]
    span: NotRequired[list[int]]
    """The earliest and the latest time of its rows, until they span `not_before`."""


class StreamState(State, Monitored):
    split: SplitState | None


class ComparisonState(Monitored):
    lead: NotRequired[Direction | None]
    """Under `fdr`, the direction of the strongest evidence while it awaits discovery."""


class ExperimentState(State):
    """`rows`, `counts` and `split` are those of stage 0."""

    counts: list[int]
    split: SplitState
    comparisons: list[ComparisonState]
    later_rows: NotRequired[list[int]]
    """The rows that each stage after the first has scored."""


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
    def time_of(packed: Sequence[float]) -> int:
        return int(packed[0])

    def pack(self) -> list[float]:
        """As decisions and checkpoints store it."""
        return [float(self.t), self.score, self.running_max, *self.traced.values()]
