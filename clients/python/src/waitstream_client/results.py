"""The server's answers. `make generate` writes this from its OpenAPI document.

A newer server may add fields, which are kept in `raw`, and values of a status, which is why
those are plain strings.
"""

from __future__ import annotations

from datetime import datetime
from typing import Any

from ._parsing import Result


class Access(Result):
    scope: str


class AllocationItem(Result):
    from_: datetime
    allocation: dict[str, float] | None


class Arm(Result):
    n: int
    mean: float | None


class ArmRecommendation(Result):
    action: str
    """`broken`, `ship`, `review`, `continue`, `inconclusive`, `no_gain`, `roll_back`."""
    reasons: list[Reason]


class ArmUnits(Result):
    exposed: int
    in_two_arms: int
    late: int


class Change(Result):
    """A moment at which the action of an arm or of the whole test changed."""

    t: int
    at: datetime | None
    action: str
    """`broken`, `ship`, `review`, `continue`, `inconclusive`, `no_gain`, `roll_back`."""
    changed: dict[str, str]
    cause: str
    """`rows`, `close`, `feed`, `revision`."""


class Check(Result):
    """One check on the data. A failed one holds any advice that rests on its metric."""

    code: str
    """`split_alarm`, `repeated_units`, `units_in_two_arms`, `id_conflicts`, `skipped_rows`,
    `field_unmatched`, `events_left_out`, `late_events`, `links_differ`, `source_unavailable`,
    `rows_depend_on_arm`, `metric_shifted`, `margin_too_wide`, `revising`, `edited`,
    `carried_over`.
    """
    status: str
    """`passed`, `failed`, `not_yet`."""
    metric: str | None
    message: str
    plain: str | None


class Closing(Result):
    """The decision with which a test was closed, beside the advice of that moment."""

    action: str
    """`ship`, `roll_back`, `no_gain`, `inconclusive`, `broken`."""
    arm: str | None
    note: str | None
    at: datetime
    by: str | None
    """The key's name, or else its id."""
    advice: Recommendation | None


class ColumnItem(Result):
    name: str
    type: str


class ColumnPreview(Result):
    name: str
    type: str
    """`number`, `time`, `text`."""
    values: list[ValueCount] | None
    empty: int
    arms: list[ValueCount] | None
    control: str | None


class Comparison(Result):
    """One treatment arm against control on one metric. `t` counts their rows that have it."""

    t: int
    score: float | None
    running_max: float
    e_value: float | None
    log_e_value: float | None
    base_e_value: float | None
    deadline: Deadline | None
    effect: Effect | None
    role: str
    """`goal`, `guardrail`, `info`."""
    verdict: str
    """`warming_up`, `undecided`, `better`, `worse`, `different`, `safe`, `harmed`, `suspect`."""
    label: str
    since_then: str | None
    """`faded`, `reversed`."""
    figure: Figure | None
    confidence: float
    harm: Harm | None
    safe_as_rare_at: int | None
    headline: str
    summary: str
    index: int
    arm: str
    metric: str
    segment: dict[str, str] | None
    discovered: bool
    discovered_at: int | None
    discovery: Decision | None
    threshold: float | None
    progress: float
    binary: bool
    arms: dict[str, Arm]
    guarantee: Guarantee
    warnings: list[DataWarning]
    added_later: bool | None
    alpha: float


class CopiedFrom(Result):
    """The test that a copy was made from."""

    id: str
    through: int
    without: int
    at: datetime


class DataWarning(Result):
    """A warning, with a code for programs and a message for people."""

    code: str
    message: str


class Deadline(Result):
    """The row by which a test spends most of its alpha. Rows are still taken after it."""

    n: int | None
    reached: bool
    effect: Effect | None


class DeadlinePlan(Result):
    """The deadline by which a test has the power asked for. It may be read after every row."""

    n: int
    days: int | None
    mean_n: int
    config: dict[str, Any]
    duration: str | None
    date: str | None


class Decision(Result):
    """The moment of the rejection. It never changes."""

    t: int
    at: datetime | None
    direction: str | None
    """`greater`, `less`."""
    effect: Effect | None


class Deletion(Result):
    """How many events were deleted, or in a dry run would be."""

    events: int
    dry_run: bool


