"""The engine for a configuration."""

from typing import overload

from waitstream.analysis.config import ExperimentConfig, StreamConfig
from waitstream.analysis.engines.black_box import BlackBoxEngine
from waitstream.analysis.engines.experiment import ExperimentEngine
from waitstream.analysis.engines.stream import StreamEngine
from waitstream.stats.schedules import Schedule
from waitstream.stats.scores.external import BlackBox


@overload
def build_engine(config: StreamConfig, schedule: Schedule | None = None) -> StreamEngine: ...
@overload
def build_engine(config: ExperimentConfig) -> ExperimentEngine: ...
def build_engine(
    config: StreamConfig | ExperimentConfig, schedule: Schedule | None = None
) -> StreamEngine | ExperimentEngine:
    """A `schedule` made in Python replaces a stream's configured one."""
    if isinstance(config, ExperimentConfig):
        return ExperimentEngine(config)
    if isinstance(config.test, BlackBox):
        return BlackBoxEngine(config, schedule)
    return StreamEngine(config, schedule)
