"""The engine for a configuration."""

from typing import overload

from waitstream.core.config import ExperimentConfig, StreamConfig
from waitstream.core.experiment import ExperimentEngine
from waitstream.core.stream import StreamEngine


@overload
def build_engine(config: StreamConfig) -> StreamEngine: ...
@overload
def build_engine(config: ExperimentConfig) -> ExperimentEngine: ...
def build_engine(config: StreamConfig | ExperimentConfig) -> StreamEngine | ExperimentEngine:
    if isinstance(config, ExperimentConfig):
        return ExperimentEngine(config)
    return StreamEngine(config)
