"""The API's answers about streams and experiments. They never hold NaN or an infinity."""

from typing import Any, Literal, NotRequired

# Pydantic needs this TypedDict before Python 3.12.
from typing_extensions import TypedDict

Strength = Literal["exact", "asymptotic", "caller", "suspect"]
Direction = Literal["greater", "less"]
Role = Literal["goal", "guardrail"]
Verdict = Literal[
    "warming_up", "undecided", "better", "worse", "different", "safe", "harmed", "suspect"
]


class Notice(TypedDict):
    """A warning, with a code for programs and a message for people."""

    code: str
    message: str


class Guarantee(TypedDict):
    rejection: Strength
    effect: Strength | None


class Interval(TypedDict):
    """An end is null where the interval is open or not known yet."""

    estimate: float | None
    lower: float | None
    upper: float | None


class Effect(Interval):
    """Treatment minus control, or a sample's mean minus the null's."""

    relative: Interval | None
    level: float
    """The confidence level at which the interval holds, at all times together."""


class Arm(TypedDict):
    n: int
    mean: float | None


class Split(TypedDict):
    alarm: bool
    alarm_time: int | None


class Decision(TypedDict):
    """The moment of the rejection. It never changes."""

    t: int
    at: str | None
    direction: Direction | None
    effect: Effect | None


class Wording(TypedDict):
    headline: str
    """The result in one sentence."""
    summary: str
    """The headline, followed by the size of the effect and any caveats."""


class StreamView(Wording):
    config: dict[str, Any]
    t: int
    score: float | None
    running_max: float
    threshold: float | None
    """The running max at which the stream rejects; null if its schedule never can."""
    e_value: float | None
    log_e_value: float | None
    base_p_value: float | None
    status: Literal["warming_up", "running", "rejected"]
    rejected: bool
    threshold_time: int | None
    progress: float
    guarantee: Guarantee
    binary: bool
    """Every outcome so far is 0 or 1, so means are rates."""
    arms: dict[str, Arm] | None
    effect: Effect | None
    split: Split | None
    decision: Decision | None
    warnings: list[Notice]
    role: Role
    verdict: Verdict


class Comparison(Wording):
    """One treatment arm against control on one metric."""

    index: int
    arm: str
    metric: str
    t: int
    """The rows of its two arms that have this metric."""
    discovered: bool
    discovered_at: int | None
    """Counts the experiment's rows, or with events its units in the order of exposure."""
    discovery: Decision | None
    score: float | None
    running_max: float
    threshold: float | None
    """The running max at which it is, or would now be, discovered."""
    progress: float
    e_value: float | None
    log_e_value: float | None
    binary: bool
    arms: dict[str, Arm]
    effect: Effect | None
    guarantee: Guarantee
    warnings: list[Notice]
    role: Role
    verdict: Verdict
    alpha: float
    """It is discovered when its e-value reaches one over this."""


class ExperimentView(Wording):
    config: dict[str, Any]
    t: int
    counts: dict[str, int]
    split: Split
    comparisons: list[Comparison]
    warnings: list[Notice]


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


class HistoryPoint(TypedDict):
    t: int
    """For a comparison, this counts the experiment's rows."""
    score: float | None
    running_max: float
    e_value: float | None
    log_e_value: float | None
    effect: Effect | None
    n: NotRequired[int]
    """For a comparison, its own rows so far."""
