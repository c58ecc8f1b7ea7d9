"""The base of every configuration, and the kinds of value that they share."""

from collections.abc import Mapping, Sequence
from typing import Annotated, Any, Literal, Self, Union

import numpy as np
from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    Strict,
    ValidationError,
)

from waitstream.errors import InvalidConfig, Problem
from waitstream.stats.fields import LARGEST_VALUE

MOST_ROWS = 10**12
SMALLEST_VALUE = 1 / LARGEST_VALUE


def _plain_text(name: str) -> str:
    if not name.strip():
        raise ValueError("a name cannot be blank")
    if any(letter < " " or "\x7f" <= letter <= "\x9f" for letter in name):
        raise ValueError("a name cannot hold control characters")
    return name


def _whole(value: Any) -> Any:
    """JSON writers differ on whether 25000 is written 25000.0, and numpy has ints of its own."""
    is_whole = isinstance(value, np.integer) or (isinstance(value, float) and value.is_integer())
    return int(value) if is_whole else value


def _rows(value: Any) -> Any:
    if isinstance(value, str):
        return value
    if hasattr(value, "isoformat"):  # A date, from Python.
        return value.isoformat()
    if type(value := _whole(value)) is not int or not 1 <= value <= MOST_ROWS:
        raise ValueError("must be a positive whole number of rows, such as 25000, up to 1e12")
    return value


def _moderate(value: float) -> float:
    if abs(value) > LARGEST_VALUE:
        raise ValueError(f"must be from {-LARGEST_VALUE:g} to {LARGEST_VALUE:g}")
    return value


def _not_tiny(value: float) -> float:
    if value < SMALLEST_VALUE:
        raise ValueError(f"must be at least {SMALLEST_VALUE:g}")
    return value


# Bounds stand before validators, or they would be missing from the JSON schema.
Finite = Annotated[float, Strict(), Field(allow_inf_nan=False)]
Number = Annotated[Finite, AfterValidator(_moderate)]
Positive = Annotated[Finite, Field(gt=0), AfterValidator(_moderate), AfterValidator(_not_tiny)]
Probability = Annotated[Finite, Field(gt=0, lt=1), AfterValidator(_not_tiny)]
WHOLE = BeforeValidator(_whole)
Count = Annotated[int, Strict(), Field(ge=1, le=MOST_ROWS), WHOLE]
RowsOrText = Annotated[Annotated[int, Field(ge=1, le=MOST_ROWS)] | str, BeforeValidator(_rows)]
Name = Annotated[str, Strict(), Field(min_length=1, max_length=128), AfterValidator(_plain_text)]
Alternative = Literal["two_sided", "greater", "less"]


def without_paused_arms(allocation: Any) -> Any:
    """An allocation without the arms whose weight is 0, if at least two others are left."""
    if not isinstance(allocation, Mapping):
        return allocation
    running = {
        arm: weight
        for arm, weight in allocation.items()
        if isinstance(weight, bool) or not (isinstance(weight, int | float) and weight == 0)
    }
    return running if len(running) >= 2 else allocation


class Spec(BaseModel):
    """A configuration: frozen, and without unknown fields."""

    model_config = ConfigDict(frozen=True, extra="forbid", defer_build=True)

    @classmethod
    def parse(cls, data: Any) -> Self:
        """Validate plain data. Raises `InvalidConfig`, which names each field at fault."""
        try:
            return cls.model_validate(data)
        except ValidationError as error:
            problems = [_problem(item, data) for item in error.errors(include_url=False)[:20]]
            raise InvalidConfig("; ".join(map(str, problems)), problems) from None

    def with_defaults(self, **defaults: Any) -> Self:
        """A copy in which these fields have other defaults. They are not validated."""
        unset = defaults.keys() - self.model_fields_set
        return self.model_copy(update={name: defaults[name] for name in unset})


def _problem(item: Mapping[str, Any], data: Any) -> Problem:
    message = item["msg"].removeprefix("Value error, ")
    if item["type"] == "extra_forbidden":
        message = "unknown field; remove it or check its spelling"
        if item["loc"][-1] == "deadline":
            message = "a deadline belongs in a `test` of kind `ab`, an experiment or a metric"
        elif item["loc"][-1] == "worthwhile":
            message = "it belongs in a metric, or at the top of a stream's configuration"
        elif item["loc"][-1] == "not_before":
            message = "it belongs at the top of the configuration"
    elif item["type"] == "union_tag_invalid":
        context = item["ctx"]
        message = f"unknown kind {context['tag'][:40]!r}; use one of {context['expected_tags']}"
    elif item["type"] in ("model_type", "model_attributes_type", "union_tag_not_found"):
        message = "must be an object"
    return Problem(message, _path(item["loc"], data) or None)


def _path(location: Sequence[str | int], data: Any) -> str:
    """The user's own path: pydantic's also has a step for the kind that it chose."""
    steps = []
    for depth, step in enumerate(location, 1):
        if isinstance(data, Mapping) and step in data:  # noqa: SIM114
            data = data[step]
        elif isinstance(data, list) and isinstance(step, int):
            data = data[step]
        elif depth < len(location) or (depth > 1 and step in _KIND_NAMES):
            continue
        steps.append(str(step)[:128])
    return ".".join(steps).encode(errors="replace").decode()


_KIND_NAMES: set[str] = set()


def kind_of(spec: type[Spec]) -> str:
    return str(spec.model_fields["kind"].default)


def one_of(kinds: Sequence[type[Spec]]) -> Any:
    """The type of a field that holds any of `kinds`. Without a `kind`, it is the first."""
    default = kind_of(kinds[0])
    _KIND_NAMES.update(map(kind_of, kinds))

    def with_kind(data: Any) -> Any:
        return {"kind": default, **data} if isinstance(data, Mapping) else data

    union = Union[tuple(kinds)]  # type: ignore[valid-type]  # noqa: UP007
    return Annotated[union, Field(discriminator="kind"), BeforeValidator(with_kind)]
