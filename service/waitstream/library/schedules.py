"""A schedule by its name."""

from typing import Any

from waitstream.analysis.config import StreamConfig
from waitstream.stats.schedules import Schedule


def schedule(kind: str = "anchored", *, alpha: float = 0.05, **parameters: Any) -> Schedule:
    """The schedule that a stream with this `alpha` would have.

    >>> round(schedule("power", epsilon=0.1).threshold(0.05), 3)
    5.655
    """
    config = StreamConfig.parse({"schedule": {"kind": kind, **parameters}, "alpha": alpha})
    return config.schedule.build(config.alpha)
