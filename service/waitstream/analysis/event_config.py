"""How an experiment makes its rows from events."""

from collections.abc import Iterable
from typing import Annotated, Literal, Self

from pydantic import AfterValidator, Field, Strict, model_validator

from waitstream.analysis.durations import Duration, microseconds
from waitstream.analysis.times import parse_time
from waitstream.stats.spec import Finite, Name, Spec

MOST_FIELDS = 200

PropertyValue = (
    Annotated[str, Strict(), Field(max_length=1000)] | Annotated[bool, Strict()] | int | Finite
)
PropertyValues = Annotated[list[PropertyValue], Field(min_length=1, max_length=1000)]


def _is_time(text: str) -> str:
    parse_time(text)
    return text


Time = Annotated[str, Strict(), Field(max_length=64), AfterValidator(_is_time)]


class EventField(Spec):
    """One number for each unit, from its events in a window after or before its first exposure."""

    event: Name
    aggregate: Literal["any", "count", "sum", "max"]
    property: Name | None = Field(None, description="What `sum` and `max` take.")
    where: dict[Name, PropertyValue | PropertyValues] = Field(
        {}, max_length=20, description="A value, or a list of values, for each property."
    )
    window: Duration | None = None
    delay: Duration | None = Field(None, description="From the exposure to the window's start.")
    lookback: Duration | None = Field(None, description="A window that ends at the exposure.")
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
        takes_property = self.aggregate in ("sum", "max")
        if takes_property and self.property is None:
            raise ValueError(f"`{self.aggregate}` needs the `property` that holds the number")
        if not takes_property and self.property is not None:
            raise ValueError(f"`{self.aggregate}` takes no `property`; to filter, use `where`")
        return self

    def is_binary(self) -> bool:
        return self.aggregate == "any"

    def span(self) -> tuple[int, int]:
        """Microseconds from the first exposure to the window's start, and to just past its end."""
        if self.lookback is not None:
            return -microseconds(self.lookback), 0
        delay = microseconds(self.delay or "0s")
        return delay, delay + microseconds(self.window or "0s")


class EventsConfig(Spec):
    """Which exposures enrol a unit, how long events may take, and how each field is made."""

    model_config = Spec.model_config | {"serialize_by_alias": True}

    fields: dict[Name, EventField] = Field(min_length=1, max_length=MOST_FIELDS)
    experiment: Name | None = Field(
        None, description="The name that exposures carry, if not the experiment's id."
    )
    assigned_by: Literal["unit", "anonymous_id"] = "unit"
    lateness: Duration | None = Field(
        "1h", description="How long events may take to arrive. With null, only `complete` scores."
    )
    start: Time | None = Field(
        None, alias="from", description="Exposures before this time are ignored."
    )

    def horizon(self, columns: Iterable[str]) -> int:
        """Microseconds from a first exposure until all these fields' windows have ended.

        It is at least 1, since exposures at the very moment of a unit's own may still come.
        """
        return max([1, *(self.fields[column].span()[1] for column in columns)])


class AllocationChange(Spec):
    """The split for first exposures from a time on."""

    start: Time = Field(alias="from")
    allocation: dict[Name, Finite] | None = Field(
        description="A weight for each arm, which may be 0. Null ends enrolment."
    )


class Completion(Spec):
    """The sender's word that all events before a time have been sent."""

    through: Time


class ErasureRequest(Spec):
    """The ids of units to erase: those of events, anonymous ones, or those of posted rows."""

    units: list[Annotated[str, Strict()] | Annotated[int, Strict()]] = Field(
        min_length=1, max_length=10_000
    )
