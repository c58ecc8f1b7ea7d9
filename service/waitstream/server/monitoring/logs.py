"""The server's log: JSON lines, or plain lines in a terminal.

An exception's message may quote what it failed on, as SQL errors and `float("…")` do. So only its
type, its error code and its frames are written. Other libraries' messages lose their values too.
"""

import json
import logging
import re
import sys
import threading
import traceback
from datetime import UTC, datetime
from typing import Any

from waitstream.server.access.keys import SECRET
from waitstream.settings import Settings

_TRUSTED = ("waitstream", "uvicorn")
_WHERE_VALUES_START = re.compile(r"""[\n(<\[{'"]|: """)
_ERROR_CODES = ("sqlstate", "sqlite_errorname", "errno")
_COLOURS = {"debug": 2, "info": 32, "warning": 33}

_log = logging.getLogger("waitstream")


def configure_logs(settings: Settings) -> None:
    """Send all that this process logs, warns of or fails to catch to standard error."""
    terminal = sys.stderr.isatty()
    as_text = settings.log_format == "text" or (settings.log_format == "auto" and terminal)
    handler = logging.StreamHandler()
    handler.setFormatter(TextLines(coloured=terminal) if as_text else JsonLines())
    logging.basicConfig(handlers=[handler], level=logging.WARNING, force=True)
    logging.captureWarnings(True)
    logging.raiseExceptions = False  # Its report of a failed line would print the line's values.
    _log.setLevel(settings.log_level.upper())
    threading.excepthook = sys.unraisablehook = _uncaught


def _uncaught(event: Any) -> None:
    _log.error("uncaught exception", exc_info=event.exc_value)


class JsonLines(logging.Formatter):
    """Formats a log record as a line of JSON, with any `fields` given through `extra`."""

    def format(self, record: logging.LogRecord) -> str:
        moment = datetime.fromtimestamp(record.created, UTC).isoformat(timespec="milliseconds")
        entry = {
            "time": moment.replace("+00:00", "Z"),
            "level": record.levelname.lower(),
            "logger": record.name,
            "process": record.process,
            "message": _message(record),
            **getattr(record, "fields", {}),
        }
        if record.exc_info and record.exc_info[1]:
            entry["exceptions"] = _causes(record.exc_info[1])
        return SECRET.sub("[key]", self.render(entry))

    def render(self, entry: dict[str, Any]) -> str:
        return json.dumps(entry, default=str)


class TextLines(JsonLines):
    """Formats a log record for people."""

    def __init__(self, coloured: bool) -> None:
        super().__init__()
        self._coloured = coloured

    def render(self, entry: dict[str, Any]) -> str:
        del entry["logger"], entry["process"]
        clock = datetime.fromisoformat(entry.pop("time")).astimezone().strftime("%H:%M:%S")
        level, causes = entry.pop("level"), entry.pop("exceptions", ())
        label = f"\x1b[{_COLOURS.get(level, 31)}m{level:7}\x1b[0m" if self._coloured else level
        words = [clock, label, entry.pop("message")]
        if "route" in entry:
            path = entry.pop("route").replace("{id}", entry.pop("id", ""))
            words[-1] = f"{entry.pop('status')} {entry.pop('method')} {_word(path)}"
        words += [f"{name}={_word(value)}" for name, value in entry.items()]
        lines = [" ".join(words)]
        for cause in reversed(causes):
            lines += [f"    {frame}" for frame in cause["frames"]]
            lines.append(f"  {cause['type']} {cause.get('code', '')}".rstrip())
        return "\n".join(lines)


def _word(value: object) -> str:
    text = str(value)
    return text if text.isprintable() and " " not in text else json.dumps(text)


def _message(record: logging.LogRecord) -> str:
    if record.name.partition(".")[0] in _TRUSTED:
        return record.getMessage().strip()
    template = record.msg if isinstance(record.msg, str) else type(record.msg).__name__
    return _WHERE_VALUES_START.split(template, maxsplit=1)[0].strip()


def _causes(error: BaseException) -> list[dict[str, Any]]:
    """The exception, then each that led to it."""
    chain = [error]
    for link in chain:
        earlier = link.exceptions if isinstance(link, BaseExceptionGroup) else ()
        for cause in (*earlier, link.__cause__ or link.__context__):
            if cause is not None and cause not in chain:
                chain.append(cause)
    return [_outline(link) for link in chain]


def _outline(error: BaseException) -> dict[str, Any]:
    kind = type(error)
    outline: dict[str, Any] = {"type": f"{kind.__module__}.{kind.__name__}"}
    for name in _ERROR_CODES:
        if code := getattr(error, name, None):
            outline["code"] = code
    outline["frames"] = [
        f"{frame.f_code.co_filename}:{line} in {frame.f_code.co_name}"
        for frame, line in traceback.walk_tb(error.__traceback__)
    ]
    return outline