class DeliveryItem(Result):
    """One message to one webhook."""

    n: int
    type: str
    subject: dict[str, str] | None
    """The `kind` and `id` of the test it is about."""
    status: str
    """`pending`, `delivered`, `failed`, `superseded`."""
    attempts: int
    created_at: datetime
    last_attempt_at: datetime | None
    next_attempt_at: datetime | None
    response_status: int | None
    error: str | None


class Duration(Result):
    """How long a test takes."""

    n: int
    days: int | None


class Edit(Result):
    """One change of the configuration, the split or the deadline."""

    at: datetime
    by: str | None
    changes: dict[str, Any]
    effect: str
    """`none`, `review`."""


class Effect(Result):
    """Treatment minus control, or a sample's mean minus the null's."""

    estimate: float | None
    lower: float | None
    upper: float | None
    relative: Interval | None
    level: float
    observed: Observed | None
    adjusted_for: str | None
    """`ramp`, `covariate`."""


class Erasure(Result):
    """An erasure, and what it has removed so far."""

    id: str
    status: str
    """`running`, `done`."""
    units: int
    events: int
    rows: int


class EventName(Result):
    name: str
    count: int
    last_time: datetime
    properties: dict[str, int]


class EventNames(Result):
    """The names that events and exposures have carried."""

    events: list[EventName]
    experiments: list[ExperimentName]


class EventReceipt(Result):
    """What became of some events."""

    accepted: int
    """Events that were stored."""
    replaced: int
    """Events whose id came before with other content."""
    duplicates: int
    """Events that came before."""
    skipped: int
    """Events that were left out."""
    problems: list[ProblemItem]
    """Why, for the first skipped ones."""
    warnings: list[DataWarning]


class EventsView(Result):
    """How an experiment's events stand."""

    experiment: str
    arms: dict[str, ArmUnits]
    metrics: dict[str, MetricUnits]
    so_far: dict[str, SoFar]
    last_event_at: datetime | None
    late_events: int
    allocations: list[AllocationItem]
    source: SourceView | None


class ExperimentChange(Result):
    """With events, any other part of the configuration too, as a JSON merge patch."""

    title: str | None
    hypothesis: str | None
    owner: str | None
    tags: list[str] | None
    deadline: Any
    """A number of rows, a date or a duration."""


class ExperimentName(Result):
    name: str
    count: int
    last_time: datetime
    arms: dict[str, int]


class ExperimentReceipt(Result):
    """What became of some observations, and the state just after them."""

    accepted: int
    """Rows that were stored and scored."""
    duplicates: int
    """Rows whose id came before, with the same row."""
    conflicts: int
    """Rows whose id came before, with another row."""
    skipped: int
    """Rows that were left out."""
    problems: list[ProblemItem]
    """Why, for the first skipped rows."""
    warnings: list[DataWarning]
    experiment: ExperimentState


class ExperimentState(Result):
    """How an experiment stands."""

    id: str
    title: str | None
    hypothesis: str | None
    owner: str | None
    tags: list[str]
    closed: bool
    closing: Closing | None
    created_at: datetime
    copied_from: CopiedFrom | None
    headline: str
    summary: str
    finding: str
    config: dict[str, Any]
    t: int
    counts: dict[str, int]
    deadline: WholeDeadline | None
    split: Split
    comparisons: list[Comparison]
    feed: FeedView
    checks: list[Check]
    warnings: list[DataWarning]
    recommendation: Recommendation
    events: EventsView | None
    revision: int | None
    revising: bool | None


class FeedProblem(Result):
    """A reason for which rows were skipped, and the first such row of the latest request."""

    message: str
    field: str | None
    row: int | None
    line: int | None


class FeedView(Result):
    """What became of the rows that were sent. A request of only duplicates is not counted."""

    accepted: int
    duplicates: int
    conflicts: int
    skipped: int
    problems: list[FeedProblem]
    latest: TroubledRequest | None
    first_file: dict[str, str] | None


class Figure(Result):
    """An effect as it is quoted: relative, unless its margin is in the outcome's units."""

    estimate: float
    lower: float | None
    upper: float | None
    margin: float
    text: str
    range: str | None
    margin_text: str | None


class Guarantee(Result):
    rejection: str
    """`exact`, `asymptotic`, `caller`, `suspect`."""
    effect: str | None
    """`exact`, `asymptotic`, `caller`, `suspect`."""


