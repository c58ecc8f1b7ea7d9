"""Watch A/B tests as they run, with the WAIT e-process.

>>> import waitstream
>>> stream = waitstream.Stream(test={"kind": "gaussian", "effect": 1})
>>> stream.observe(value=[1.9, 1.4, 2.2])["stream"]["threshold_time"]
3
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from waitstream.core.errors import (
    InvalidConfig,
    InvalidInput,
    InvalidObservations,
    LimitExceeded,
    WaitstreamError,
)

if TYPE_CHECKING:
    from waitstream.core.engines.black_box_runner import BlackBoxRunner
    from waitstream.core.schedules import CountingSchedule, Schedule
    from waitstream.in_memory.experiment import Experiment
    from waitstream.in_memory.schedules import schedule
    from waitstream.in_memory.stream import Stream

# Loaded on first use, so that the command line starts without numpy.
_HOMES = {
    "BlackBoxRunner": "core.engines.black_box_runner",
    "CountingSchedule": "core.schedules",
    "Experiment": "in_memory.experiment",
    "Schedule": "core.schedules",
    "Stream": "in_memory.stream",
    "schedule": "in_memory.schedules",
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
