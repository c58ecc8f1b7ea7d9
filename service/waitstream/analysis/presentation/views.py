"""The API's answers about streams and experiments. They never hold NaN or an infinity."""

from typing import Any, Literal, NotRequired

# Pydantic needs this TypedDict before Python 3.12.
from typing_extensions import TypedDict

from waitstream.stats.results import Arm, DataWarning, Direction, Effect, Guarantee

Role = Literal["goal", "guardrail", "info"]
Verdict = Literal[
    "warming_up", "undecided", "better", "worse", "different", "safe", "harmed", "suspect"
]
Action = Literal["broken", "ship", "review", "continue", "inconclusive", "no_gain", "roll_back"]
Cause = Literal["rows", "close", "feed", "revision"]
CheckCode = Literal[
    "split_alarm",
    "repeated_units",
    "units_in_two_arms",
    "id_conflicts",
    "skipped_rows",
    "field_unmatched",
    "events_left_out",
    "late_events",
    "links_differ",
    "source_unavailable",
    "rows_depend_on_arm",
    "metric_shifted",
    "margin_too_wide",
    "revising",
    "edited",
    "carried_over",
]
ReasonCode = Literal[
    "suspect",
    "ratio_undefined",
    "early_harm",
    "harmed",
    "worse",
    "better",
    "safe",
    "reversed",
    "not_shown_safe",
    "undecided",
    "no_gain",
    "not_before",
    "closed",
    "deadline",
    CheckCode,
]


class Check(TypedDict):
    """One check on the data. A failed one holds any advice that rests on its metric."""

    code: CheckCode
    status: Literal["passed", "failed", "not_yet"]
    metric: str | None
    """Null if it is about all of them."""
    message: str
    plain: NotRequired[str]
    """The message without the settings that it names for programs, if it names any."""


class Split(TypedDict):
    alarm: bool
    alarm_time: int | None
    totals_fit: NotRequired[bool]
    """After an alarm, whether the totals now fit the allocation, so that the order is at fault."""
    latest: NotRequired[dict[str, float]]
    """Each arm's share for the latest unit, if that is not the configured split."""


class Decision(TypedDict):
    """The moment of the rejection. It never changes."""

    t: int
    at: str | None
    direction: Direction | None
    effect: Effect | None


class Deadline(TypedDict):
    """The row by which a test spends most of its alpha. Rows are still taken after it."""

    n: int | None
    """For a comparison, this counts its own rows. Before a date it is a forecast, or null."""
    reached: bool
    effect: Effect | None
    """The effect at that row, which is kept. Null before it, and for a whole experiment."""


class MovedDeadline(TypedDict):
    """One move of a deadline, after `t` rows."""

    t: int
    at: str | None
    deadline: int | str


class WholeDeadline(Deadline):
    """The deadline of a stream or an experiment."""

    value: int | str
    """As it was configured, or last moved."""
    time: str | None
    """When a date or a duration ends. Units exposed from then on are past the deadline."""
    last_window_closes: str | None
    """With events, when the outcomes of the units before `time` are all final."""
    moves: list[MovedDeadline]


class Outlook(TypedDict):
    """For an undecided goal, the chance of a decision if its effect is as estimated now."""

    index: int
    arm: str
    metric: str | None
    chance: float | None
    """By the deadline. It is null during the warm-up."""
    chance_if_longer: float | None
    longer: int | str | None
    """The deadline that is half as long again; null if this one cannot be moved."""


class Harm(TypedDict):
    """The test that a guardrail is past its margin, or that a one-sided goal is worse."""

    harmed: bool
    decision: Decision | None
    score: float | None
    running_max: float
    e_value: float | None
    threshold: float
    progress: float
    alpha: float


class Reason(TypedDict):
    code: ReasonCode
    metric: str | None
    message: str


class ArmRecommendation(TypedDict):
    action: Action
    reasons: list[Reason]


class Since(TypedDict):
    t: int
    at: str | None


class Change(Since):
    """A moment at which the action of an arm or of the whole test changed."""

    action: Action
    """The test's, after the change."""
    changed: dict[str, Action]
    cause: Cause


class Recommendation(TypedDict):
    """What to do about a test."""

    action: Action
    arm: str | None
    """The arm to ship, or the first to review or roll back."""
    since: Since
    headline: str
    """What to do and the main reason, in at most 15 words and one figure."""
    detail: str
    summary: str
    """The headline, followed by the detail."""
    arms: dict[str, ArmRecommendation]
    history: list[Change]


