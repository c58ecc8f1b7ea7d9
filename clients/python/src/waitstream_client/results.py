"""The server's answers, under the names that its OpenAPI document gives them.

A newer server may add fields, which are kept in `raw`, and values of a status, which is why
those are plain strings.
"""

from datetime import datetime
from typing import Any

from ._parsing import Result


class Notice(Result):
    code: str
    message: str


class Problem(Result):
    """One thing that is wrong. `row` counts data rows from 1, and `line` a file's lines."""

    message: str
    field: str | None
    row: int | None
    line: int | None


class Guarantee(Result):
    """Each is `exact`, `asymptotic`, `caller`, or `suspect` if a warning says that none holds."""

    rejection: str
    effect: str | None


class Interval(Result):
    """An end is None where the interval is open or not known yet."""

    estimate: float | None
    lower: float | None
    upper: float | None


class Observed(Result):
    """The plain difference of the arms' means, and that over control's mean."""

    estimate: float | None
    relative: float | None


class Effect(Interval):
    """Treatment minus control, or a sample's mean minus the null's."""

    relative: Interval | None
    level: float
    observed: Observed | None
    """For an `ab` test. Unlike `estimate`, it does not depend on the order of the rows."""
    adjusted_for: str | None
    """`ramp` or `covariate`, where `estimate` and not `observed` is the one to read."""


class Arm(Result):
    n: int
    mean: float | None


class Split(Result):
    alarm: bool
    alarm_time: int | None
    totals_fit: bool | None
    """After an alarm, whether the totals now fit, so that the order of the rows is at fault."""


class Decision(Result):
    """The moment of the rejection. It never changes."""

    t: int
    at: datetime | None
    direction: str | None
    effect: Effect | None


class Deadline(Result):
    """The row by which a test spends most of its alpha. A comparison's counts its own rows."""

    n: int
    reached: bool
    effect: Effect | None
    """The effect at that row, which is kept. None before it, and for a whole experiment."""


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


class Reason(Result):
    code: str
    metric: str | None
    message: str


class ArmRecommendation(Result):
    action: str
    reasons: list[Reason]


class Since(Result):
    t: int
    at: datetime | None


class Change(Since):
    """A moment at which some arm's action changed."""

    action: str
    """The test's, after the change."""
    changed: dict[str, str]
    cause: str
    """`rows`, `close` or `feed`."""


class Recommendation(Result):
    """What to do about a test."""

    action: str
    """`broken`, `ship`, `review`, `continue`, `inconclusive`, `no_gain` or `roll_back`."""
    arm: str | None
    """The arm to ship, or the first to review or roll back."""
    since: Since
    summary: str
    arms: dict[str, ArmRecommendation]
    history: list[Change]


class _Evidence(Result):
    t: int
    score: float | None
    running_max: float
    e_value: float | None
    """None once it is too large for a float."""
    log_e_value: float | None
    base_e_value: float | None
    """exp(score), which rises and falls. None if the score is not the log of an e-process."""
    effect: Effect | None
    deadline: Deadline | None


class _FeedCounts(Result):
    accepted: int
    duplicates: int
    conflicts: int
    skipped: int


class TroubledRequest(_FeedCounts):
    at: datetime | None


class FeedView(_FeedCounts):
    """What became of the rows that were sent. A request of only duplicates is not counted."""

    problems: list[Problem]
    """The latest reasons for skipping rows, newest first."""
    latest: TroubledRequest | None
    """The latest request that had conflicts or skipped rows."""


class CopiedFrom(Result):
    id: str
    through: int
    without: int
    """The rows that were left out for their ids."""
    at: datetime


class _Stored(Result):
    id: str
    closed: bool
    created_at: datetime
    copied_from: CopiedFrom | None
    config: dict[str, Any]
    feed: FeedView
    warnings: list[Notice]
    headline: str
    """The result in one sentence."""
    summary: str
    """The headline, followed by the size of the effect and any caveats."""
    recommendation: Recommendation | None
    """None for a stream whose kind is not `ab`, and while a server is still upgrading the test."""


class _Judged(_Evidence):
    role: str
    """`goal`, `guardrail` or `info`."""
    verdict: str
    """`warming_up`, `undecided`, `better`, `worse`, `different`, `safe`, `harmed` or `suspect`."""
    harm: Harm | None
    safe_as_rare_at: int | None
    """The row at which a very rare guardrail was shown safe, during its warm-up."""


class StreamState(_Judged, _Stored):
    status: str
    """`warming_up`, `running` or `rejected`."""
    rejected: bool
    threshold: float | None
    threshold_time: int | None
    progress: float
    base_p_value: float | None
    guarantee: Guarantee
    binary: bool
    """Every outcome so far is 0 or 1, so means are rates."""
    arms: dict[str, Arm] | None
    split: Split | None
    decision: Decision | None


