"""How an experiment makes its rows from events."""

from collections.abc import Collection, Mapping
from graphlib import CycleError, TopologicalSorter
from itertools import product
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, Discriminator, Field, Strict, Tag, model_validator

from waitstream.analysis.state import Allocation
from waitstream.analysis.times import DAY, SECOND, Duration, microseconds, parse_time
from waitstream.stats.spec import Finite, Name, Spec

MOST_FIELDS = 200
MOST_CHANGES = 200
MOST_TABLES = 20
MOST_STEPS = 10
"""Of a funnel, and of sums that take other sums."""

PropertyValue = (
    Annotated[str, Strict(), Field(max_length=1000)] | Annotated[bool, Strict()] | int | Finite
)
PropertyValues = Annotated[list[PropertyValue], Field(min_length=1, max_length=1000)]


def _is_time(text: str) -> str:
    parse_time(text)
    return text


Time = Annotated[str, Strict(), Field(max_length=64), AfterValidator(_is_time)]


class Condition(Spec):
    """What a property must be, where that is more than equal to a value."""

    model_config = Spec.model_config | {"serialize_by_alias": True}

    gt: Finite | None = None
    gte: Finite | None = None
    lt: Finite | None = None
    lte: Finite | None = None
    other_than: PropertyValue | PropertyValues | None = Field(None, alias="not")
    contains: Annotated[str, Strict(), Field(min_length=1, max_length=1000)] | None = None

    @model_validator(mode="after")
    def _can_be_met(self) -> Self:
        if all(value is None for value in vars(self).values()):
            raise ValueError("give `gt`, `gte`, `lt`, `lte`, `not` or `contains`")
        for low, high in product(("gt", "gte"), ("lt", "lte")):
            least, most = getattr(self, low), getattr(self, high)
            if least is None or most is None:
                continue
            if least > most or (least == most and (low, high) != ("gte", "lte")):
                raise ValueError(f"no number is both `{low}` {least:g} and `{high}` {most:g}")
        return self


def _kind_of_filter(given: Any) -> str:
    return "condition" if isinstance(given, Mapping | Condition) else "equal"


Filter = Annotated[
    Annotated[PropertyValue | PropertyValues, Tag("equal")]
    | Annotated[Condition, Tag("condition")],
    Discriminator(_kind_of_filter),
]
Where = Annotated[
    dict[Name, Filter],
    Field(max_length=20, description="A value, a list of values or a condition, by property."),
]


class EventField(Spec):
    """One number for each unit, from its events in a window after or before its first exposure."""

    event: Name
    aggregate: Literal[
        "any", "count", "days", "distinct", "sum", "max", "min", "mean", "first", "last"
    ]
    property: Name | None = Field(None, description="For all but `any`, `count` and `days`.")
    where: Where = {}  # noqa: RUF012
    window: Duration | None = None
    delay: Duration | None = Field(None, description="From the exposure to the window's start.")
    lookback: Duration | None = Field(None, description="A window that ends at the exposure.")
    once_per: Name | None = Field(
        None, description="A property. Of a unit's events that share its value, the first counts."
    )
    after: Name | None = Field(
        None, description="Another field. Only events from its first event on count."
    )
    may_be_absent: bool = Field(
        False, description="Its event may never have happened, and its property may be missing."
    )

    @model_validator(mode="after")
    def _is_complete(self) -> Self:
        if (self.window is None) == (self.lookback is None):
            raise ValueError('give either a `window` or a `lookback`, such as "7d"')
        if self.lookback is not None and self.delay is not None:
            raise ValueError("a `delay` goes with a `window`, not with a `lookback`")
        start, end = self.span()
        if start == end:
            raise ValueError("a window of no length holds no events")
        takes_property = self.aggregate not in ("any", "count", "days")
        if takes_property and self.property is None:
            raise ValueError(f"`{self.aggregate}` needs the `property` that it is taken of")
        if not takes_property and self.property is not None:
            raise ValueError(f"`{self.aggregate}` takes no `property`; to filter, use `where`")
        return self

    def span(self, grace: int = 0) -> tuple[int, int]:
        """Microseconds from the first exposure to the window's start, and to just past its end."""
        if self.lookback is not None:
            return -microseconds(self.lookback), -grace
        delay = microseconds(self.delay or "0s")
        return delay or -grace, delay + microseconds(self.window or "0s")

    def cuts_day(self, grace: int) -> bool:
        """Whether its window starts or its lookback ends within the day of the exposure."""
        return grace < DAY and microseconds(self.delay or "0s") < DAY

    def amount(self) -> str | None:
        """The property that must be a number, if any."""
        return None if self.aggregate == "distinct" else self.property

    def reads(self) -> list[str]:
        """The other fields that it needs."""
        return [] if self.after is None else [self.after]