class Guess(Result):
    arm: str | None
    control: str | None
    value: str | None
    id: str | None


class Harm(Result):
    """The test that a guardrail is past its margin, or that a one-sided goal is worse."""

    harmed: bool
    decision: Decision | None
    score: float | None
    running_max: float
    e_value: float | None
    threshold: float
    progress: float
    alpha: float


class Health(Result):
    status: str


class HistoryPoint(Result):
    """For a comparison, `t` counts the experiment's rows."""

    t: int
    score: float | None
    running_max: float
    e_value: float | None
    log_e_value: float | None
    base_e_value: float | None
    deadline: Deadline | None
    effect: Effect | None
    n: int | None


class Interval(Result):
    """An end is null where the interval is open or not known yet."""

    estimate: float | None
    lower: float | None
    upper: float | None


class LeftOut(Result):
    """Why an exposed unit is not in the experiment."""

    code: str
    """`before_from`, `without_id`, `unknown_arm`, `after_close`, `not_taken_in`, `loaded_late`,
    `after_enrolment`, `joined`, `no_share`.
    """
    message: str


class LevelItem(Result):
    k: int
    alpha: float
    threshold: float
    log_weight: float | None
    fired_at: int | None


class MetricPreview(Result):
    mean: float
    sd: float
    """Of one unit, after any cap and before any covariate."""
    daily_units: float
    """New units a day that have a value."""
    units: int
    """How many the mean is of. Past 50,000, a sample."""
    first_entry_at: datetime
    last_entry_at: datetime
    plan: dict[str, Any] | None
    """For POST /v1/plans, with a `lift`. Null if all units are alike."""
    notes: list[str]


class MetricUnits(Result):
    waiting: int
    final_through: datetime | None


class Miss(Result):
    """Why an event does not count in a field that takes its name."""

    field: str
    code: str
    """`filter`, `before_window`, `after_window`, `other_unit`, `late`, `before_step`, `repeat`,
    `unusable`.
    """
    message: str


class MovedDeadline(Result):
    """One move of a deadline, after `t` rows."""

    t: int
    at: datetime | None
    deadline: Any


class NoticeItem(Result):
    """Something that happened to a stream or an experiment."""

    id: int
    type: str
    """`recommendation.changed`, `comparison.decided`, `deadline.near`, `data.stalled`."""
    timestamp: datetime
    data: dict[str, Any]
    """The test's `id`, `kind`, `recommendation` and `url`, and a `message`."""


class Observed(Result):
    """The plain difference of the arms' means, and that over control's mean."""

    estimate: float | None
    relative: float | None


class Plan(Result):
    request: dict[str, Any]
    effect: float
    lift: float | None
    with_deadline: DeadlinePlan
    median: Duration
    p80: Duration
    fixed_horizon: Duration
    planned_n: int
    config: dict[str, Any]
    warnings: list[DataWarning]
    summary: str


class Preview(Result):
    row_count: int
    columns: list[ColumnPreview]
    rows: list[list[str]]
    guess: Guess
    event_columns: dict[str, str]


class ProblemDetails(Result):
    """An error. `code` is for programs and `detail` for people."""

    type: str
    title: str
    status: int
    code: str
    detail: str
    errors: list[ProblemItem]
    remedies: list[Remedy] | None


class ProblemItem(Result):
    """One thing that is wrong. `row` counts a body's data rows from 1, and `line` its lines."""

    message: str
    field: str | None
    row: int | None
    line: int | None


class Profile(Result):
    log_w: list[float | None]
    """log W(x); null where W is 0."""
    rho: float
    budget: float
    threshold: float | None
    """The x at which W reaches 1/alpha; null if it never does."""


class Reason(Result):
    code: str
    """`suspect`, `ratio_undefined`, `early_harm`, `harmed`, `worse`, `better`, `safe`,
    `reversed`, `not_shown_safe`, `undecided`, `no_gain`, `not_before`, `closed`, `deadline`,
    `split_alarm`, `repeated_units`, `units_in_two_arms`, `id_conflicts`, `skipped_rows`,
    `field_unmatched`, `events_left_out`, `late_events`, `links_differ`, `source_unavailable`,
    `rows_depend_on_arm`, `metric_shifted`, `margin_too_wide`, `revising`, `edited`,
    `carried_over`.
    """
    metric: str | None
    message: str


