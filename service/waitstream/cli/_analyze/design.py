"""From the flags, and the arms that the file holds, to a configuration."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from waitstream.analysis.config import ExperimentConfig, StreamConfig
from waitstream.analysis.engines.base import Engine
from waitstream.analysis.engines.build import build_engine
from waitstream.analysis.names import fold_header
from waitstream.cli._arguments import parsed_json, schedule_config
from waitstream.errors import InvalidConfig, InvalidObservations
from waitstream.intake import OPTIONS, ReadOptions
from waitstream.intake.cells.labels import ArmNames, arm_values, usual_arms
from waitstream.intake.formats.json_text import repeated_keys
from waitstream.intake.preview import names_an_id, plain_control
from waitstream.intake.reader import DataFile
from waitstream.intake.wording import listing, quote
from waitstream.stats.results import DataWarning

Flags = Mapping[str, Any]
"""The parameters of `analyze` that were given."""

_OF_ANALYSIS = (
    *("alpha", "better", "worthwhile", "segment", "correction", "schedule", "deadline"),
    "method_version",
)
_OF_TEST = (
    *("alternative", "margin", "relative_margin", "cap", "floor", "above", "planned_n"),
    *("covariate", "denominator"),
)
"""These go into a stream's `test`, or into each of an experiment's metrics."""


@dataclass(frozen=True)
class Setup:
    """A test, and how to read the file for it."""

    engine: Engine
    options: ReadOptions
    outcome: str | None = None
    """The name of a stream's outcome."""
    other_arms: Sequence[str] = ()
    notes: Sequence[DataWarning] = ()
    assumed_even: bool = False


def _among(flags: Flags, names: Iterable[str]) -> dict[str, Any]:
    return {name: flags[name] for name in names if name in flags}


def read_options(flags: Flags) -> ReadOptions:
    columns = _among(flags, ["arm"])
    for text in flags.get("column", ()):
        name, equals, column = text.partition("=")
        if not equals:
            raise InvalidConfig(f"--column takes FIELD=COLUMN, not {quote(text)}.")
        columns[name] = column
    columns |= _among(flags, ["treatment_share", "unit"])
    return replace(ReadOptions.of(**_among(flags, OPTIONS)), columns=tuple(columns.items()))


def from_flags(flags: Flags, file: DataFile) -> Setup:
    """A stream for one outcome and two arms, and otherwise an experiment."""
    options, values = read_options(flags), list(dict.fromkeys(flags.get("value") or ["value"]))
    counts, names = file.count_arms(flags.get("arm") or "arm", options, values)
    weights, others = _arms(flags, counts, options)
    notes = _notes(options, names, {arm: counts.get(arm, 0) for arm in others})
    even = options.allocation is None
    # The split goes into the configuration, where it also tunes the test.
    options = replace(options, allocation=None)
    arms = {"control": next(iter(weights)), "allocation": weights}
    settings, test = _among(flags, _OF_ANALYSIS), _among(flags, _OF_TEST)
    if settings.get("deadline", "").isdecimal():
        settings["deadline"] = int(settings["deadline"])
    if "segment" in settings:
        settings["segments"] = _segments(settings.pop("segment"))
    elif len(values) == 1 and len(weights) == 2:
        # With one comparison, all corrections come to the same.
        if settings.pop("correction", "none") not in ("fwer", "fdr", "none"):
            raise InvalidConfig("--correction must be fwer, fdr or none.")
        if "schedule" in settings:
            settings["schedule"] = schedule_config(settings["schedule"])
        test |= {"kind": "ab", **arms, "deadline": settings.pop("deadline", None)}
        engine = build_engine(StreamConfig.parse({"test": test, **settings}))
        return Setup(engine, _with_value(options, values), values[0], others, notes, even)
    if "schedule" in settings:
        raise InvalidConfig("--schedule is for one comparison: one --value, and one --treatment.")
    wording = {name: settings.pop(name) for name in ("better", "worthwhile") if name in settings}
    metrics = [{"name": name, **test, **wording} for name in values]
    experiment = ExperimentConfig.parse({**arms, "metrics": metrics, **settings})
    return Setup(build_engine(experiment), options, None, others, notes, even)


