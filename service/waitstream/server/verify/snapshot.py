"""The state at which a migration carried a test over from an earlier release's formulas.

The scores up to there cannot be made again, so a replay checks those rows' counts and sums, and
then goes on from the snapshot.
"""

from collections.abc import Iterator
from typing import Any

from waitstream.analysis.engines.base import Engine
from waitstream.server.verify.compare import state_differences

_SUMS = ("n", "n_1", "y_0", "y_1", "g", "g_y", "g_share", "kappa")
_DENOMINATORS = ("d_0", "d_1", "g_d")


def sum_differences(engine: Engine, snapshot: Any, replayed: Any) -> Iterator[str]:
    """Where two states after the same rows differ in what no formula changes."""
    yield from state_differences(snapshot["split"], replayed["split"], "snapshot.split")
    tracks = zip(_tracks(snapshot), _tracks(replayed), strict=True)
    for index, (stored, again) in enumerate(tracks):
        # An earlier release may have capped a ratio's outcomes and not its denominators.
        is_capped = getattr(engine.comparisons[index].test, "cap", None) is not None
        names = _SUMS if is_capped else _SUMS + _DENOMINATORS
        sums = [{name: own["test"].get(name) for name in names} for own in (stored, again)]
        yield from state_differences(sums[0], sums[1], f"snapshot.comparisons.{index}")


def running_max_at(snapshot: Any) -> tuple[int, float]:
    """A stream's time and running max."""
    track = _tracks(snapshot)[0]
    return track["t"], track["running_max"]


def _tracks(state: Any) -> list[Any]:
    return [own["track"] for own in state["comparisons"]]
