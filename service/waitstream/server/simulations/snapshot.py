"""Stored outcomes, copied into a calibration job so that every attempt sees the same ones."""

import json
import math
from collections.abc import Iterable
from typing import Any, cast

import numpy as np

from waitstream.analysis.engines.experiment import ExperimentEngine
from waitstream.errors import InvalidConfig, InvalidInput
from waitstream.server.analyses.states import check_id, engine_for, stored_stages
from waitstream.stats.fields import Columns
from waitstream.store import analyses, queries
from waitstream.store.analyses import Analysis, Kind
from waitstream.store.database import Connection, Database

MOST_ROWS = 100_000
_COPIED = ("value", "covariate", "denominator", "exposure")


def with_outcomes(database: Database, params: dict[str, Any]) -> dict[str, Any]:
    """The parameters with the latest outcomes of their `stream` or `experiment`, and a `config`."""
    kind: Kind = "stream" if params.get("experiment") is None else "experiment"
    name = params.get(kind)
    if not isinstance(name, str):
        return params
    one = "a stream" if kind == "stream" else "an experiment"
    try:
        check_id(name)
    except InvalidInput:
        raise InvalidConfig.at(kind, f"must be the id of {one}") from None
    if params.get("outcomes") is not None:
        raise InvalidConfig.at(kind, f"give {one} or outcomes, not both")
    with database.read() as connection:
        analysis = analyses.find(connection, kind, name)
        if analysis is None:
            raise InvalidConfig.at(kind, f"there is no {kind} '{name}'")
        read = _of_stream if kind == "stream" else _of_experiment
        return read(connection, analysis, params)


def _of_stream(connection: Connection, stream: Analysis, params: dict[str, Any]) -> dict[str, Any]:
    config, rows = json.loads(stream.config), json.loads(stream.state)["rows"]
    if "value" not in engine_for("stream", stream.config).outcomes:
        raise InvalidConfig.at(
            "stream",
            f"a stream of kind {config['test']['kind']} stores no unit's outcome; give its "
            "configuration as `config`, with a `distribution`",
        )
    if not rows:
        raise InvalidConfig.at("stream", f"'{stream.name}' has no rows yet")
    config = _with_present_deadline(config, stream, 0)
    columns = _latest(connection, stream, 0, rows, _COPIED)
    outcomes = {field: values.tolist() for field, values in columns.items()}
    return {"config": config, **params, "outcomes": outcomes}


def _of_experiment(
    connection: Connection, experiment: Analysis, params: dict[str, Any]
) -> dict[str, Any]:
    """The rows that one comparison scores: those of its two arms that have its metric."""
    engine = cast(ExperimentEngine, engine_for("experiment", experiment.config))
    metric = _chosen(params, "metric", [each.name for each in engine.config.metrics])
    arm = engine.arms[1] if params.get("arm") is None else _chosen(params, "arm", engine.arms[1:])
    index, comparison = next(
        (index, each)
        for index, each in enumerate(engine.contrasts)
        if (each.metric.name, engine.arms[each.arm]) == (metric, arm)
    )
    stage = stored_stages(engine, json.loads(experiment.state))[engine.stage_of(index)]
    fields, outcomes = comparison.metric.columns, {}
    if stage.rows:
        columns = _latest(
            connection, experiment, stage.offset, stage.rows, ["arm", *fields.values()]
        )
        missing = np.isnan([columns[column] for column in fields.values()]).any(axis=0)
        scored = np.isin(columns["arm"], (0, comparison.arm)) & ~missing
        outcomes = {field: columns[column][scored].tolist() for field, column in fields.items()}
    if not outcomes.get("value"):
        raise InvalidConfig.at("metric", f"'{metric}' has no final outcomes in the latest rows")
    config = _with_present_deadline(_as_stream(engine, index), experiment, index)
    return {"config": config, **params, "metric": metric, "arm": arm, "outcomes": outcomes}


def _with_present_deadline(config: Any, analysis: Analysis, index: int) -> Any:
    """A deadline that has moved, or is not a number, is simulated as the rows that it comes to."""
    test = engine_for(analysis.kind, analysis.config).comparisons[index].test
    rows = test.deadline_row(json.loads(analysis.state)["comparisons"][index]["track"]["test"])
    return {**config, "test": {**config["test"], "deadline": rows}} if rows else config


def _chosen(params: dict[str, Any], field: str, names: Iterable[str]) -> str:
    """The name that the parameter gives. It may be left out if there is only one."""
    known, name = list(names), params.get(field)
    if name is None and len(known) == 1:
        return known[0]
    if name not in known:
        raise InvalidConfig.at(field, f"must be one of the experiment's: {', '.join(known[:50])}")
    return str(name)


def _as_stream(engine: ExperimentEngine, index: int) -> dict[str, Any]:
    """The stream that rejects when this comparison does. Under fdr: when it alone does."""
    reader, comparison = engine.comparisons[index].reader, engine.contrasts[index]
    test = engine.config.test(engine.arms[comparison.arm], comparison.metric).model_dump(
        mode="json"
    )
    # An experiment's field may have a name that a stream reserves.
    test |= {field: field for field in ("covariate", "denominator") if test[field]}
    share = round(math.exp(-reader.threshold) / reader.alpha, 10)
    return {
        "test": test,
        "schedule": {"kind": "anchored", "share": share},
        "alpha": reader.alpha,
        "better": comparison.metric.better,
    }


def _latest(
    connection: Connection, analysis: Analysis, offset: int, rows: int, names: Iterable[str]
) -> Columns:
    """Those of the named columns that the rows have."""
    first, last = offset + max(rows - MOST_ROWS, 0), offset + rows
    parts = [
        {name: part.columns[name].copy() for name in names if name in part.columns}
        for part in queries.rows_between(connection, analysis.key, first, last)
    ]
    return {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
