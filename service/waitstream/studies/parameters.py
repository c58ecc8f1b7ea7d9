"""The parameters that several studies share, with their limits."""

from typing import Annotated

from pydantic import Field

from waitstream.core.spec import Count, Number, Probability

MOST_STEPS_A_PATH = 100_000

Horizon = Annotated[
    Count, Field(ge=10, le=MOST_STEPS_A_PATH, description="Observations on each path, T.")
]
Points = Annotated[Count, Field(ge=2, le=1000, description="About how many points a series has.")]
Mu = Annotated[Number, Field(ge=0.01, le=10, description="The alternative's mean; I = μ²/2.")]
Eta = Annotated[Probability, Field(description="E-power is the mean of log(η + (1−η)M) / t.")]
Alpha = Annotated[Probability, Field(description="The level at which `anchored` is anchored.")]