def from_config(flags: Flags) -> Setup:
    options, source, values = read_options(flags), flags["config"], flags.get("value", ())
    for name in _among(flags, [*_OF_ANALYSIS, *_OF_TEST, "control", "treatment"]):
        flag = "--" + name.replace("_", "-")
        raise InvalidConfig(f"{flag} cannot go with --config. Put it in the configuration.")
    if not source.lstrip().startswith("{"):
        try:
            source = Path(source).read_text(encoding="utf-8-sig")
        except (OSError, ValueError):
            raise InvalidConfig(
                f"--config is JSON or the name of a UTF-8 file, and {quote(source)} is neither."
            ) from None
    data = parsed_json(source, "--config")
    if repeated := repeated_keys(source):
        raise InvalidConfig(f"The key {quote(repeated[0])} is given twice. Give it once.")
    is_experiment = isinstance(data, dict) and "metrics" in data
    if len(values) > (0 if is_experiment else 1):
        raise InvalidConfig("The configuration names the outcomes. Use --column FIELD=COLUMN.")
    if is_experiment:
        return Setup(build_engine(ExperimentConfig.parse(data)), options)
    engine = build_engine(StreamConfig.parse(data))
    return Setup(engine, _with_value(options, values), next(iter(values), None))


def _segments(flags: Sequence[str]) -> dict[str, list[str]]:
    segments: dict[str, list[str]] = {}
    for text in flags:
        column, _, values = text.partition("=")
        if not values:
            raise InvalidConfig(
                f"--segment takes a column and its values, as platform=mobile,desktop, "
                f"not {quote(text)}."
            )
        segments.setdefault(column, []).extend(value.strip() for value in values.split(","))
    return segments


def _with_value(options: ReadOptions, values: Sequence[str]) -> ReadOptions:
    return replace(options, columns=(*(("value", name) for name in values), *options.columns))


def _arms(
    flags: Flags, counts: Mapping[str, int], options: ReadOptions
) -> tuple[dict[str, float], list[str]]:
    """The weight of each arm to test, control first, and the arms to leave out."""
    column = flags.get("arm") or "arm"
    seen = arm_values(counts, column)
    if not seen:
        raise InvalidObservations(f"There are no rows with an arm in the column {quote(column)}.")
    usual = sorted(usual_arms(counts, column))
    weights = dict.fromkeys(usual, 1.0)
    if options.allocation is not None:
        spelled = ArmNames(seen)
        weights = {
            seen[code] if (code := spelled.code(arm)) >= 0 else arm: weight
            for arm, weight in options.allocation
        }
        unlisted = [arm for arm in usual if arm not in weights]
        if len(weights) < len(options.allocation) or (unlisted and "treatment" not in flags):
            raise InvalidConfig(
                f"--allocation must name each arm once. The file's arms are {listing(usual)}."
            )
        paused = [arm for arm, weight in weights.items() if weight == 0]
        weights = {arm: weight for arm, weight in weights.items() if weight > 0}
        usual += [arm for arm in paused if arm in counts and arm not in usual]
        if len(weights) < 2:
            raise InvalidConfig("--allocation must give at least two arms a weight above 0.")
    known = list(dict.fromkeys([*weights, *seen]))
    if len(known) < 2:
        raise InvalidObservations(
            f"The column {quote(column)} has only the arm {quote(known[0])}, and a test needs two."
        )
    treatments = [_find(name, known, "--treatment") for name in flags.get("treatment", ())]
    candidates = [arm for arm in weights if arm not in treatments]
    if "control" in flags:
        control: str | None = _find(flags["control"], known, "--control")
    else:
        control = candidates[0] if len(candidates) == 1 else plain_control(candidates)
    if control is None:
        raise InvalidConfig(
            f"Which arm is the control? Name it with --control. The arms are {listing(weights)}."
        )
    if control in treatments:
        raise InvalidConfig(f"{quote(control)} cannot be both --control and --treatment.")
    chosen = list(dict.fromkeys([control, *(treatments or weights)]))
    if options.allocation is not None and not set(chosen) <= weights.keys():
        raise InvalidConfig(f"--allocation must give a weight above 0 to {listing(chosen)}.")
    others = [arm for arm in usual if arm not in chosen]
    return {arm: weights.get(arm, 1.0) for arm in chosen}, others


def _find(name: str, arms: Sequence[str], flag: str) -> str:
    names = ArmNames(arms)
    code = names.code(name)
    if code < 0:
        raise InvalidConfig(f"{flag} {ArmNames(sorted(arms)).complaint(name)}.")
    return arms[code]


def _notes(
    options: ReadOptions, names: Sequence[str], others: Mapping[str, int]
) -> list[DataWarning]:
    notes = []
    if others:
        message = f"Left out the {sum(others.values()):,} rows of {listing(others)}."
        notes.append(DataWarning(code="arms_left_out", message=message))
    ids = [name for name in names if names_an_id(name)]
    if ids and options.id is None and "id" not in map(fold_header, names):
        message = f"Every row counts as a unit. To check for repeats, add --id {quote(ids[0])}."
        notes.append(DataWarning(code="ids_unchecked", message=message))
    return notes
