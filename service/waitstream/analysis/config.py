"""The configurations of a stream and of an experiment. Neither changes once it is made."""

import math
from collections import Counter
from collections.abc import Sequence
from contextlib import suppress
from fractions import Fraction
from typing import Annotated, Any, Literal, NamedTuple, Self

from pydantic import AfterValidator, BeforeValidator, Field, field_validator, model_validator

from waitstream.analysis.event_config import MOST_CHANGES, EventsConfig
from waitstream.analysis.names import arm_key, fold_header
from waitstream.analysis.presentation.verdict import Better
from waitstream.analysis.presentation.views import Role
from waitstream.analysis.roles import GOOD_WAYS, Worthwhile, check_role, shape_of
from waitstream.analysis.state import Allocation
from waitstream.analysis.times import Duration, is_duration, microseconds, parse_time
from waitstream.errors import InvalidConfig
from waitstream.stats.schedules import Anchored, ScheduleSpec
from waitstream.stats.schedules.anchored import DEADLINE_SHARE
from waitstream.stats.scores import AB, TestSpec
from waitstream.stats.scores.ab import ABOptions
from waitstream.stats.scores.two_arms import SMALLEST_SHARE
from waitstream.stats.spec import (
    Finite,
    Name,
    Positive,
    Probability,
    RowsOrText,
    Spec,
    without_paused_arms,
)
from waitstream.stats.split import shares_of

MOST_ARMS = 50
MOST_COMPARISONS = 500
MOST_HORIZONS = 32
MOST_SEGMENTS = 50

EXPOSED_AT = "exposed_at"
"""The column that holds each unit's first exposure, in microseconds."""
ALL = "all"
"""The deadline that stands for the rows of a finished file."""

_METHOD = "Follows from the kind of test, so leave it out."
_NO_METHOD_1 = "method 1 has been replaced by a score with more power: leave out `method_version`"
_BETTER = "Which way is good. By default, the way that a one-sided test looks."
_REQUIRE_IDS = "Refuse rows that have no id, so that no unit can count twice."
_NOT_BEFORE = 'How long the rows must span before `ship`, such as "7d".'


def _settle(config: Spec, **values: Any) -> None:
    """Set fields that follow from others, while a frozen configuration is being validated."""
    vars(config).update(values)


def is_dated(deadline: int | str | None) -> bool:
    """Whether a deadline is a date or a duration."""
    return isinstance(deadline, str) and deadline != ALL


def _is_deadline(deadline: int | str) -> int | str:
    if isinstance(deadline, int) or deadline == ALL:
        return deadline
    with suppress(ValueError):
        read = microseconds if is_duration(deadline) else parse_time
        # 20270201 is an ISO date too, but more likely a number of rows that was put in quotes.
        if not deadline.isdigit() and len(deadline) <= 64 and read(deadline) > 0:
            return deadline
    raise ValueError(
        'must be a positive whole number of rows, a date such as "2027-02-01", a duration such as '
        '"14d", or "all"'
    )


DeadlineValue = Annotated[RowsOrText, AfterValidator(_is_deadline)]


class DeadlineMove(Spec):
    """A test's new deadline."""

    deadline: DeadlineValue = Field(description="A number of rows, a date or a duration.")


