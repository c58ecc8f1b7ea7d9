"""What each option for reading data means, and how a message spells one.

The API reference and `waitstream analyze --help` show these words, and a test holds the table in
docs/files.md to them. They stand apart from `intake`, which is too slow to load for `--help`.
"""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass

OPTIONS: Mapping[str, str] = {
    "id": "The column that identifies a unit, so that it counts once. By default `id`, if there "
    "is one and it does not just count a file's rows. An empty name reads no ids.",
    "new_units": "`true` declares that no unit in these rows was sent before, where there are no "
    "ids to show it. `false` makes JSON count as a file.",
    "ignore": "Columns, with commas, whose values only follow from the arm, so that they were not "
    "what was randomised.",
    "time": "Sort the rows by this column first.",
    "shuffle": "`true` scores the rows in a random order that repeats, and `false` in the order "
    "given. `auto`, the default, shuffles with a warning if they are grouped by arm or sorted by "
    "outcome.",
    "allocation": "The split under which these rows were assigned, as `control:9,treatment:1`. "
    "An arm that is not in the test may be listed with 0, which leaves its rows out.",
    "missing": "What an empty value means: `skip` or `zero`. Otherwise it is refused.",
    "skip_invalid": "Take the good rows and report the rest. Otherwise one bad row refuses all.",
    "true": "The word that means 1 in a column of words, such as `won`, or several with commas. "
    "Any other word then means 0.",
    "decimal": "The decimal mark, `point` or `comma`, where a number such as 1,234 leaves it open.",
    "date_order": "`dmy`, `mdy` or `ymd`, where a date such as 03/04/2026 leaves it open.",
    "time_zone": "The zone of times that have none, as `America/Lima` or `+02:00`. By default UTC.",
    "event_name": "The name of the events in a table with no column of events or arms. By default "
    "the file's name, where that is known.",
    "experiment_name": "The experiment of the exposures that name none.",
    "sheet": "The workbook's sheet. `all` stacks the sheets that have the same columns, with each "
    "sheet's name in a column `sheet`.",
    "delimiter": "`comma`, `semicolon`, `tab`, `pipe` or any one sign. The first four are found "
    "by themselves.",
    "encoding": "The text's encoding, such as `cp1252`, unless it is UTF-8 or has a byte-order "
    "mark.",
    "format": "`csv`, `tsv`, `json`, `ndjson`, `parquet`, `arrow` or `xlsx`. By default the "
    "content tells.",
}
COLUMN_PREFIX = "column."
"""`column.time=seconds` maps the field `time`, although an option has that name too."""

_FLAGS = {*OPTIONS, "arm", "value", "unit"}
_SWITCHES = ("skip_invalid", "new_units")
_PLACEHOLDERS = {"true": "WORD"}
_on_command_line = ContextVar("on_command_line", default=False)


def option(name: str, value: str | None = None) -> str:
    """An option, or a field's column, as the reader of a message would type it.

    >>> option("date_order", "dmy")
    '`date_order=dmy`'
    >>> with options_as_flags():
    ...     option("date_order", "dmy"), option("spend", "COLUMN")
    ('--date-order dmy', '--column spend=COLUMN')
    """
    if not _on_command_line.get():
        return f"`{name}`" if value is None else f"`{name}={value}`"
    if name not in _FLAGS:
        return f"--column {name.removeprefix(COLUMN_PREFIX)}={value or ''}"
    flag = "--" + name.replace("_", "-")
    if value is None or name in _SWITCHES:
        return flag
    return f'{flag} "{value}"' if not value or " " in value else f"{flag} {value}"


@dataclass(frozen=True)
class Remedy:
    """A reading option that would settle a refusal. With no `value`, only the sender knows it."""

    option: str
    value: str | None = None

    def __str__(self) -> str:
        return option(self.option, self.value or _PLACEHOLDERS.get(self.option))


@contextmanager
def options_as_flags() -> Iterator[None]:
    token = _on_command_line.set(True)
    try:
        yield
    finally:
        _on_command_line.reset(token)
