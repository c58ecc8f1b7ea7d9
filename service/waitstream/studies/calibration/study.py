"""The calibration study: its parameters, series and checks."""

import math
from collections.abc import Mapping, Sequence
from functools import partial
from typing import Annotated, Any, ClassVar, Self

import numpy as np
from pydantic import BeforeValidator, Field, model_validator

from waitstream.analysis.config import StreamConfig
from waitstream.analysis.engines.build import build_engine
from waitstream.stats.fields import Floats, Ints
from waitstream.stats.scores import AB
from waitstream.stats.scores.two_arms import PLANNED_N
from waitstream.stats.spec import Count, Name, Number
from waitstream.studies.base import PathCount, PathSimulation, Study
from waitstream.studies.calibration import figures
from waitstream.studies.calibration.design import SimulatedTest, null_distribution, underlying_test
from waitstream.studies.calibration.figures import QUANTILES, STREAM, T_TEST, label, sentence
from waitstream.studies.calibration.populations import DistributionSpec, NamedPopulation, Outcomes
from waitstream.studies.calibration.trials import Trials, look_times
from waitstream.studies.charts import Chart
from waitstream.studies.named_schedules import NamedSchedule, Schedules, by_default, listed
from waitstream.studies.results import Findings, Series, StudyCheck, StudyResult, check, series
from waitstream.studies.tallies import Tallies

FALSE_FAILURE = 0.001
"""How often chance alone may fail the check of a rate that is exactly alpha."""
LONGEST_HORIZON = 10_000_000
HORIZON_IN_PLANS = 3
POINTS = 100
NULL = "null"
Changes = Annotated[list[Number], Field(max_length=8), BeforeValidator(listed)]


def _shares(name: str, x: Sequence[float] | Ints, shares: Floats, paths: int) -> Series:
    return series(name, x, shares, np.sqrt(shares * (1 - shares) / paths))


def decided_by(name: str, times: Floats, grid: Ints) -> Series:
    """The share of paths that have decided by each time."""
    shares = np.sort(times).searchsorted(grid, side="right") / len(times)
    return _shares(name, grid, shares, len(times))


def stopping_series(method: str, changes: Sequence[float], times: Floats) -> list[Series]:
    """Stopping times' quantiles, from a row of times a change. Past the horizon they are null."""
    paths = times.shape[1]
    found = [_shares(f"decided/{method}", changes, np.isfinite(times).mean(axis=1), paths)]
    for name, level in QUANTILES.items():
        error = math.sqrt(level * (1 - level) / paths)
        levels = np.clip([level - error, level, level + error], 0, 1)
        low, middle, high = np.quantile(times, levels, axis=1, method="inverted_cdf")
        with np.errstate(invalid="ignore"):
            found.append(series(f"{name}/{method}", changes, middle, (high - low) / 2))
    return found


def within_alpha(name: str, count: int, paths: int, alpha: float) -> StudyCheck:
    """A check that fails if a rate of alpha would hardly ever give so high a count."""
    from scipy.special import bdtrc

    most = int((bdtrc(np.arange(paths + 1), paths, alpha) <= FALSE_FAILURE).argmax())
    return check(name, count / paths, alpha, upper=most / paths)


