"""The `ab` test: a randomised two-arm test of any outcome."""

from waitstream.stats.scores.ab.kind import AB
from waitstream.stats.scores.two_arms import ABOptions

__all__ = ["AB", "ABOptions"]
