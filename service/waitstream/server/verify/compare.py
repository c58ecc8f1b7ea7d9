"""Where stored values differ from replayed ones.

One row and a batch take their logarithms from different libraries, and processors differ too, so
floats are compared to nine digits. Whole numbers must be equal.
"""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np
import orjson
from numpy.typing import NDArray

from waitstream.analysis.engines.base import Engine
from waitstream.stats.fields import Floats, Ints

TOLERANCE = 1e-9

_GIVEN = ("events", "feed", "copy", "holds", "record", "timeline")
"""The parts of a state that do not follow from its rows."""
_SUMS = ("n", "n_1", "y_0", "y_1", "g", "g_y", "g_share", "kappa")
_DENOMINATORS = ("d_0", "d_1", "g_d")


def alike(stored: Floats, replayed: Floats) -> NDArray[np.bool_]:
    return np.isclose(stored, replayed, rtol=TOLERANCE, atol=TOLERANCE, equal_nan=True)


def state_differences(stored: Any, replayed: Any, place: str = "state") -> Iterator[str]:
    """
    >>> list(state_differences({"n": [1, 2], "x": 0.1 + 0.2}, {"n": [1, 3], "x": 0.3}))
    ['state.n.1: 2 is stored, and the replay gives 3']
    """
    if isinstance(stored, dict) and isinstance(replayed, dict):
        for name in replayed | stored:
            if name not in stored or name not in replayed:
                yield f"{place}.{name}: only {'stored' if name in stored else 'in the replay'}"
            elif name != "at":  # A clock cannot be replayed.
                yield from state_differences(stored[name], replayed[name], f"{place}.{name}")
    elif isinstance(stored, list) and isinstance(replayed, list) and len(stored) == len(replayed):
        for index, pair in enumerate(zip(stored, replayed, strict=True)):
            yield from state_differences(pair[0], pair[1], f"{place}.{index}")
    elif not _same(stored, replayed):
        yield f"{place}: {stored!s:.60} is stored, and the replay gives {replayed!s:.60}"


def _same(stored: Any, replayed: Any) -> bool:
    if {type(stored), type(replayed)} in ({float}, {float, int}):
        return math.isclose(stored, replayed, rel_tol=TOLERANCE, abs_tol=TOLERANCE)
    return bool(stored == replayed)


def comparable(engine: Engine, stored: Any, replayed: Any) -> tuple[Any, Any]:
    """Two states that are equal unless the stored one is wrong."""
    replayed = orjson.loads(orjson.dumps(replayed))
    if not isinstance(stored, dict):
        return stored, replayed
    replayed |= {name: stored[name] for name in _GIVEN if name in stored}
    is_timed = "events" not in stored and _take_arrivals(stored, replayed)
    replayed = engine.refresh(replayed)
    if stored.get("closed"):
        replayed = engine.close(replayed)
    if (advice := stored.get("recommendation")) and (is_timed or _followed_checks(stored)):
        # The present actions can be checked, but not when they began.
        replayed["recommendation"] |= {name: advice[name] for name in ("since", "history")}
    return stored, replayed


def _followed_checks(stored: Any) -> bool:
    """Whether something other than the rows may have changed or held an action."""
    history, may_hold = stored["recommendation"]["history"], stored.keys() & _GIVEN
    is_ramped = "events" in stored and stored["events"]["in_force"]
    return bool(is_ramped) or any(
        change["cause"] == "feed" or (may_hold and "review" in change["changed"].values())
        for change in history
    )


def _take_arrivals(stored: Any, replayed: Any) -> bool:
    """Copy what `not_before` has noted of the times at which rows arrived, if anything."""
    found = False
    for own, again in zip(stored["comparisons"], replayed["comparisons"], strict=False):
        if "span" in own:
            found, again["span"] = True, own["span"]
            again["facts"].pop("waited", None)
            if "waited" in own["facts"]:
                again["facts"]["waited"] = own["facts"]["waited"]
    return found


def sum_differences(engine: Engine, snapshot: Any, replayed: Any) -> Iterator[str]:
    """Where two states after the same rows differ in what no formula changes.

    A snapshot is the state at which a migration changed a test's formulas. The scores up to there
    cannot be made again.
    """
    yield from state_differences(snapshot["split"], replayed["split"], "snapshot.split")
    pairs = zip(snapshot["comparisons"], replayed["comparisons"], strict=True)
    for index, pair in enumerate(pairs):
        # An earlier release may have capped a ratio's outcomes and not its denominators.
        is_capped = getattr(engine.comparisons[index].test, "cap", None) is not None
        names = _SUMS if is_capped else _SUMS + _DENOMINATORS
        sums = [{name: own["track"]["test"].get(name) for name in names} for own in pair]
        yield from state_differences(sums[0], sums[1], f"snapshot.comparisons.{index}")


def first_parting(stored: tuple[Ints, Floats], replayed: tuple[Ints, Floats]) -> int | None:
    """The first time at which two lists of records give another running max.

    Rounding may turn a tie into a record, so the lists themselves need not be equal.
    """
    times = np.union1d(stored[0], replayed[0])
    one, other = (
        np.concatenate(([0.0], heights))[own_times.searchsorted(times, side="right")]
        for own_times, heights in (stored, replayed)
    )
    parted = times[~alike(one, other)]
    return int(parted[0]) if len(parted) else None