class FieldSum(Spec):
    """A signed sum of other fields, such as net revenue."""

    sum_of: dict[Name, Annotated[Finite, Field(ge=-1e9, le=1e9)]] = Field(
        min_length=1, max_length=20, description="Each field's factor."
    )

    def reads(self) -> list[str]:
        return list(self.sum_of)


def _kind_of_field(given: Any) -> str:
    is_sum = isinstance(given, FieldSum) or (isinstance(given, Mapping) and "sum_of" in given)
    return "sum" if is_sum else "events"


AnyField = Annotated[
    Annotated[EventField, Tag("events")] | Annotated[FieldSum, Tag("sum")],
    Discriminator(_kind_of_field),
]


class Exposure(Spec):
    """The events that enrol a unit, if not those called `exposure`. They need an `arm`."""

    event: Name = "exposure"
    where: Where = {}  # noqa: RUF012


class AllocationChange(Spec):
    """The split for first exposures from a time on."""

    model_config = Spec.model_config | {"serialize_by_alias": True}

    start: Time = Field(alias="from")
    allocation: dict[Name, Finite] | None = Field(
        description="A weight for each arm, which may be 0. Null ends enrolment."
    )

    def declared(self) -> Allocation:
        return {"start": parse_time(self.start), "weights": self.allocation}


ColumnName = Annotated[str, Strict(), Field(max_length=255)]


class SourceTable(Spec):
    """Which column is which, where its name does not say so. "" says that there is none."""

    unit: ColumnName | None = None
    anonymous_id: ColumnName | None = None
    time: ColumnName | None = None
    event: ColumnName | None = None
    arm: ColumnName | None = None
    experiment: ColumnName | None = None
    id: ColumnName | None = None
    event_name: Name | None = Field(None, description="Of all its events, if not the table's.")
    time_zone: Name | None = Field(None, description="Of times that have none. By default UTC.")


