"""The test that scores rows for a configured one."""

from waitstream.stats.scores.base import SequentialTest


def with_method(test: SequentialTest, version: int, threshold: float) -> SequentialTest:
    return test.aimed_at(threshold)