class Recommendation(Result):
    """What to do about a test."""

    action: str
    """`broken`, `ship`, `review`, `continue`, `inconclusive`, `no_gain`, `roll_back`."""
    arm: str | None
    since: Since
    headline: str
    detail: str
    summary: str
    arms: dict[str, ArmRecommendation]
    history: list[Change]


class Remedy(Result):
    """A reading option that would settle a refusal. With no `value`, only the sender knows it."""

    option: str
    value: str | None


class ReplacementReceipt(Result):
    """What became of some events, and of those whose place they took."""

    accepted: int
    """Events that were stored."""
    replaced: int
    """Events whose id came before with other content."""
    duplicates: int
    """Events that came before."""
    skipped: int
    """Events that were left out."""
    problems: list[ProblemItem]
    """Why, for the first skipped ones."""
    warnings: list[DataWarning]
    deleted: int
    """Stored events of the range that were not sent."""


class Revision(Result):
    """One scoring of an experiment from its log."""

    number: int
    cause: str
    """`created`, `request`, `edit`, `late_events`, `restated_events`."""
    at: datetime
    status: str | None
    """`superseded`, `current`, `running`."""
    action: str | None
    """`broken`, `ship`, `review`, `continue`, `inconclusive`, `no_gain`, `roll_back`."""
    summary: str | None


class Revisions(Result):
    """An experiment's revisions and edits, oldest first."""

    items: list[Revision]
    edits: list[Edit]


class RowReceipt(Result):
    """What became of some observations. With `Prefer: return=minimal` it is the whole answer."""

    accepted: int
    """Rows that were stored and scored."""
    duplicates: int
    """Rows whose id came before, with the same row."""
    conflicts: int
    """Rows whose id came before, with another row."""
    skipped: int
    """Rows that were left out."""
    problems: list[ProblemItem]
    """Why, for the first skipped rows."""
    warnings: list[DataWarning]


class SavedMetric(Result):
    name: str
    description: str | None
    definition: dict[str, Any]
    """As it was saved. PUT takes it back."""
    updated_at: datetime


class ScheduleItem(Result):
    kind: str
    description: str
    parameters: dict[str, Any]
    """The JSON Schema of its object."""


class SdkReceipt(Result):
    """The answer to a batch, in a shape that all the supported SDKs accept as success."""

    success: bool
    results: dict[str, Any]


class Series(Result):
    """Three equally long lists. A standard error is 0 for an exact value, null if unknown."""

    name: str
    x: list[float | None]
    y: list[float | None]
    standard_error: list[float | None]


class Simulation(Result):
    """A job. Once it is done, `results` has each study's series, checks and figures' paths."""

    id: str
    study: str
    seed: int
    params: dict[str, Any]
    """As sent, less any `outcomes`."""
    status: str
    """`queued`, `running`, `done`, `failed`, `cancelled`."""
    progress: float
    """From 0 to 1. It starts again with an attempt."""
    attempts: int
    passed: bool | None
    """Whether every check passed, once done."""
    error: str | None
    """Why it failed."""
    created_at: datetime
    started_at: datetime | None
    finished_at: datetime | None
    results: dict[str, StudyResult] | None


class SimulationSummary(Result):
    """A job, without its results."""

    id: str
    study: str
    seed: int
    params: dict[str, Any]
    """As sent, less any `outcomes`."""
    status: str
    """`queued`, `running`, `done`, `failed`, `cancelled`."""
    progress: float
    """From 0 to 1. It starts again with an attempt."""
    attempts: int
    passed: bool | None
    """Whether every check passed, once done."""
    error: str | None
    """Why it failed."""
    created_at: datetime
    started_at: datetime | None
    finished_at: datetime | None


class Since(Result):
    t: int
    at: datetime | None


class SoFar(Result):
    """A metric over all exposed units, whether or not their windows have ended."""

    final: bool
    means: dict[str, float | None]


class SourceItem(Result):
    name: str
    engine: str


class SourceList(Result):
    """The sources that the server was started with."""

    items: list[SourceItem]


class SourceView(Result):
    """How an experiment stands with its warehouse."""

    name: str | None
    scored_through: datetime | None
    latest_exposure_at: datetime | None
    refreshed_at: datetime | None
    compared_at: datetime | None
    error: str | None
    sql: list[str]