class StreamConfig(Spec):
    """One test, one schedule and the level at which the stream rejects."""

    test: TestSpec = Field(default_factory=AB)
    schedule: ScheduleSpec = Field(default_factory=Anchored)
    alpha: Probability = 0.05
    better: Better = Field("higher", description=_BETTER)
    worthwhile: Worthwhile | None = None
    not_before: Duration | None = Field(None, description=_NOT_BEFORE)
    method_version: Literal[1, 2] = Field(2, description=_METHOD)
    require_ids: bool = Field(False, description=_REQUIRE_IDS)

    @model_validator(mode="after")
    def _follows_the_deadline(self) -> Self:
        if isinstance(self.test, AB) and self.test.deadline is not None:
            rows = DeadlineMove.parse({"deadline": self.test.deadline}).deadline
            planned_n = rows if isinstance(rows, int) else None
            _settle(self, test=self.test.with_defaults(planned_n=planned_n))
            if isinstance(self.schedule, Anchored):
                _settle(self, schedule=self.schedule.with_defaults(share=DEADLINE_SHARE))
        return self

    @model_validator(mode="after")
    def _has_its_method(self) -> Self:
        if not isinstance(self.test, AB):
            _settle(self, method_version=1)
        elif self.method_version == 1:
            raise ValueError(_NO_METHOD_1)
        return self

    @model_validator(mode="after")
    def _is_consistent(self) -> Self:
        test, advised = self.test, (self.worthwhile, self.not_before) != (None, None)
        if not isinstance(test, AB):
            if advised:
                raise ValueError(
                    "`worthwhile` and `not_before` are for the recommendation, which only a test "
                    "of kind `ab` has; leave them out"
                )
        else:
            good = GOOD_WAYS.get(test.alternative, "higher")
            _settle(self, better=self.with_defaults(better=good).better)
            check_role(test, shape_of(test), self.better, self.worthwhile)
        return self


class Metric(ABOptions):
    """One outcome of an experiment. A guardrail is one-sided and has a margin."""

    name: Name
    value: Name | None = Field(None, description="The field that holds it, if not its name.")
    weight: Annotated[Finite, Field(ge=1e-6, le=1e6)] = 1.0
    better: Better = Field("higher", description=_BETTER)
    role: Role | None = Field(None, description="By default, what its side and margin imply.")
    worthwhile: Worthwhile | None = None
    deadline: DeadlineValue | None = Field(None, description="Its own, which cannot be moved.")

    @model_validator(mode="before")
    @classmethod
    def _is_written_out(cls, data: Any) -> Any:
        if isinstance(data, dict) and "use" in data:
            raise ValueError(
                "`use` takes a saved metric, which needs a server's experiment; here, write out "
                "the metric and its fields"
            )
        return data

    @model_validator(mode="after")
    def _is_consistent(self) -> Self:
        if self.role == "guardrail" and self.null_effect:
            side = "less" if self.null_effect > 0 else "greater"
            _settle(self, alternative=self.with_defaults(alternative=side).alternative)
        if self.role != "info":
            good = GOOD_WAYS.get(self.alternative, "higher")
            _settle(self, better=self.with_defaults(better=good).better)
        check_role(self, self.purpose, self.better, self.worthwhile)
        return self

    @property
    def purpose(self) -> Role:
        return self.role or shape_of(self)

    @property
    def column(self) -> str:
        return self.value or self.name

    @property
    def columns(self) -> dict[str, str]:
        """The experiment's field for each field of this metric's test."""
        named = {"value": self.column, "covariate": self.covariate, "denominator": self.denominator}
        return {field: column for field, column in named.items() if column is not None}


class Segment(NamedTuple):
    field: str
    value: str
    code: int
    """The value's position among the field's."""


class Contrast(NamedTuple):
    """One treatment arm against control, on one metric, in all rows or in a segment."""

    arm: int
    metric: Metric
    segment: Segment | None = None

    @property
    def role(self) -> Role:
        return self.metric.purpose if self.segment is None else "info"


def _as_text(value: Any) -> Any:
    return str(value).lower() if isinstance(value, int) else value


SegmentValues = Annotated[list[Annotated[Name, BeforeValidator(_as_text)]], Field(min_length=1)]


def share_column(arm: str) -> str:
    """The optional field that holds an arm's probability for a row."""
    return f"share_{arm}"


