"""Watch A/B tests as they run, with the WAIT e-process.

>>> import waitstream
>>> stream = waitstream.Stream(test={"kind": "gaussian", "effect": 1})
>>> stream.observe(value=[1.9, 1.4, 2.2])["stream"]["threshold_time"]
3
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from waitstream.errors import (
    InvalidConfig,
    InvalidInput,
    InvalidObservations,
    LimitExceeded,
    WaitstreamError,
)

if TYPE_CHECKING:
    from waitstream.analysis.engines.black_box_runner import BlackBoxRunner
    from waitstream.library.experiment import Experiment
    from waitstream.library.stream import Stream, schedule
    from waitstream.stats.schedules import CountingSchedule, Schedule

# Loaded on first use, so that the command line starts without numpy.
_HOMES = {
    "BlackBoxRunner": "analysis.engines.black_box_runner",
    "CountingSchedule": "stats.schedules",
    "Experiment": "library.experiment",
    "Schedule": "stats.schedules",
    "Stream": "library.stream",
    "schedule": "library.stream",
}

__all__ = [
    "BlackBoxRunner",
    "CountingSchedule",
    "Experiment",
    "InvalidConfig",
    "InvalidInput",
    "InvalidObservations",
    "LimitExceeded",
    "Schedule",
    "Stream",
    "WaitstreamError",
    "schedule",
]


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'waitstream' has no attribute {name!r}")
    return getattr(import_module(f"waitstream.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
