"""The `ab` test: a randomised two-arm test of any outcome."""

from waitstream.core.scores.ab.kind import AB, ABOptions

__all__ = ["AB", "ABOptions"]
