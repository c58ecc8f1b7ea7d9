"""The answers, as OpenAPI describes them."""

from typing import Annotated, Any, NotRequired

from pydantic import Field
from typing_extensions import TypedDict

from waitstream.analysis.config import ExperimentConfig, StreamConfig
from waitstream.analysis.presentation.event_views import EventsView
from waitstream.analysis.presentation.views import (
    CopiedFrom,
    ExperimentView,
    HistoryPoint,
    LevelItem,
    StreamView,
    ThresholdItem,
)
from waitstream.server.analyses.record import Closing
from waitstream.server.http.problems import ProblemItem
from waitstream.stats.results import DataWarning


class _Stored(TypedDict):
    id: str
    title: str | None
    hypothesis: str | None
    owner: str | None
    tags: list[str]
    closed: bool
    closing: Closing | None
    created_at: str
    copied_from: CopiedFrom | None


class StreamState(_Stored, StreamView):
    """How a stream stands."""

    config: StreamConfig  # type: ignore[misc]


class ExperimentState(_Stored, ExperimentView):
    """How an experiment stands."""

    config: ExperimentConfig  # type: ignore[misc]
    events: NotRequired[EventsView]
    revision: NotRequired[int]
    """With events, how many times it has been scored from its log."""
    revising: NotRequired[bool]


class RowReceipt(TypedDict):
    """What became of some observations. With `Prefer: return=minimal` it is the whole answer."""

    accepted: Annotated[int, Field(description="Rows that were stored and scored.")]
    duplicates: Annotated[int, Field(description="Rows whose id came before, with the same row.")]
    conflicts: Annotated[int, Field(description="Rows whose id came before, with another row.")]
    skipped: Annotated[int, Field(description="Rows that were left out.")]
    problems: Annotated[list[ProblemItem], Field(description="Why, for the first skipped rows.")]
    warnings: list[DataWarning]


class StreamReceipt(RowReceipt):
    """What became of some observations, and the state just after them."""

    stream: StreamState


class ExperimentReceipt(RowReceipt):
    """What became of some observations, and the state just after them."""

    experiment: ExperimentState


class EventReceipt(TypedDict):
    """What became of some events."""

    accepted: Annotated[int, Field(description="Events that were stored.")]
    replaced: Annotated[int, Field(description="Events whose id came before with other content.")]
    duplicates: Annotated[int, Field(description="Events that came before.")]
    skipped: Annotated[int, Field(description="Events that were left out.")]
    problems: Annotated[list[ProblemItem], Field(description="Why, for the first skipped ones.")]
    warnings: list[DataWarning]


class ReplacementReceipt(EventReceipt):
    """What became of some events, and of those whose place they took."""

    deleted: Annotated[int, Field(description="Stored events of the range that were not sent.")]


class Page(TypedDict):
    next: Annotated[str | None, Field(description="Pass it as `after` for more; null at the end.")]


class _CountedPage(Page):
    counts: Annotated[
        dict[str, int],
        Field(description="How many recommend each action for any arm, on all pages."),
    ]


class StreamPage(_CountedPage):
    items: list[StreamState]


class ExperimentPage(_CountedPage):
    items: list[ExperimentState]


class ObservationPage(Page):
    items: list[dict[str, Any]]


class ThresholdPage(Page):
    items: list[ThresholdItem]


class LevelPage(Page):
    items: list[LevelItem]


class HistoryPage(Page):
    items: list[HistoryPoint]
