"""What a test reports: effects, intervals, guarantees and warnings. None holds NaN or infinity."""

from typing import Literal, NotRequired

# Pydantic needs this TypedDict before Python 3.12.
from typing_extensions import TypedDict

Strength = Literal["exact", "asymptotic", "caller", "suspect"]
Direction = Literal["greater", "less"]


class DataWarning(TypedDict):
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


class Observed(TypedDict):
    """The plain difference of the arms' means, and that over control's mean."""

    estimate: float | None
    relative: float | None


class Effect(Interval):
    """Treatment minus control, or a sample's mean minus the null's."""

    relative: Interval | None
    level: float
    """The confidence level at which the interval holds, at all times together."""
    observed: NotRequired[Observed]
    """For an `ab` test. Unlike `estimate`, it does not depend on the order of the rows."""
    adjusted_for: NotRequired[Literal["ramp", "covariate"] | None]
    """For an `ab` test, why `estimate` and not `observed` is the one to read, if it is."""


class Arm(TypedDict):
    n: int
    mean: float | None