class ExperimentConfig(Spec):
    """Each treatment arm against control on each metric, with one correction over them all."""

    allocation: dict[Name, Positive] = Field(
        {"control": 1.0, "treatment": 1.0}, min_length=2, max_length=MOST_ARMS
    )
    control: Name = "control"
    metrics: list[Metric] = Field(min_length=1, max_length=MOST_COMPARISONS)
    correction: Literal["fwer", "fdr", "none"] = "fwer"
    alpha: Probability = 0.05
    method_version: Literal[1, 2] = Field(2, description=_METHOD)
    deadline: DeadlineValue | None = Field(
        None, description='Rows of all arms together, a date, a duration such as "14d", or "all".'
    )
    events: EventsConfig | None = Field(None, description="Makes the rows from events.")
    segments: dict[Name, SegmentValues] = Field(
        {}, description="For fields fixed before assignment, the values to compare each goal in."
    )
    not_before: Duration | None = Field(None, description=_NOT_BEFORE)
    require_ids: bool = Field(False, description=_REQUIRE_IDS)

    @property
    def goals(self) -> list[Metric]:
        return [metric for metric in self.metrics if metric.purpose == "goal"]

    def contrasts(self) -> list[Contrast]:
        """What each comparison compares: arm by arm and metric by metric, and then the segments."""
        arms = range(1, len(self.allocation))
        return [Contrast(arm, metric) for arm in arms for metric in self.metrics] + [
            Contrast(arm, goal, Segment(field, value, code))
            for arm in arms
            for goal in self.goals
            for field, values in self.segments.items()
            for code, value in enumerate(values)
        ]

    @property
    def arms(self) -> tuple[str, ...]:
        return (self.control, *(arm for arm in self.allocation if arm != self.control))

    def check_splits(self, changes: Sequence[Allocation]) -> None:
        """Raise `InvalidConfig` unless these changes of the split suit the arms."""
        if len(changes) > MOST_CHANGES:
            raise InvalidConfig(f"An experiment takes at most {MOST_CHANGES} changes of its split.")
        if len({change["start"] for change in changes}) < len(changes):
            raise InvalidConfig("Two changes of the split are `from` the same time.")
        for change in changes:
            if unknown := sorted({*(change["weights"] or ())} - {*self.arms}):
                raise InvalidConfig(
                    f"{unknown[0]!r} is not one of the arms, {list(self.arms)}. An arm that joins "
                    "later needs a weight above 0 in the first `allocation`, and the weight 0 in a "
                    "change from the start."
                )
            if change["weights"] is not None:
                shares_of(change["weights"], self.arms)

    def horizon(self, metric: Metric) -> int:
        """Microseconds from a first exposure until the metric's windows end; 1 without events."""
        return 1 if self.events is None else self.events.horizon(metric.columns.values())

    def deadline_of(self, metric: Metric) -> int | str | None:
        """A metric's deadline. A number counts the rows of all arms that it scores."""
        return metric.deadline or self.deadline

    def pair_share(self, arm: str) -> Fraction:
        """The share of the rows that are in control or in this arm."""
        # The weights as they were written, so that 0.1 + 0.2 cannot round the rows up.
        weights = {name: Fraction(str(weight)) for name, weight in self.allocation.items()}
        return (weights[self.control] + weights[arm]) / sum(weights.values())

    def test(self, arm: str, metric: Metric) -> AB:
        """The test of one treatment arm against control on one metric."""
        options = metric.model_dump(include=set(ABOptions.model_fields))
        options["deadline"] = deadline = self.deadline_of(metric)
        if isinstance(deadline, int):
            options["deadline"] = math.ceil(deadline * self.pair_share(arm))
            options["planned_n"] = metric.planned_n or options["deadline"]
        # The fields are checked here, and may have names that a stream reserves.
        return AB.model_construct(
            control=self.control,
            treatment=arm,
            allocation={name: self.allocation[name] for name in (self.control, arm)},
            **options,
        )

    @field_validator("method_version")
    @classmethod
    def _has_its_method(cls, version: int) -> int:
        if version == 1:
            raise ValueError(_NO_METHOD_1)
        return version

    @field_validator("allocation", mode="before")
    @classmethod
    def _leave_out_paused_arms(cls, allocation: Any) -> Any:
        return without_paused_arms(allocation)

    @model_validator(mode="after")
    def _arms_are_usable(self) -> Self:
        if self.control not in self.allocation:
            raise ValueError(
                f"control is {self.control!r}, but it must be one of the allocation's arms, "
                f"{list(self.allocation)}"
            )
        if min(shares_of(self.allocation, self.arms)) < SMALLEST_SHARE:
            raise ValueError(f"each arm needs at least {SMALLEST_SHARE:g} of the allocation")
        comparisons = (len(self.allocation) - 1) * len(self.metrics)
        if comparisons > MOST_COMPARISONS:
            raise ValueError(
                f"these arms and metrics make {comparisons:,} comparisons; "
                f"the limit is {MOST_COMPARISONS}"
            )
        return self

    @model_validator(mode="after")
    def _metrics_are_distinct(self) -> Self:
        name, count = Counter(metric.name for metric in self.metrics).most_common(1)[0]
        if count > 1:
            raise ValueError(f"two metrics are named {name!r}; to test a field twice, use `value`")
        taken = {"arm", "id", *(share_column(arm).lower() for arm in self.allocation)}
        if any(is_dated(self.deadline_of(metric)) for metric in self.metrics):
            taken.add(EXPOSED_AT)
        for metric in self.metrics:
            columns = list(metric.columns.values())
            if len(set(columns)) < len(columns):
                raise ValueError(f"metric {metric.name!r} cannot be adjusted by its own field")
            for column in columns:
                if column.strip().lower() in taken:
                    raise ValueError(f"{column!r} is a field of its own; use another name")
        return self

    @model_validator(mode="after")
    def _segments_are_usable(self) -> Self:
        if not self.segments:
            return self
        if not self.goals:
            raise ValueError("segments are compared on each goal, so add a metric that is a goal")
        count = sum(map(len, self.segments.values()))
        total = (len(self.allocation) - 1) * (len(self.metrics) + count * len(self.goals))
        if count > MOST_SEGMENTS or total > MOST_COMPARISONS:
            raise ValueError(
                f"these {count:,} segments make {total:,} comparisons; the limits are "
                f"{MOST_SEGMENTS} and {MOST_COMPARISONS}. List fewer values, or give some goals "
                'the "role": "info"'
            )
        names = ["arm", "id", EXPOSED_AT, *map(share_column, self.allocation)]
        names += [column for metric in self.metrics for column in metric.columns.values()]
        taken = set(map(fold_header, [*names, *(self.events.fields if self.events else ())]))
        for field, values in self.segments.items():
            if fold_header(field) in taken:
                raise ValueError(
                    f"{field!r} is another field; a segment needs one of its own, which is fixed "
                    "before assignment"
                )
            taken.add(fold_header(field))
            if len(set(map(arm_key, values))) < len(values):
                raise ValueError(f"the segments of {field!r} repeat a value; list each once")
        return self

    @model_validator(mode="after")
    def _follows_the_deadlines(self) -> Self:
        metrics = []
        for metric in self.metrics:
            if self.deadline_of(metric) is not None:
                metric = metric.with_defaults(planned_n=None)
            elif metric.planned_n is None:
                raise ValueError(
                    f"metric {metric.name!r} has no deadline, so `planned_n` cannot be null"
                )
            metrics.append(metric)
        _settle(self, metrics=metrics)
        return self

    @model_validator(mode="after")
    def _events_make_the_fields(self) -> Self:
        if self.events is None:
            return self
        self.check_splits(self.events.declared())
        fields = self.events.fields
        taken = {"arm", "id", EXPOSED_AT, *(share_column(arm).lower() for arm in self.allocation)}
        for column in fields:
            if column.strip().lower() in taken:
                raise ValueError(f"{column!r} is a field of its own; use another name")
        for metric in self.metrics:
            for column in metric.columns.values():
                if column not in fields:
                    raise ValueError(
                        f"metric {metric.name!r} reads the field {column!r}, "
                        "which `events.fields` does not define"
                    )
            parts = self.events.parts_of([metric.covariate] if metric.covariate else [])
            if any(field.lookback is None for field in parts.values()):
                raise ValueError(
                    f"the covariate {metric.covariate!r} must be a `lookback` field, "
                    "so that treatment cannot affect it"
                )
        horizons = len({self.horizon(metric) for metric in self.metrics})
        if horizons > MOST_HORIZONS:
            raise ValueError(
                f"the metrics' windows end at {horizons} different times after exposure; "
                f"the limit is {MOST_HORIZONS}"
            )
        return self