class Figure(TypedDict):
    """An effect as it is quoted: relative, unless its margin is in the outcome's units."""

    estimate: float
    lower: float | None
    upper: float | None
    margin: float
    text: str
    range: str | None
    margin_text: str | None
    """These three are the estimate, the interval and the margin in words."""


class Judged(TypedDict):
    """What one test is for, and what it has shown."""

    role: Role
    verdict: Verdict
    label: str
    """The verdict in a few words."""
    since_then: Literal["faded", "reversed"] | None
    """Set if the present interval no longer says what the decision did."""
    figure: Figure | None
    """On all the data. Once harm is shown, its interval is that of the test for harm."""
    confidence: float
    """The level of all the test's intervals together, or with no correction of each alone."""
    harm: Harm | None
    safe_as_rare_at: int | None
    """The row at which a very rare guardrail was shown safe, during its warm-up."""


class Wording(TypedDict):
    headline: str
    """The result in one sentence."""
    summary: str
    """The headline, followed by the size of the effect and any caveats."""


class Evidence(TypedDict):
    """How one test stands after a row."""

    t: int
    score: float | None
    running_max: float
    e_value: float | None
    log_e_value: float | None
    base_e_value: float | None
    """exp(score), which rises and falls. Null if the score is not the log of an e-process."""
    deadline: Deadline | None
    effect: Effect | None


class FeedProblem(TypedDict):
    """A reason for which rows were skipped, and the first such row of the latest request."""

    message: str
    field: NotRequired[str]
    row: NotRequired[int]
    line: NotRequired[int]


class FeedCounts(TypedDict):
    accepted: int
    duplicates: int
    conflicts: int
    skipped: int


class TroubledRequest(FeedCounts):
    at: str | None


class FeedView(FeedCounts):
    """What became of the rows that were sent. A request of only duplicates is not counted."""

    problems: list[FeedProblem]
    """The latest reasons for skipping rows, newest first."""
    latest: TroubledRequest | None
    """The latest request that had conflicts or skipped rows."""
    first_file: dict[str, str] | None
    """The options with which its first file was read. Later files are read alike."""


class CopiedFrom(TypedDict):
    """The test that a copy was made from."""

    id: str
    through: int
    """The original's `t` up to which rows were copied."""
    without: int
    """The rows that were left out for their ids."""
    at: str


class StreamView(Evidence, Judged, Wording):
    deadline: WholeDeadline | None  # type: ignore[misc]
    config: dict[str, Any]
    threshold: float | None
    """The running max at which the stream rejects; null if its schedule never can."""
    base_p_value: float | None
    status: Literal["warming_up", "running", "rejected"]
    rejected: bool
    threshold_time: int | None
    progress: float
    guarantee: Guarantee
    binary: bool
    """Every outcome so far is 0 or 1, so means are rates."""
    arms: dict[str, Arm] | None
    split: Split | None
    decision: Decision | None
    feed: FeedView
    checks: list[Check]
    warnings: list[DataWarning]
    recommendation: Recommendation | None
    """Null unless the kind is `ab`."""


class Comparison(Evidence, Judged, Wording):
    """One treatment arm against control on one metric. `t` counts their rows that have it."""

    index: int
    arm: str
    metric: str
    segment: dict[str, str] | None
    """The field and the value that its rows have, if it does not take all."""
    discovered: bool
    discovered_at: int | None
    """Counts the experiment's rows, or with events its units in the order of exposure."""
    discovery: Decision | None
    threshold: float | None
    """The running max at which it is, or would now be, discovered."""
    progress: float
    binary: bool
    arms: dict[str, Arm]
    guarantee: Guarantee
    warnings: list[DataWarning]
    added_later: NotRequired[bool]
    """Present if an edit added its metric or segment after a look."""
    alpha: float
    """It is discovered when its e-value reaches one over this."""


class ExperimentView(Wording):
    finding: str
    """The summary without the advice."""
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


class ThresholdItem(TypedDict):
    alpha: float
    threshold: float | None
    """The running max at which M reaches 1/alpha; null if it never can."""
    rejected: bool
    threshold_time: int | None
    """When M first reached 1/alpha."""
    base_time: int | None
    """When the score first reached log(1/alpha)."""


class LevelItem(TypedDict):
    k: int
    alpha: float
    """0 where it is too small for a float; `threshold` is log(1/alpha)."""
    threshold: float
    log_weight: float | None
    fired_at: int | None


class HistoryPoint(Evidence):
    """For a comparison, `t` counts the experiment's rows."""

    n: NotRequired[int]
    """For a comparison, its own rows so far."""
