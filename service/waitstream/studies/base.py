"""The base class of studies, their simulations, and the parameters that they share."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Annotated, Any, ClassVar, TypeVar

import numpy as np
from pydantic import AfterValidator, BeforeValidator, Field
from pydantic.json_schema import SkipJsonSchema

from waitstream.stats.scores.one_sample import Gaussian
from waitstream.stats.spec import Count, Number, Probability, Spec
from waitstream.studies.charts import Chart
from waitstream.studies.named_schedules import NamedSchedule, listed
from waitstream.studies.results import Findings, StudyResult
from waitstream.studies.tallies import Tallies

MOST_STEPS_A_PATH = 100_000
MOST_PATHS = 10_000_000
BLOCK_PATHS = 1000

Horizon = Annotated[
    Count, Field(ge=10, le=MOST_STEPS_A_PATH, description="Observations on each path, T.")
]
Points = Annotated[Count, Field(ge=2, le=1000, description="About how many points a series has.")]
Mu = Annotated[Number, Field(ge=0.01, le=10, description="The alternative's mean; I = μ²/2.")]
Eta = Annotated[Probability, Field(description="E-power is the mean of log(η + (1−η)M) / t.")]
Alpha = Annotated[Probability, Field(description="The level at which `anchored` is anchored.")]
TestClass = Annotated[SkipJsonSchema[type[Gaussian]], Field(exclude=True)]
"""From Python only: a subclass of `Gaussian` to put through a study, made with `effect=mu`."""
Item = TypeVar("Item")
Delay = Annotated[Number, Field(ge=1, le=100)]
PathCount = Annotated[Count, Field(ge=10, le=MOST_PATHS, description="Simulated paths.")]


def _distinct_numbers(numbers: list[float]) -> list[float]:
    if len({f"{number:g}" for number in numbers}) < len(numbers):
        raise ValueError("the numbers must differ within their first six digits")
    return numbers


Several = Annotated[
    list[Item],
    Field(min_length=1, max_length=8),
    BeforeValidator(listed),
    AfterValidator(_distinct_numbers),
]


@dataclass(frozen=True)
class PathSimulation:
    """Independent paths, run in blocks. It is pickled and sent to a worker with each block."""

    stream: str
    """With the seed and a block's number, this alone decides the block's random numbers."""
    paths: int
    run: Callable[[np.random.Generator, int], Tallies]
    """Simulates a block of so many paths."""
    steps: float
    """The work of one path. A step is about the time of one normal draw."""
    kept: int = 0
    """How many numbers each path adds to the `Samples` in the tallies."""
    block_size: int = BLOCK_PATHS
    """It may depend on the parameters, but never on the workers."""
    settings: Any = None
    schedules: Sequence[NamedSchedule] = ()
    """Simulations with equal `settings` have the same paths, and tally them for each of these."""

    def covers(self, other: "PathSimulation") -> bool:
        """Whether its tallies include all of `other`'s, so that `other` need not run."""
        return self is other or (
            self.settings is not None
            and self.settings == other.settings
            and all(named in self.schedules for named in other.schedules)
        )


def building_steps(schedules: Sequence[NamedSchedule]) -> float:
    """Each path's share of the work of sending and building the schedules, once for each block."""
    levels = sum(len(getattr(named.schedule, "levels", ())) for named in schedules)
    families = sum(getattr(named.schedule, "family_size", 0) for named in schedules)
    return (1500.0 * levels + 20.0 * families) / BLOCK_PATHS


class Study(Spec, ABC):
    """A study's parameters, and what to do with them. Its docstring opens with its claim."""

    name: ClassVar[str]

    def simulations(self) -> Mapping[str, PathSimulation]:
        """What to simulate. This must be quick: it also prices a job before it is accepted."""
        return {}

    @abstractmethod
    def conclude(self, tallies: Mapping[str, Tallies]) -> Findings:
        """Yield the series and the checks, from the merged tallies of each of `simulations`."""

    @staticmethod
    @abstractmethod
    def charts(result: StudyResult) -> dict[str, Chart]:
        """The figures, from the result alone. Each name starts with the study's."""

    def summary(self, result: StudyResult) -> str | None:
        """The finding in one sentence, if the study's claim does not say it."""
        return None

    @classmethod
    def claim(cls) -> str:
        return " ".join((cls.__doc__ or "").split("\n\n")[0].split())
