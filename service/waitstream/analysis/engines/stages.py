"""Stages: the groups of an experiment's metrics that become final at the same time.

With events, a one-hour guardrail scores a unit long before a seven-day goal does, so each group
takes the units at its own pace. An experiment of posted rows has one stage.
"""

from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from waitstream.analysis.config import EXPOSED_AT, ExperimentConfig
from waitstream.analysis.engines.aggregator import BLOCK_ROWS, blocks
from waitstream.analysis.state import State
from waitstream.stats.fields import Columns, Ints, row_count, take
from waitstream.stats.scores.base import Rows

ONE_PLACE = np.arange(1)


class Stage(NamedTuple):
    horizon: int
    """Microseconds from a unit's first exposure until this stage's windows have ended."""
    comparisons: tuple[int, ...]
    """The indexes of its comparisons."""
    columns: tuple[str, ...]
    """The fields that its metrics read."""


class Part(NamedTuple):
    """One stage's rows in a block."""

    rows: Rows
    places: Ints
    """Where each row stands among the rows of all the block's stages. They rise."""


Block = Mapping[int, Part]
"""Rows that are scored together, by stage."""


def stage_rows(state: State) -> list[int]:
    """The rows that each stage has scored."""
    return [state["rows"], *state.get("later_rows", ())]


def stages_of(config: ExperimentConfig) -> tuple[Stage, ...]:
    """By horizon. The first has a horizon of 1, so that the split check waits for no outcome."""
    horizons = [config.horizon(metric) for metric in config.metrics]
    pairs = list(zip(config.metrics, horizons, strict=True))
    by_comparison = [config.horizon(contrast.metric) for contrast in config.contrasts()]
    return tuple(
        Stage(
            horizon,
            tuple(index for index, own in enumerate(by_comparison) if own == horizon),
            tuple(
                dict.fromkeys(
                    column
                    for metric, own in pairs
                    if own == horizon
                    for column in metric.columns.values()
                )
            ),
        )
        for horizon in sorted({1, *horizons})
    )


def staged_blocks(
    stages: Sequence[Stage], parts: Mapping[int, Columns], one_as_floats: bool
) -> Iterator[Block]:
    """The stages' rows in blocks, merged in the order in which their windows ended."""
    given = [*parts] if len(parts) < 2 else [n for n in sorted(parts) if row_count(parts[n])]
    if len(given) < 2:
        for stage in given:
            for size, rows in blocks(parts[stage], one_as_floats):
                yield {stage: Part(rows, ONE_PLACE if size == 1 else np.arange(size))}
        return
    # A late exposure comes after later ones, and keeps its place in its stage.
    ends = [np.maximum.accumulate(parts[each][EXPOSED_AT]) + stages[each].horizon for each in given]
    order = np.argsort(np.concatenate(ends), kind="stable")
    owners = np.repeat(given, [len(each) for each in ends])[order]
    done = dict.fromkeys(given, 0)
    for start in range(0, len(owners), BLOCK_ROWS * len(given)):
        block, window = {}, owners[start : start + BLOCK_ROWS * len(given)]
        for stage in given:
            if len(places := np.flatnonzero(window == stage)):
                rows = take(parts[stage], slice(done[stage], done[stage] + len(places)))
                block[stage] = Part(rows, places)
                done[stage] += len(places)
        yield block
