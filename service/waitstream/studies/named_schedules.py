"""The schedules that a study is asked to use, and the names that their series get."""

from collections.abc import Mapping
from itertools import count, permutations
from typing import Annotated, Any

from pydantic import (
    AfterValidator,
    BeforeValidator,
    Field,
    SerializerFunctionWrapHandler,
    ValidatorFunctionWrapHandler,
    WrapSerializer,
    WrapValidator,
)

from waitstream.stats.schedules import SCHEDULE_KINDS, Schedule, ScheduleKind, ScheduleSpec
from waitstream.stats.schedules.anchored import MOST_LEVELS
from waitstream.stats.spec import Name, Spec
from waitstream.studies.results import StudyResult

MOST_SCHEDULES = 12
NUMBER_AFTER_COLON = {
    "power": "epsilon",
    "fractional_dyadic": "rho",
    "log_corrected": "p",
    "anchored": "family_size",
}
ALWAYS_NUMBERED = ("power", "fractional_dyadic")


def _or_object(value: Any, validate: ValidatorFunctionWrapHandler) -> Any:
    return value if isinstance(value, Schedule) else validate(value)


def _dumped(value: Any, dump: SerializerFunctionWrapHandler) -> Any:
    return None if isinstance(value, Schedule) else dump(value)


class NamedSchedule(Spec):
    """A schedule's configuration or, from Python, a `Schedule` itself."""

    name: Name
    schedule: Annotated[ScheduleSpec, WrapValidator(_or_object), WrapSerializer(_dumped)]

    def build(self, alpha: float) -> Schedule:
        chosen: ScheduleKind | Schedule = self.schedule
        return chosen if isinstance(chosen, Schedule) else chosen.build(alpha)


def _from_text(text: str) -> dict[str, Any]:
    kind, colon, number = text.strip().partition(":")
    if not colon or kind not in SCHEDULE_KINDS:
        return {"kind": kind}
    if kind not in NUMBER_AFTER_COLON:
        raise ValueError(f"{kind} takes no number after a colon")
    try:
        return {"kind": kind, NUMBER_AFTER_COLON[kind]: float(number)}
    except ValueError:
        field = NUMBER_AFTER_COLON[kind]
        raise ValueError(f"what follows '{kind}:' must be a number, its {field}") from None


def _name_of(config: Mapping[str, Any]) -> str:
    kind = config.get("kind", "anchored")
    if not isinstance(kind, str) or kind not in SCHEDULE_KINDS:
        return "unknown"
    if field := NUMBER_AFTER_COLON.get(kind):
        default = SCHEDULE_KINDS[kind].model_fields[field].default
        number = config.get(field, default)
        if isinstance(number, int | float) and (number != default or kind in ALWAYS_NUMBERED):
            return f"{kind}:{number}".removesuffix(".0")[:128]
    return kind


def _named(value: Any) -> Any:
    """Take "power:0.5", a configuration or a `Schedule`, alone or as {"name", "schedule"}."""
    if isinstance(value, Schedule):
        return {"name": type(value).__name__, "schedule": value}
    if isinstance(value, ScheduleKind):
        value = value.model_dump()
    if isinstance(value, str):
        value = _from_text(value)
    if not isinstance(value, Mapping):
        return value
    if "schedule" not in value:
        return {"name": _name_of(value), "schedule": value}
    if isinstance(value["schedule"], str):
        return {**value, "schedule": _from_text(value["schedule"])}
    return value


def _distinct(schedules: list[NamedSchedule]) -> list[NamedSchedule]:
    """Refuse names that clash, given that a schedule's further series are named NAME/…"""
    for one, other in permutations(schedules, 2):
        if f"{other.name}/".startswith(f"{one.name}/"):
            raise ValueError(
                f"the names {one.name!r} and {other.name!r} clash; "
                'rename a schedule with {"name": ..., "schedule": ...}'
            )
    return schedules


def _few_levels(schedules: Any) -> Any:
    """Refuse too many listed levels before they are validated, which is what takes time."""
    levels = 0
    for item in schedules:
        config = item.get("schedule", item) if isinstance(item, Mapping) else None
        if isinstance(config, Mapping) and isinstance(config.get("levels"), list):
            levels += len(config["levels"])
    if levels > MOST_LEVELS:
        raise ValueError(f"these list {levels:,} levels, and the limit is {MOST_LEVELS:,} in all")
    return schedules


def listed(value: Any) -> Any:
    """A list as it is, and anything else as a list of one."""
    return value if isinstance(value, list | tuple) else [value]


OneSchedule = Annotated[
    NamedSchedule,
    BeforeValidator(_named),
    Field(validate_default=True, description='A name such as "power:0.5", or a configuration.'),
]
Schedules = Annotated[
    list[Annotated[NamedSchedule, BeforeValidator(_named)]],
    Field(
        min_length=1,
        max_length=MOST_SCHEDULES,
        validate_default=True,
        description='Names such as "power:0.5", or configurations.',
    ),
    BeforeValidator(_few_levels),
    BeforeValidator(listed),
    AfterValidator(_distinct),
]


def by_default(names: str | list[str]) -> Any:
    """A default for `OneSchedule` or `Schedules`, written as a user would write it."""
    return names


THE_SEVEN = by_default(
    [
        "dyadic",
        "power:0.5",
        "power:0.1",
        "log_corrected",
        "iterated_log",
        "weighted_dyadic",
        "fractional_dyadic:0.5",
    ]
)


def coloured_names(result: StudyResult) -> dict[str, int]:
    """Each schedule's place in the palette. The paper's seven keep theirs in every figure."""
    names = [named["name"] for named in result["params"]["schedules"]]
    fixed = {name: THE_SEVEN.index(name) for name in names if name in THE_SEVEN}
    free = (
        place for place in count(len(THE_SEVEN)) if place % MOST_SCHEDULES not in fixed.values()
    )
    return {name: fixed[name] if name in fixed else next(free) for name in names}
