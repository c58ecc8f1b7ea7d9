"""Edits of a running experiment's configuration, and whether its result may have chosen them."""

from collections.abc import Collection, Iterator, Mapping
from typing import Any

from waitstream.analysis.config import ExperimentConfig, Metric

_TAKEN_WHOLE = ("allocation", "sum_of")
_OF_THE_QUESTION = ("alpha", "correction", "control", "not_before")
_OF_THE_EXPOSURE = ("experiment", "exposure", "assigned_by", "from", "grace", "source")
_MARGINS = {"margin", "relative_margin"}


def merged(config: Any, patch: Any) -> Any:
    """JSON merge patch (RFC 7396), but `allocation` is replaced, and `lateness` takes null.

    >>> merged({"a": {"b": 1, "c": 2}, "d": [1]}, {"a": {"b": None}, "d": [2]})
    {'a': {'c': 2}, 'd': [2]}
    """
    if not isinstance(patch, Mapping):
        return patch
    is_alike = isinstance(config, Mapping) and ("sum_of" in config) == ("sum_of" in patch)
    result = dict(config) if is_alike else {}
    for name, value in patch.items():
        if value is None and name != "lateness":
            result.pop(name, None)
        else:
            result[name] = value if name in _TAKEN_WHOLE else merged(result.get(name), value)
    return result


def doubtful_changes(
    old: ExperimentConfig, new: ExperimentConfig, unmatched: Collection[str]
) -> Iterator[str]:
    """What changed that could turn a result into `ship`. `unmatched` fields are free to mend."""
    before, after = old.model_dump(mode="json"), new.model_dump(mode="json")
    yield from (f"`{name}`" for name in _OF_THE_QUESTION if before[name] != after[name])
    if any(before["events"][name] != after["events"][name] for name in _OF_THE_EXPOSURE):
        yield "the exposure"
    for name, table in before["events"]["tables"].items():
        if after["events"]["tables"].get(name) != table:
            yield f"the table {name!r}"
    earlier, later = ({metric.name: metric for metric in each.metrics} for each in (old, new))
    for name in earlier | later:
        was, now = earlier.get(name), later.get(name)
        roles = [metric and metric.purpose for metric in (was, now)]
        if "goal" not in roles and roles[0] != "guardrail":
            continue
        is_kept = was and now and roles[0] == roles[1] and _is_as_strict(was, now)
        if not (was and is_kept and _has_same_fields(old, new, was, unmatched)):
            yield f"the {'goal' if 'goal' in roles else 'guardrail'} {name!r}"


def _is_as_strict(was: Metric, now: Metric) -> bool:
    free = {"role", "binary"} | (_MARGINS if was.purpose == "guardrail" else set())
    is_tighter = all(abs(getattr(now, name)) <= abs(getattr(was, name)) for name in _MARGINS)
    return is_tighter and was.model_dump(exclude=free) == now.model_dump(exclude=free)


def _has_same_fields(
    old: ExperimentConfig, new: ExperimentConfig, metric: Metric, unmatched: Collection[str]
) -> bool:
    assert old.events is not None
    assert new.events is not None
    unread = list(metric.columns.values())
    while unread:
        if (name := unread.pop()) not in unmatched:
            was, now = old.events.fields[name], new.events.fields[name]
            free = {"may_be_absent"}
            if was.model_dump(exclude=free) != now.model_dump(exclude=free):
                return False
            unread += was.reads()
    return True


def additions(old: ExperimentConfig, new: ExperimentConfig) -> list[list[str]]:
    """The new metrics, each as its name, and the new segments, each as its field and value."""

    def parts(config: ExperimentConfig) -> list[list[str]]:
        segments = ([field, value] for field, own in config.segments.items() for value in own)
        return [*([metric.name] for metric in config.metrics), *segments]

    return [part for part in parts(new) if part not in parts(old)]
