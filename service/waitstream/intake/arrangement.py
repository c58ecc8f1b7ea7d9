"""Put a batch in the order in which it is to be scored: as given, by time, or shuffled."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from waitstream.intake.batch import Batch
from waitstream.intake.chunks import Positions
from waitstream.intake.column_mapping import ColumnMapping
from waitstream.intake.identity import first_occurrences
from waitstream.intake.order import ordering_field, shuffled
from waitstream.intake.wording import quote
from waitstream.stats.results import DataWarning


def arranged(batch: Batch, mapping: ColumnMapping, times: NDArray[Any] | None) -> Batch:
    """The batch in scoring order. `times` has a value for each of the input's rows."""
    engine, shuffle = mapping.engine, mapping.options.shuffle
    detect = shuffle == "auto" and bool(engine.outcomes)
    looks = 1 if times is None else 2
    cause = ordering_field(engine, batch.columns, looks) if detect else None
    if times is not None:
        times = times if batch.origins is None else times[batch.origins]
        if (times[1:] < times[:-1]).any():
            order = np.argsort(times, kind="stable").astype(np.int32)
            batch, times = batch.take(order), times[order]
            # A file grouped by arm is still grouped within each tie, however short the ties are.
            cause = cause or (ordering_field(engine, batch.columns, looks) if detect else None)
        if not (times[1:] == times[:-1]).any():
            return batch
    if cause is not None:
        batch.warnings += (_notice(cause, mapping, ties_only=times is not None),)
    elif shuffle is not True:
        return batch
    elif not engine.outcomes:
        message = "The order of this test's rows is part of the data, so they were not shuffled."
        batch.warnings += (DataWarning(code="not_shuffled", message=message),)
        return batch
    mixed = shuffled(engine, batch.columns)
    if times is not None:
        mixed = mixed[np.argsort(times[mixed], kind="stable")]
    return batch.take(_repeats_last(batch, mixed))


def _repeats_last(batch: Batch, order: Positions) -> Positions:
    """Keep a shuffle from changing which row of an id is the first, and so the one that counts."""
    keys = batch.id_keys()
    if keys is None:
        return order
    repeated = np.zeros(len(order), bool)
    repeated[first_occurrences(keys)[0]] = True
    late = repeated[order]
    return np.concatenate([order[~late], order[late]])


def _notice(cause: str, mapping: ColumnMapping, *, ties_only: bool) -> DataWarning:
    is_outcome = cause in mapping.engine.outcomes
    how = f"sorted by {quote(mapping.headers[cause])}" if is_outcome else "grouped by arm"
    which = "rows of equal time" if ties_only else "they"
    advice = "" if ties_only else " Give their true order with `time=COLUMN`."
    return DataWarning(
        code="shuffled",
        message=f"The rows were {how}, which would mislead the test, so {which} were shuffled."
        f"{advice} `shuffle=false` keeps the order given.",
    )
