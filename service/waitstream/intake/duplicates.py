"""Count each id of one batch once, as the server does for a whole stream."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from waitstream.core.engines.base import Engine
from waitstream.core.fields import Ints, take
from waitstream.core.presentation.views import Notice
from waitstream.intake.batch import Batch
from waitstream.intake.identity import content_digests, first_occurrences
from waitstream.intake.wording import counted

_COMPARED_AT_ONCE = 2**20


def without_repeats(batch: Batch, engine: Engine) -> Batch:
    """Keep the first row of each id, and say in the warnings what the others were."""
    keys = batch.id_keys()
    if keys is None:
        return batch
    repeats, firsts = first_occurrences(keys)
    del keys
    if not len(repeats):
        return batch

    def example(chosen: Any) -> str:
        later = int(chosen.argmax())
        return f"{_place(batch, repeats[later])} repeats {_place(batch, firsts[later])}"

    differ = _differ(batch, engine, repeats, firsts)
    message = (
        f"Left out {counted(len(repeats), 'row')} with a repeated id: "
        f"{len(repeats) - int(differ.sum()):,} the same as the id's first row (duplicates) and "
        f"{int(differ.sum()):,} different (conflicts). For example, {example(differ)}."
    )
    notices = [Notice(code="repeated_ids", message=message)]
    for field in engine.fields:
        arms = batch.columns[field.name]
        if field.type == "arm" and (crossed := arms[repeats] != arms[firsts]).any():
            where = "both arms" if len(engine.arms) == 2 else "more than one arm"
            message = (
                f"Found {counted(len(np.unique(firsts[crossed])), 'user')} in {where}; "
                f"{example(crossed)}. Each counts in the first arm only. Check the assignment."
            )
            notices.append(Notice(code="users_in_both_arms", message=message))
    kept = np.ones(len(batch), bool)
    kept[repeats] = False
    batch = batch.take(kept)
    batch.warnings += tuple(notices)
    return batch


def conflicts_notice(count: int) -> Notice:
    """The warning for rows whose id a stream has seen with other content."""
    rows = "1 row has" if count == 1 else f"{count:,} rows have"
    message = (
        f"{rows} an id that came before with another arm or value. The first row of each id "
        "stands. Send each unit once, when its outcome is final."
    )
    return Notice(code="id_conflicts", message=message)


def _differ(batch: Batch, engine: Engine, repeats: Ints, firsts: Ints) -> NDArray[np.bool_]:
    differ = np.empty(len(repeats), bool)
    for start in range(0, len(repeats), _COMPARED_AT_ONCE):
        part = slice(start, start + _COMPARED_AT_ONCE)
        one, other = (take(batch.columns, rows[part]) for rows in (repeats, firsts))
        differ[part] = content_digests(engine, one) != content_digests(engine, other)
    return differ


def _place(batch: Batch, position: int) -> str:
    problem = batch.problem(int(position), None, "")
    return f"row {problem.row}" if problem.line is None else f"line {problem.line}"
