"""Recognise rows that are grouped by arm or sorted by outcome, and shuffle them.

A column is flagged if it steps against one direction far less often than a random order would,
and if that is also next to impossible by chance. An order with at most d descents is d + 1 sorted
runs, and n_v equal values can be dealt to those in C(n_v + d, d) ways. So among all orders of
the same values,

    P(at most d descents) <= prod_v C(n_v + d, d) * prod_v n_v! / n!

That holds for any split, any rarity and any ties. All checks of a batch share one budget.
"""

import math
from hashlib import blake2b
from typing import Any

import numpy as np
from numpy.typing import NDArray

from waitstream.analysis.engines.base import Engine
from waitstream.intake.batch import Batch
from waitstream.intake.chunks import Positions
from waitstream.intake.identity import first_occurrences, split_fields
from waitstream.intake.mapping import ColumnMapping
from waitstream.intake.wording import quote
from waitstream.reading_options import option
from waitstream.stats.fields import Columns, Floats, row_count
from waitstream.stats.results import DataWarning

FALSE_ALARMS = 9e-7
_FEWEST_ROWS = 10
"""Fewer rows have under a million orders."""
_PLAINLY_GROUPED = 1 / 4
_PLAINLY_SORTED = 1 / 50
"""Shares of a random order's descents. A ramp or a drifting rate leaves a half or more."""
_HASHED_AT_ONCE = 2**18


def ordering_field(engine: Engine, columns: Columns, looks: int = 1) -> str | None:
    """The field by which the rows are plainly grouped or sorted. `looks` calls share the budget."""
    if row_count(columns) < _FEWEST_ROWS:
        return None
    arm = next((field.name for field in engine.fields if field.type == "arm"), None)
    # With two arms, each is the other's mirror image.
    codes = range(0 if arm is None else 1 if len(engine.arms) == 2 else len(engine.arms))
    log_level = math.log(FALSE_ALARMS / (2 * looks * (len(codes) + len(engine.outcomes))))
    for code in codes:
        member = columns[arm or ""] == code
        if _in_order(member, _PLAINLY_GROUPED, log_level) and not _explained_by_split(
            member, _chances(engine, columns, code), log_level
        ):
            return arm
    for name in engine.outcomes:
        values = columns[name]
        if (empty := np.isnan(values)).any():
            values = values[~empty]
        if _in_order(values, _PLAINLY_SORTED, log_level):
            return name
    return None


def shuffled(engine: Engine, columns: Columns) -> Positions:
    """A random order that is the same for the same rows.

    The seed is a cryptographic hash of the rows, so the order has no relation to their arms or
    values. A fixed seed would give all batches of one size the same pattern of arms, and any
    trend within a batch would add up to an effect.
    """
    digest = blake2b(digest_size=16)
    # By name, so that it does not matter in which order a configuration lists its arms.
    ranks = np.argsort(np.argsort(engine.arms))
    for field in sorted(engine.fields, key=lambda field: field.name):
        for start in range(0, row_count(columns), _HASHED_AT_ONCE):
            values = columns[field.name][start : start + _HASHED_AT_ONCE]
            values = ranks[values] if field.type == "arm" else values
            digest.update(values.astype("<f8").tobytes())
    order = np.arange(row_count(columns), dtype=np.int32)
    np.random.default_rng(int.from_bytes(digest.digest(), "little")).shuffle(order)
    return order


def log_chance_of_descents(counts: NDArray[Any], descents: int) -> float:
    """The log of the bound above, for values that occur `counts` times each."""
    sizes, repeats = np.unique(counts, return_counts=True)
    ways = sum(
        repeat * (math.lgamma(size + descents + 1) - math.lgamma(descents + 1))
        for size, repeat in zip(sizes.tolist(), repeats.tolist(), strict=True)
    )
    return float(ways - math.lgamma(int(counts.sum()) + 1))


def _in_order(values: NDArray[Any], plainly: float, log_level: float) -> bool:
    size = len(values)
    if size < _FEWEST_ROWS:
        return False
    before, after = values[:-1], values[1:]
    descents = int(min(np.count_nonzero(after < before), np.count_nonzero(after > before)))
    # Two bounds on the expected descents that need no sorting settle nearly every batch.
    if descents > plainly * size / 2:
        return False
    unusual = np.count_nonzero(values != values[size // 2])
    if not unusual or descents > plainly * unusual:
        return False
    counts = np.unique(values, return_counts=True)[1]
    expected = (size - float(np.square(counts, dtype=np.float64).sum()) / size) / 2
    return descents <= plainly * expected and log_chance_of_descents(counts, descents) < log_level


def _chances(engine: Engine, columns: Columns, code: int) -> Floats | None:
    """Each row's declared chance of being in this arm, if the split changes within the batch."""
    shares = [columns[name] for name in split_fields(engine)]
    if all(share.min() == share.max() for share in shares):
        return None
    if len(shares) == len(engine.arms) - 1:
        shares.insert(0, 1 - np.sum(shares, axis=0))
    chances: Floats = shares[code] / np.sum(shares, axis=0)
    return chances


def _explained_by_split(member: NDArray[Any], chances: Floats | None, log_level: float) -> bool:
    """Whether a declared ramp, such as from 0 to 100%, could give so few changes of arm.

    Every second pair of neighbours is independent, so Chernoff's bound applies to the changes
    in the half of the pairs that expects more of them.
    """
    if chances is None:
        return False
    before, after = chances[:-1], chances[1:]
    expected = float((before + after - 2 * before * after).sum()) / 2
    changes = max(1, int(np.count_nonzero(member[1:] != member[:-1])))
    if changes >= expected:
        return True
    return changes - expected + changes * math.log(expected / changes) >= log_level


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
    """The order with repeated ids moved to the end, so that each id's first row still counts."""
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
    advice = "" if ties_only else f" Give their true order with {option('time', 'COLUMN')}."
    return DataWarning(
        code="shuffled",
        message=f"The rows were {how}, which would mislead the test, so {which} were shuffled."
        f"{advice} {option('shuffle', 'false')} keeps the order given.",
    )