class EventsConfig(Spec):
    """Which exposures enrol a unit, how long events may take, and how each field is made."""

    model_config = Spec.model_config | {"serialize_by_alias": True}

    fields: dict[Name, AnyField] = Field(min_length=1, max_length=MOST_FIELDS)
    experiment: Name | None = Field(
        None, description="The name that exposures carry, if not the experiment's id."
    )
    exposure: Exposure = Field(default_factory=Exposure)
    assigned_by: Literal["unit", "anonymous_id"] | Name = Field(
        "unit", description="What was randomised: `unit`, `anonymous_id`, or a property."
    )
    lateness: Duration | None = Field(
        "1h", description="How long events may take to arrive. With null, only `complete` scores."
    )
    grace: Duration = Field("10s", description="How long before an exposure its windows start.")
    start: Time | None = Field(
        None, alias="from", description="Exposures before this time are ignored."
    )
    allocations: list[AllocationChange] = Field(
        [], max_length=MOST_CHANGES, description="Changes of the split, such as a ramp."
    )
    source: Name | None = Field(None, description="A warehouse to read, in place of the log.")
    tables: dict[Name, SourceTable] = Field(
        {}, max_length=MOST_TABLES, description="The source's tables of exposures and outcomes."
    )
    refresh: Duration = Field("1h", description="How often the source is asked.")

    @model_validator(mode="after")
    def _can_be_read(self) -> Self:
        if self.source is not None and not self.tables:
            raise ValueError("name the `tables` of the `source` that hold exposures and outcomes")
        if microseconds(self.refresh) < SECOND:
            raise ValueError("`refresh` must be at least 1s")
        return self

    def declared(self) -> list[Allocation]:
        return sorted(
            (each.declared() for each in self.allocations), key=lambda each: each["start"]
        )

    @model_validator(mode="after")
    def _can_be_worked_out(self) -> Self:
        reads = {name: field.reads() for name, field in self.fields.items()}
        for name, others in reads.items():
            if unknown := [other for other in others if other not in reads]:
                raise ValueError(f"the field {name!r} reads {unknown[0]!r}, which is not a field")
        try:
            order = list(TopologicalSorter(reads).static_order())
        except CycleError as error:
            cycle = " → ".join(map(repr, reversed(error.args[1])))
            raise ValueError(f"these fields wait for each other: {cycle}") from None
        steps: dict[str, int] = {}
        for name in order:
            steps[name] = 1 + max((steps[other] for other in reads[name]), default=0)
            if steps[name] > MOST_STEPS:
                raise ValueError(f"the field {name!r} ends a chain of over {MOST_STEPS} fields")
            if isinstance(field := self.fields[name], EventField):
                self._check_window(name, field)
        return self

    def _check_window(self, name: str, field: EventField) -> None:
        start, end = field.span(microseconds(self.grace))
        if start >= end:
            raise ValueError(f"the `lookback` of the field {name!r} must be longer than `grace`")
        if field.after is None:
            return
        step = self.fields[field.after]
        if isinstance(step, FieldSum):
            raise ValueError(f"the field {name!r} comes `after` a sum, which has no events")
        if step.span()[0] >= field.span()[1]:
            raise ValueError(
                f"the window of the field {name!r} ends before that of {field.after!r} starts, so "
                "nothing can come `after` it"
            )

    def parts_of(self, columns: Collection[str]) -> dict[str, EventField]:
        """The fields of events from which these are made, in the configuration's order."""
        needed, unread = set(columns), list(columns)
        while unread:
            new = set(self.fields[unread.pop()].reads()) - needed
            needed, unread = needed | new, [*unread, *new]
        fields = self.fields.items()
        return {name: own for name, own in fields if name in needed and isinstance(own, EventField)}

    def is_binary(self, column: str) -> bool:
        field = self.fields[column]
        return isinstance(field, EventField) and field.aggregate == "any"

    def horizon(self, columns: Collection[str]) -> int:
        """Microseconds from a first exposure until all these fields' windows have ended.

        It is at least 1, since exposures at the very moment of a unit's own may still come.
        """
        return max([1, *(field.span()[1] for field in self.parts_of(columns).values())])


class Completion(Spec):
    """The sender's word that all events before a time have been sent."""

    through: Time


class DeletionRequest(Spec):
    """The events to delete: those that meet all that is given. `to` is outside the range."""

    ids: list[Annotated[str, Strict()] | Annotated[int, Strict()]] | None = Field(
        None, min_length=1, max_length=10_000
    )
    event: Annotated[str, Strict(), Field(min_length=1, max_length=128)] | None = None
    experiment: Annotated[str, Strict(), Field(min_length=1, max_length=128)] | None = None
    start: Time | None = Field(None, alias="from")
    end: Time | None = Field(None, alias="to")
    dry_run: Annotated[bool, Strict()] = False

    @model_validator(mode="after")
    def _is_bounded(self) -> Self:
        if self.ids is None and None in (self.event, self.start, self.end):
            raise ValueError("give `ids`, or all of `event`, `from` and `to`")
        if self.start and self.end and parse_time(self.start) >= parse_time(self.end):
            raise ValueError("`from` must be before `to`")
        return self


class ErasureRequest(Spec):
    """The ids of units to erase: those of events, anonymous ones, or those of posted rows."""

    units: list[Annotated[str, Strict()] | Annotated[int, Strict()]] = Field(
        min_length=1, max_length=10_000
    )