class Comparison(_Judged):
    """One treatment arm against control on one metric."""

    index: int
    arm: str
    metric: str
    segment: dict[str, str] | None
    """The field and the value that its rows have, if it does not take all."""
    discovered: bool
    discovered_at: int | None
    discovery: Decision | None
    alpha: float
    """It is discovered when its e-value reaches one over this."""
    threshold: float | None
    progress: float
    binary: bool
    arms: dict[str, Arm]
    guarantee: Guarantee
    warnings: list[Notice]
    headline: str
    summary: str


class ArmUnits(Result):
    exposed: int
    in_two_arms: int
    """Seen in another arm too. They stay in their first."""
    late: int


class MetricUnits(Result):
    waiting: int
    final_through: datetime | None
    """The first exposure of the last unit that was scored in order."""


class AllocationItem(Result):
    from_: datetime
    allocation: dict[str, float] | None


class EventsView(Result):
    """How an experiment's events stand."""

    experiment: str
    arms: dict[str, ArmUnits]
    metrics: dict[str, MetricUnits]
    last_event_at: datetime | None
    late_events: int
    allocations: list[AllocationItem]


class ExperimentState(_Stored):
    events: EventsView | None
    """None for an experiment that takes rows."""
    t: int
    counts: dict[str, int]
    deadline: Deadline | None
    split: Split
    comparisons: list[Comparison]


class EventReceipt(Result):
    """What became of some events."""

    accepted: int
    duplicates: int
    skipped: int
    problems: list[Problem]
    warnings: list[Notice]


class Receipt(EventReceipt):
    """What became of some observations. A duplicate has an earlier row's id, and the same row."""

    conflicts: int
    """Rows whose id came before, with another row. The first one stands."""


class StreamReceipt(Receipt):
    stream: StreamState


class ExperimentReceipt(Receipt):
    experiment: ExperimentState


class _Name(Result):
    name: str
    count: int
    last_time: datetime


class EventName(_Name):
    properties: dict[str, int]
    """How many of the events had each."""


class ExperimentName(_Name):
    arms: dict[str, int]
    """The exposures to each."""


class EventNames(Result):
    events: list[EventName]
    experiments: list[ExperimentName]


class UnitMetric(Result):
    scored: bool
    scored_at: datetime | None
    window_ends: datetime
    due_at: datetime | None
    """The earliest that the clock will score it. None if it is scored, or waits for `complete`."""


class UnitEvent(Result):
    event: str
    time: datetime
    arrived_at: datetime
    id: str | None
    unit: str | None
    anonymous_id: str | None
    properties: dict[str, Any]
    fields: list[str]
    """Those whose windows it is in."""


class UnitView(Result):
    """One unit of an experiment: why its numbers are what they are."""

    unit: str
    arm: str
    exposed_at: datetime
    left_out: bool
    in_two_arms: bool
    late: bool
    fields: dict[str, float]
    metrics: dict[str, UnitMetric]
    events: list[UnitEvent]


class Erasure(Result):
    units: int
    events: int
    rows: int
    """Scored rows that lost their id."""


class ThresholdItem(Result):
    alpha: float
    threshold: float | None
    rejected: bool
    threshold_time: int | None
    base_time: int | None


class LevelItem(Result):
    k: int
    alpha: float
    threshold: float
    log_weight: float | None
    fired_at: int | None


class HistoryPoint(_Evidence):
    n: int | None
    """A comparison's own rows so far. Its `t` counts the experiment's."""


class ScheduleItem(Result):
    kind: str
    description: str
    parameters: dict[str, Any]


class Profile(Result):
    log_w: list[float | None]
    rho: float
    budget: float
    threshold: float | None


class Duration(Result):
    n: int
    days: int | None


class DeadlinePlan(Duration):
    """The deadline that has the power asked for. `config` creates a stream with it."""

    mean_n: int
    config: dict[str, Any]


class Plan(Result):
    """How long a test will take. `config` creates a stream for it, without a deadline."""

    request: dict[str, Any]
    effect: float
    lift: float | None
    with_deadline: DeadlinePlan
    median: Duration
    p80: Duration
    fixed_horizon: Duration
    planned_n: int
    config: dict[str, Any]
    warnings: list[Notice]
    summary: str


class StudyItem(Result):
    name: str
    description: str
    parameters: dict[str, Any]


class Series(Result):
    name: str
    x: list[float | None]
    y: list[float | None]
    standard_error: list[float | None]


class Check(Result):
    name: str
    value: float | None
    target: float | None
    lower: float | None
    upper: float | None
    passed: bool


class StudyResult(Result):
    params: dict[str, Any]
    series: list[Series]
    checks: list[Check]
    figures: list[str]
    summary: str | None
    """A calibration's finding in one sentence, which says whose data it used."""


class SimulationSummary(Result):
    id: str
    study: str
    seed: int
    params: dict[str, Any]
    status: str
    """`queued`, `running`, `done`, `failed` or `cancelled`."""
    progress: float
    attempts: int
    passed: bool | None
    error: str | None
    created_at: datetime
    started_at: datetime | None
    finished_at: datetime | None


class Simulation(SimulationSummary):
    results: dict[str, StudyResult] | None
