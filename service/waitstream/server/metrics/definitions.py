"""What a saved metric is, and how `use` copies one into an experiment's configuration."""

import json
from collections.abc import Iterator, Mapping
from contextlib import suppress
from typing import Any

from pydantic import Field, TypeAdapter, ValidationError

from waitstream.analysis.config import ExperimentConfig, Metric
from waitstream.analysis.edits import merged
from waitstream.analysis.event_config import MOST_FIELDS, AnyField, EventsConfig
from waitstream.errors import InvalidConfig
from waitstream.intake.wording import quote
from waitstream.stats.spec import Name
from waitstream.store import saved_metrics
from waitstream.store.database import Connection

Definitions = dict[str, dict[str, Any]]
"""Saved metrics by name, as they were written."""

_FIELD: TypeAdapter[Any] = TypeAdapter(AnyField)
_NAME: TypeAdapter[str] = TypeAdapter(Name)


class MetricDefinition(Metric):
    """A metric, with the fields that it is made from."""

    name: Name = Field("", description="By default, the name that it is saved under.")
    description: str | None = Field(None, max_length=2000)
    fields: dict[Name, AnyField] = Field(min_length=1, max_length=MOST_FIELDS)


class UsedMetric(Metric):
    """A saved metric. Whatever else is given overrides it, as a JSON merge patch."""

    use: Name
    name: Name = Field("", description="By default, that of the saved metric.")
    fields: dict[Name, dict[str, Any]] = Field({}, description="Changes of its fields.")


class EventsOfNewExperiment(EventsConfig):
    """As `EventsConfig`, but saved metrics may bring all the fields."""

    fields: dict[Name, AnyField] = Field({}, max_length=MOST_FIELDS)


def alone(definition: Any, name: str, **events: Any) -> ExperimentConfig:
    """An experiment that has only this metric. Raises `InvalidConfig` if there can be none."""
    MetricDefinition.parse(definition)
    events = {"fields": definition["fields"], **events}
    EventsConfig.parse(events)  # So that a message has the path that the user wrote.
    return ExperimentConfig.parse({"events": events, "metrics": [_as_metric(definition, name)]})


def _as_metric(definition: Mapping[str, Any], name: str) -> dict[str, Any]:
    """A definition with only one field needs no `value`."""
    metric = {key: definition[key] for key in definition if key not in ("fields", "description")}
    metric, fields = {"name": name, **metric}, list(definition["fields"])
    if len(fields) == 1 and fields != [metric["name"]] and not metric.get("value"):
        metric["value"] = fields[0]
    return metric


def overridden(saved: Mapping[str, Any], used: Mapping[str, Any]) -> dict[str, Any]:
    """A saved definition with the overrides beside its `use`."""
    metric = _as_metric(saved, used["use"])
    if "name" in used:
        metric["value"] = metric.get("value") or metric["name"]
    # The saved side or margin may be all that says so, and an override can take those away.
    if Metric.parse(metric).better == "lower":
        metric["better"] = "lower"
    overrides = {key: used[key] for key in used if key != "use"}
    result: dict[str, Any] = merged({**metric, "fields": saved["fields"]}, overrides)
    return result


def look_up(connection: Connection, name: Any, place: str) -> dict[str, Any]:
    """The saved definition that a `use` names. `place` is where that stands in the request."""
    with suppress(ValidationError):
        if stored := saved_metrics.find(connection, _NAME.validate_python(name)):
            return dict(json.loads(stored.definition))
    fault = f"no metric is saved as {quote(str(name))}; GET /v1/metrics lists them"
    raise InvalidConfig.at(place, fault)


def uses_saved(config: Any) -> bool:
    return any(_uses(config))


def _uses(config: Any) -> Iterator[tuple[int, dict[str, Any]]]:
    metrics = config.get("metrics") if isinstance(config, dict) else None
    for place, metric in enumerate(metrics if isinstance(metrics, list) else ()):
        if isinstance(metric, dict) and "use" in metric:
            yield place, metric


def with_saved(
    connection: Connection, config: Any, copies: Definitions, *, is_edit: bool = False
) -> tuple[Any, Definitions]:
    """The configuration with each `use` written out, and the experiment's copies after that.

    A metric that is among its `copies` is not looked up again. In an edit, the fields that such a
    metric brought stand as the experiment now has them.
    """
    if not uses_saved(config):
        return config, copies
    events = {} if config.get("events") is None else config["events"]
    if not (isinstance(events, dict) and isinstance(own := events.get("fields", {}), dict)):
        raise InvalidConfig.at("events", "must be an object, as must its `fields`")
    metrics, taken = list(config["metrics"]), dict(copies)
    brought: dict[str, tuple[str, Any]] = {}
    for place, used in _uses(config):
        name, at = used["use"], f"metrics.{place}"
        is_copied = isinstance(name, str) and name in copies
        saved = taken[name] = copies[name] if is_copied else look_up(connection, name, f"{at}.use")
        kept = saved["fields"].keys() & own.keys() if is_copied and is_edit else set()
        fields = {key: own[key] if key in kept else each for key, each in saved["fields"].items()}
        definition = overridden({**saved, "fields": fields}, used)
        if not isinstance(fields := definition.pop("fields", None), dict):
            raise InvalidConfig.at(f"{at}.fields", "must be an object")
        for key, field in fields.items():
            before = field if key in kept else own.get(key, field)
            source, other = brought.setdefault(key, ("`events.fields`", before))
            if not _are_alike(field, other):
                raise InvalidConfig.at(
                    at,
                    f"the saved metric {name!r} and {source} define the field {quote(key)} "
                    "differently; rename one of the two, or make them equal",
                )
            brought[key] = f"the saved metric {name!r}", field
        metrics[place] = definition
    fields = own | {key: field for key, (_, field) in brought.items()}
    return {**config, "events": {**events, "fields": fields}, "metrics": metrics}, taken


def _are_alike(first: Any, second: Any) -> bool:
    with suppress(ValidationError):
        first, second = _FIELD.validate_python(first), _FIELD.validate_python(second)
    return bool(first == second)
