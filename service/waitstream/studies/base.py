"""What every study is made of."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Annotated, ClassVar

import numpy as np
from pydantic import Field

from waitstream.stats.spec import Count, Spec
from waitstream.studies.charts import Chart
from waitstream.studies.results import Findings, StudyResult
from waitstream.studies.tallies import Tallies

MOST_PATHS = 10_000_000

PathCount = Annotated[Count, Field(ge=10, le=MOST_PATHS, description="Simulated paths.")]


@dataclass(frozen=True, kw_only=True)
class Simulation(ABC):
    """Independent paths, run in blocks. It is pickled and sent to a worker with each block."""

    stream: str
    """With the seed and a block's number, this alone decides the block's random numbers."""
    paths: int

    @property
    def block_size(self) -> int:
        """Paths to a task. It may depend on the parameters, but never on the workers."""
        return 1000

    @property
    @abstractmethod
    def cost(self) -> float:
        """The work of all paths, in steps: one step is about the time of one normal draw."""

    @property
    def kept(self) -> int:
        """How many numbers the tallies of all paths hold in `Samples`."""
        return 0

    @abstractmethod
    def run(self, rng: np.random.Generator, paths: int) -> Tallies:
        """Simulate one block."""

    def covers(self, other: "Simulation") -> bool:
        """Whether its tallies include all of `other`'s, so that `other` need not run."""
        return self is other


class Study(Spec, ABC):
    """A study's parameters, and what to do with them. Its docstring opens with its claim."""

    name: ClassVar[str]

    def simulations(self) -> Mapping[str, Simulation]:
        """What to simulate. This must be quick: it also prices a job before it is accepted."""
        return {}

    @abstractmethod
    def conclude(self, tallies: Mapping[str, Tallies]) -> Findings:
        """Series and checks, from the merged tallies of each of `simulations`."""

    @staticmethod
    @abstractmethod
    def charts(result: StudyResult) -> dict[str, Chart]:
        """The figures, from the result alone. Each name starts with the study's."""

    @classmethod
    def claim(cls) -> str:
        return " ".join((cls.__doc__ or "").split("\n\n")[0].split())