class Split(Result):
    alarm: bool
    alarm_time: int | None
    totals_fit: bool | None
    latest: dict[str, float] | None


class StreamReceipt(Result):
    """What became of some observations, and the state just after them."""

    accepted: int
    """Rows that were stored and scored."""
    duplicates: int
    """Rows whose id came before, with the same row."""
    conflicts: int
    """Rows whose id came before, with another row."""
    skipped: int
    """Rows that were left out."""
    problems: list[ProblemItem]
    """Why, for the first skipped rows."""
    warnings: list[DataWarning]
    stream: StreamState


class StreamState(Result):
    """How a stream stands."""

    id: str
    title: str | None
    hypothesis: str | None
    owner: str | None
    tags: list[str]
    closed: bool
    closing: Closing | None
    created_at: datetime
    copied_from: CopiedFrom | None
    t: int
    score: float | None
    running_max: float
    e_value: float | None
    log_e_value: float | None
    base_e_value: float | None
    deadline: WholeDeadline | None
    effect: Effect | None
    role: str
    """`goal`, `guardrail`, `info`."""
    verdict: str
    """`warming_up`, `undecided`, `better`, `worse`, `different`, `safe`, `harmed`, `suspect`."""
    label: str
    since_then: str | None
    """`faded`, `reversed`."""
    figure: Figure | None
    confidence: float
    harm: Harm | None
    safe_as_rare_at: int | None
    headline: str
    summary: str
    config: dict[str, Any]
    threshold: float | None
    base_p_value: float | None
    status: str
    """`warming_up`, `running`, `rejected`."""
    rejected: bool
    threshold_time: int | None
    progress: float
    guarantee: Guarantee
    binary: bool
    arms: dict[str, Arm] | None
    split: Split | None
    decision: Decision | None
    feed: FeedView
    checks: list[Check]
    warnings: list[DataWarning]
    recommendation: Recommendation | None


class StudyCheck(Result):
    """A measured value beside the bound or the limit that the theory gives."""

    name: str
    value: float | None
    target: float | None
    lower: float | None
    upper: float | None
    passed: bool


class StudyItem(Result):
    name: str
    description: str
    parameters: dict[str, Any]
    """The JSON Schema of its `params`."""


class StudyResult(Result):
    params: dict[str, Any]
    series: list[Series]
    checks: list[StudyCheck]
    figures: list[str]
    summary: str | None


class TableItem(Result):
    name: str
    columns: list[ColumnItem]


class TableList(Result):
    """A source's tables and views, in order of name."""

    items: list[TableItem]


class ThresholdItem(Result):
    alpha: float
    threshold: float | None
    rejected: bool
    threshold_time: int | None
    base_time: int | None


class TroubledRequest(Result):
    accepted: int
    duplicates: int
    conflicts: int
    skipped: int
    at: datetime | None


class UnitEvent(Result):
    event: str
    time: datetime
    arrived_at: datetime | None
    id: str | None
    unit: str | None
    anonymous_id: str | None
    properties: dict[str, Any]
    fields: list[str]
    missed: list[Miss]


class UnitMetric(Result):
    scored: bool
    scored_at: datetime | None
    window_ends: datetime
    due_at: datetime | None


class UnitView(Result):
    """One unit of an experiment: why its numbers are what they are."""

    unit: str
    arm: str
    exposed_at: datetime
    left_out: bool
    reason: LeftOut | None
    in_two_arms: bool
    late: bool
    fields: dict[str, float | None]
    metrics: dict[str, UnitMetric]
    events: list[UnitEvent]


class ValueCount(Result):
    value: str
    count: int


class WebhookItem(Result):
    """A receiver of notices."""

    id: str
    url: str
    """Without a password, and for Slack without its path."""
    types: list[str]
    format: str
    disabled: bool
    """Its receiver answered 410. PUT enables it again."""
    paused_until: str | None
    """Its receiver asked for a rest."""
    created_at: datetime
    secret: str | None
    """Only in the answer that creates it."""


class WholeDeadline(Result):
    """The deadline of a stream or an experiment."""

    n: int | None
    reached: bool
    effect: Effect | None
    value: Any
    time: datetime | None
    last_window_closes: str | None
    moves: list[MovedDeadline]
