"""The `ab` test: a randomised two-arm test of any outcome."""

from waitstream.stats.scores.ab.kind import AB, ABOptions

__all__ = ["AB", "ABOptions"]
