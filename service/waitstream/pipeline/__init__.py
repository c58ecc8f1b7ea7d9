"""The one step by which rows join an analysis: drop repeats, validate, advance.

It is pure. The server, the library, `analyze`, `verify` and the demo all call it, and each keeps
the result in its own way.
"""

from waitstream.pipeline.repeats import Repeats, SeenIds
from waitstream.pipeline.step import Appended, Counts, append

__all__ = ["Appended", "Counts", "Repeats", "SeenIds", "append"]
