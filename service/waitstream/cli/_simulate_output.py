"""What `waitstream simulate` shows. Results go to standard output, and the rest to errors."""

import json
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import typer
from pydantic_core import PydanticUndefined, to_jsonable_python
from rich import box
from rich.table import Column, Table

from waitstream.cli._terminal import plain_console, progress_bar
from waitstream.errors import InvalidInput
from waitstream.studies import registry
from waitstream.studies.results import EXPLANATION, HEADINGS, Results, all_passed, cells, verdict

PIPED_WIDTH = 120


def _table(*columns: str | Column) -> Table:
    return Table(*columns, box=box.SIMPLE_HEAD, show_edge=False, collapse_padding=True, padding=0)


def list_studies() -> None:
    table = _table("study", "what it shows")
    table.add_row("paper", f"The next {len(registry.PAPER)}, which are the paper's, together.")
    for name, study in registry.STUDIES.items():
        table.add_row(name, study.claim())
    plain_console(PIPED_WIDTH).print(table)


def list_parameters(name: str) -> None:
    console = plain_console(PIPED_WIDTH)
    if name == "paper":
        console.print(
            f"paper hands these to each study that has them: {', '.join(registry.SHARED)}.\n"
            "Set any parameter of one study as STUDY.NAME, such as e_power.paths=2000."
        )
    for study in registry.named(name):
        table = _table("parameter", Column("default", max_width=34, overflow="fold"), "range", "")
        schemas = study.model_json_schema()["properties"]
        for key in registry.parameters(study):
            field = study.model_fields[key]
            default = _as_flag(field.get_default(call_default_factory=True))
            table.add_row(key, default, _range(schemas.get(key, {})), field.description)
        console.print(f"\n{study.name}: {study.claim()}\n", style="bold")
        console.print(table)


def _as_flag(default: Any) -> str:
    if default is PydanticUndefined:
        return "required"
    plain = to_jsonable_python(default)
    items = plain if isinstance(plain, list) and plain else [plain]
    return ", ".join(item if isinstance(item, str) else json.dumps(item) for item in items)


def _range(schema: dict[str, Any]) -> str:
    schema = schema.get("anyOf", [schema])[0]
    schema = schema.get("items", schema)
    signs = {"minimum": "≥", "exclusiveMinimum": ">", "maximum": "≤", "exclusiveMaximum": "<"}
    signs |= {"ge": "≥", "gt": ">", "le": "≤", "lt": "<"}
    ends = {sign: schema[key] for key, sign in signs.items() if key in schema}
    return ", ".join(f"{sign} {ends[sign]:,.10g}" for sign in "≥>≤<" if sign in ends)


def show_checks(results: Results) -> None:
    first, *others = HEADINGS
    table = _table(
        Column(first, overflow="fold"),
        *(Column(f" {heading}", justify="right", no_wrap=True) for heading in others),
    )
    for name, result in results.items():
        table.add_row(name, style="bold")
        for check in result["checks"]:
            table.add_row(*cells(check), style=None if check["passed"] else "bold red")
        table.add_section()
    console = plain_console(PIPED_WIDTH)
    console.print(table)
    console.print(f"\n{EXPLANATION}", style="dim")
    for result in results.values():
        if "summary" in result:
            console.print(result["summary"])
    console.print(verdict(results), style="green" if all_passed(results) else "bold red")


@contextmanager
def _writing_to(folder: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        message = f"cannot write to the folder {folder}: {error.strerror}; choose another --out"
        raise InvalidInput(message) from None


def make_folder(folder: Path) -> None:
    """Find out before the work, not after it, whether its results can be kept."""
    with _writing_to(folder):
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()


def write_report(folder: Path, study: str, seed: int, results: Results) -> None:
    from waitstream.studies import report

    with _writing_to(folder), progress_bar("figures") as advance:
        page = report.write(folder, study, seed, results, advance)
    typer.echo(f"The report is {page}", err=True)
