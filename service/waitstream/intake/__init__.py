"""From bytes, files and Python objects to checked columns, and back out again."""

from waitstream.intake.batch import Batch
from waitstream.intake.export import Exporter, ExportFormat
from waitstream.intake.formats.detect import MEDIA_TYPES
from waitstream.intake.limits import Limits
from waitstream.intake.options import ReadOptions
from waitstream.intake.preview import Preview
from waitstream.intake.reader import Body, preview_body, read_body, read_event_body, read_python
from waitstream.reading_options import OPTIONS

__all__ = [
    "MEDIA_TYPES",
    "OPTIONS",
    "Batch",
    "Body",
    "ExportFormat",
    "Exporter",
    "Limits",
    "Preview",
    "ReadOptions",
    "preview_body",
    "read_body",
    "read_event_body",
    "read_python",
]
