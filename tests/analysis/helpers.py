"""Ways to drive an engine, and slow plain versions of the formulas to hold it against."""

import json

import numpy as np
import pytest

from waitstream.analysis.config import ExperimentConfig, StreamConfig
from waitstream.analysis.engines.aggregator import Records
from waitstream.analysis.engines.build import build_engine
from waitstream.analysis.engines.history import history_rows
from waitstream.stats.fields import row_count, take


class Run:
    """An engine with all that a store would keep for it."""

    def __init__(self, config):
        model = ExperimentConfig if "metrics" in config else StreamConfig
        self.engine = build_engine(model.parse(config))
        self.state, self.records, self.checkpoints = self.engine.start(), Records(), {}

    def feed(self, sizes=None, **given):
        rows = len(next(iter(given.values())))
        columns = {
            field.name: np.broadcast_to(given.get(field.name, field.default), rows).astype(
                np.int16 if field.type == "arm" else np.float64
            )
            for field in self.engine.fields
        }
        assert not self.engine.validate_rows(columns)
        start = 0
        for size in cycle_sizes(sizes or [rows], row_count(columns)):
            advance = self.engine.advance(self.state, take(columns, slice(start, start + size)))
            self.state = json.loads(json.dumps(advance.state, allow_nan=False))
            self.records.extend(advance.record_times, advance.record_heights)
            self.checkpoints.update({each.row: each for each in advance.checkpoints})
            start += size
        return self

    @property
    def view(self):
        return json.loads(json.dumps(self.engine.describe(self.state), allow_nan=False))

    @property
    def warnings(self):
        return [warning["code"] for warning in self.view["warnings"]]

    def history(self, points=2000, comparison=0):
        kept = [self.checkpoints[row] for row in history_rows(self.state["rows"], points)]
        return self.engine.history(self.state, kept, comparison)

    def thresholds(self, *alphas):
        return self.engine.thresholds(self.state, alphas, self.records.first_time)

    def levels(self, after=0, limit=50):
        return self.engine.levels(self.state, after, limit, self.records.first_time)


def cycle_sizes(sizes, total):
    while True:
        for size in sizes:
            if total <= 0:
                return
            yield min(size, total)
            total -= size


def ab(arm, value, *, sizes=None, columns=(), **options):
    return Run({"test": options}).feed(sizes, arm=arm, value=value, **dict(columns))


def assert_alike(left, right, rel=1e-9):
    """Equal, but for rounding in floats."""
    if isinstance(left, dict):
        assert left.keys() == right.keys()
        for key in left:
            assert_alike(left[key], right[key], rel)
    elif isinstance(left, list):
        for one, other in zip(left, right, strict=True):
            assert_alike(one, other, rel)
    elif isinstance(left, float):
        assert left == pytest.approx(right, rel=rel, abs=1e-12)
    else:
        assert left == right


def without_clock(answer):
    """A server's answer as the library would give it."""
    if isinstance(answer, dict):
        return {key: None if key == "at" else without_clock(own) for key, own in answer.items()}
    return list(map(without_clock, answer)) if isinstance(answer, list) else answer