class Calibration(Study):
    """On your own metric and configuration, false alarms stay within alpha; and this is how soon
    a real change is found, beside a peeked t-test and other schedules.
    """

    name: ClassVar[str] = "calibration"

    config: StreamConfig = Field(
        default_factory=StreamConfig,
        description="By default that of `stream` or `metric`, or else {}.",
    )
    distribution: DistributionSpec | None = Field(
        None, description="Of one unit's outcome. By default the test's null, or a rate of 10%."
    )
    stream: Name | None = Field(None, description="A stream whose outcomes are drawn again.")
    experiment: Name | None = Field(None, description="In place of `stream`, with a `metric`.")
    metric: Name | None = Field(None, description="The experiment's, if it has several.")
    arm: Name | None = Field(None, description="Its treatment arm; by default the first.")
    outcomes: Outcomes | None = Field(None, exclude=True, description="In place of a stream's.")
    lifts: Changes | None = Field(
        None,
        description="Up to 8 relative changes: 0.05 is +5%, and [] runs only A/A tests. By "
        "default the change that `planned_n` suits, and twice that.",
    )
    effects: Changes | None = Field(None, description="Absolute changes, in place of `lifts`.")
    paths: PathCount = Field(400, description="Runs for the null, and for each change.")
    horizon: Annotated[Count, Field(ge=10, le=LONGEST_HORIZON)] | None = Field(
        None, description="Units in a run. By default 3 × `planned_n`, and at least the deadline."
    )
    looks: Annotated[Count, Field(le=1000)] = Field(
        100, description="How often the t-test peeks, and totals or e-values are sent."
    )
    schedules: Schedules = by_default(["anchored", "log_corrected", "weighted_dyadic"])
    correlation: Annotated[Number, Field(ge=-1, le=1)] = Field(
        0.7, description="Of a named distribution with the test's covariate, if it has one."
    )

    @model_validator(mode="after")
    def _is_consistent(self) -> Self:
        if self.distribution is not None and self.outcomes is not None:
            raise ValueError("give a distribution, or real outcomes, but not both")
        if self.stream is not None and self.experiment is not None:
            raise ValueError("give a stream or an experiment, but not both")
        if (self.stream or self.experiment) and self.outcomes is None:
            raise ValueError(
                "only a server can read a stream or an experiment; give outcomes or a distribution"
            )
        if (self.metric or self.arm) and self.experiment is None:
            raise ValueError("a metric or an arm needs its experiment")
        if self.lifts is not None and self.effects is not None:
            raise ValueError("give lifts (relative) or effects (absolute), but not both")
        if any(item.name in (STREAM, T_TEST) or "/" in item.name for item in self.schedules):
            raise ValueError(f"a schedule's name cannot be {STREAM} or {T_TEST}, or hold a /")
        return self

    @model_validator(mode="after")
    def _fill_defaults(self) -> Self:
        """Fill in the defaults that depend on the test, so that the result shows them."""
        filled: dict[str, Any] = self.__dict__
        if isinstance(test := self.config.test, AB) and isinstance(test.deadline, str):
            # Simulated rows have no times, and come at the steady pace that was planned.
            rows = dict.fromkeys(("deadline", "planned_n"), test.planned_n or PLANNED_N)
            filled["config"] = self.config.model_copy(update={"test": test.model_copy(update=rows)})
        if self.distribution is None and self.outcomes is None:
            filled["distribution"] = null_distribution(self.config.test)
        design = self._design()
        if self.horizon is None:
            size = max(HORIZON_IN_PLANS * design.planned_n, design.deadline or 0, 200)
            filled["horizon"] = min(size, LONGEST_HORIZON)
        if design.deadline and "schedules" not in self.model_fields_set:
            # Each other schedule would cost as much again.
            own = self.config.schedule
            filled["schedules"] = [NamedSchedule(name=own.kind, schedule=own)]
        if self.lifts is None and self.effects is None:
            unit = abs(design.baseline) or 1.0
            rounded = {float(f"{effect / unit:.2g}") for effect in design.telling_effects()}
            possible = sorted(change for change in rounded if design.allows(change * unit))
            filled["lifts" if design.baseline else "effects"] = possible
        if self.lifts and not design.baseline:
            raise ValueError("a lift is a share of the baseline, which is 0; give effects")
        for name, effect in self._scenarios(design).items():
            if not design.allows(effect):
                low, high = design.change.reach
                raise ValueError(
                    f"{'the margin' if name == NULL else f'a change of {name}'} makes the mean "
                    f"{design.baseline + effect:g}, but it must be from {low:g} to {high:g}"
                )
        if len(self._scenarios(design)) <= len(self._changes):
            raise ValueError("the lifts or effects must differ from one another")
        return self

    @property
    def _simulated(self) -> StreamConfig:
        """The configuration without `above` and `floor`, which `_design` applies itself."""
        if not isinstance(self.config.test, AB):
            return self.config
        test = self.config.test.model_copy(update={"above": None, "floor": None})
        return self.config.model_copy(update={"test": test})

    def _design(self) -> SimulatedTest:
        test, given = underlying_test(build_engine(self._simulated).test), self.config.test
        fields = frozenset(field.name for field in test.fields)
        options = (given.above, given.floor) if isinstance(given, AB) else (None, None)
        if (outcomes := self.outcomes) is None:
            assert self.distribution is not None
            named = NamedPopulation(self.distribution, fields, self.correlation)
            if options == (None, None):
                return SimulatedTest.of(test, named)
            outcomes = Outcomes.sampled(named)
        return SimulatedTest.of(test, outcomes.as_scored(*options).resampled(fields))

    @property
    def _changes(self) -> list[float]:
        return self.lifts or self.effects or []

    def _scenarios(self, design: SimulatedTest) -> dict[str, float]:
        """The true effect of each set of runs."""
        relative = self.lifts is not None
        unit = abs(design.baseline) if relative else 1.0
        changed = {label(change, relative): change * unit for change in self._changes}
        return {NULL: design.null_effect, **changed}

    @property
    def _others(self) -> tuple[NamedSchedule, ...]:
        return tuple(item for item in self.schedules if item.schedule != self.config.schedule)

    def simulations(self) -> Mapping[str, PathSimulation]:
        design, horizon = self._design(), self.horizon or 0
        trials = partial(Trials, self._simulated, self._others, design, horizon, self.looks)
        return {
            name: trials(effect).simulation(f"calibration {name}", self.paths)
            for name, effect in self._scenarios(design).items()
        }

    def conclude(self, tallies: Mapping[str, Tallies]) -> Findings:
        grid = np.concatenate(([0], look_times(self.horizon or 0, POINTS)))
        if (deadline := self._design().deadline) and deadline < grid[-1]:
            grid = np.union1d(grid, deadline)
        times = {name: tally["times"].values for name, tally in tallies.items()}
        null = times.pop(NULL)
        for row, method in enumerate([STREAM, *(item.name for item in self._others), T_TEST]):
            yield decided_by(f"false_alarms/{method}", null[row], grid)
            for name, table in times.items():
                yield decided_by(f"power/{method}/{name}", table[row], grid)
            if times:
                by_change = np.array([table[row] for table in times.values()])
                yield from stopping_series(method, self._changes, by_change)
        yield from self._checks(tallies, int(np.isfinite(null[0]).sum()))

    def _checks(self, tallies: Mapping[str, Tallies], false_alarms: int) -> Findings:
        design, paths, alpha = self._design(), self.paths, self.config.alpha
        yield within_alpha("false alarms ≤ α", false_alarms, paths, alpha)
        # Without this, a test that never starts would pass for trustworthy.
        yield check("scoring starts by the horizon", tallies[NULL]["scored"] / paths, 1, lower=0.9)
        # A cap changes the true effect, by an amount that is not known here.
        errors = {
            "wrong_way": ("wrong direction", design.cap is None or not design.null_effect),
            "missed": ("the decision's interval misses the effect", design.cap is None),
        }
        for name in tallies if self.config.test.guarantee["effect"] else ():
            for key, (text, is_known) in errors.items():
                if name != NULL and is_known:
                    yield within_alpha(f"{name}: {text} ≤ α", tallies[name][key], paths, alpha)

    def summary(self, result: StudyResult) -> str:
        return sentence(result, None if self.outcomes is None else len(self.outcomes.value))

    @staticmethod
    def charts(result: StudyResult) -> dict[str, Chart]:
        return figures.charts(result)
