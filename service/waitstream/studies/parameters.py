"""The parameters that several studies share, with their limits."""

from typing import Annotated, TypeVar

from pydantic import AfterValidator, BeforeValidator, Field
from pydantic.json_schema import SkipJsonSchema

from waitstream.stats.scores.gaussian import Gaussian
from waitstream.stats.spec import Count, Number, Probability
from waitstream.studies.named_schedules import listed

MOST_STEPS_A_PATH = 100_000

Horizon = Annotated[
    Count, Field(ge=10, le=MOST_STEPS_A_PATH, description="Observations on each path, T.")
]
Points = Annotated[Count, Field(ge=2, le=1000, description="About how many points a series has.")]
Mu = Annotated[Number, Field(ge=0.01, le=10, description="The alternative's mean; I = μ²/2.")]
Eta = Annotated[Probability, Field(description="E-power is the mean of log(η + (1−η)M) / t.")]
Alpha = Annotated[Probability, Field(description="The level at which `anchored` is anchored.")]
TestClass = Annotated[SkipJsonSchema[type[Gaussian]], Field(exclude=True)]
"""From Python only: a subclass of `Gaussian` to put through a study, made with `effect=mu`."""


def _distinct(numbers: list[float]) -> list[float]:
    if len({f"{number:g}" for number in numbers}) < len(numbers):
        raise ValueError("the numbers must differ within their first six digits")
    return numbers


Item = TypeVar("Item")
Several = Annotated[
    list[Item],
    Field(min_length=1, max_length=8),
    BeforeValidator(listed),
    AfterValidator(_distinct),
]
Delay = Annotated[Number, Field(ge=1, le=100)]
