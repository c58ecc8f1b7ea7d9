"""Records what the user docs show programs, one fact a line, for later releases to keep.

python -m tests.store.releases.interface NAME
"""

import inspect
import re
import sys
from functools import cache
from importlib import import_module
from pathlib import Path
from typing import NamedTuple

import typer.main

import waitstream
import waitstream_client
from waitstream.cli.main import build_app
from waitstream.server.assembly import create_app
from waitstream.settings import Settings

ROOT = Path(waitstream.__file__).resolve().parents[2]
TYPESCRIPT = ROOT / "clients/typescript/src"
PUBLIC_MODULES = ("waitstream_client.results",)


def facts():
    """All that a program could reach, whether documented or not."""
    fields = (fact for fact, _ in body_fields())
    return {*routes(), *fields, *flags(), *settings(), *python_exports(), *typescript_exports()}


def documented_facts():
    """Routes, flags and settings, and the fields and names that the user docs mention."""
    pages = [ROOT / "README.md", *ROOT.glob("docs/*.md"), *ROOT.glob("clients/*/README.md")]
    text = "\n".join(page.read_text() for page in pages if page.name != "architecture.md")
    words = {*re.findall(r"\w+", text), "python", "typescript", "results", "self", "at", "__init__"}
    # A field that several routes share is listed once, under the first.
    fields = {origin: fact for fact, origin in reversed([*body_fields()])}
    mentioned = [fact for origin, fact in fields.items() if origin.field in words]
    for fact in (*python_exports(), *typescript_exports()):
        if words.issuperset(re.findall(r"[A-Za-z_]\w*", fact)):
            mentioned.append(fact)
    return sorted({*routes(), *flags(), *settings(), *mentioned})


@cache
def _document():
    return create_app(Settings()).openapi()


def _operations():
    for path, operations in _document()["paths"].items():
        for method, operation in operations.items():
            yield f"route {method.upper()} {path}", operation


def routes():
    for route, operation in _operations():
        yield from (f"{route} answers {status}" for status in operation["responses"])
        for parameter in operation.get("parameters", ()):
            place = f"{route} takes {parameter['name']}"
            yield from (place + detail for detail in _details(parameter["schema"]))


class Origin(NamedTuple):
    schema: str
    field: str
    detail: str


def body_fields():
    """Fields by their place in a request or an answer, since a schema's name is not public."""
    for route, operation in _operations():
        answers = [body for status, body in operation["responses"].items() if status < "300"]
        for verb, bodies in (("is sent", [operation.get("requestBody", {})]), ("gives", answers)):
            for body in bodies:
                schema = body.get("content", {}).get("application/json", {}).get("schema", {})
                yield from _fields(f"{route} {verb} ", schema, ())


def _fields(place, schema, within):
    if reference := schema.get("$ref"):
        name = reference.rpartition("/")[2]
        if name not in within:
            yield from _fields(place, _document()["components"]["schemas"][name], (*within, name))
    inner = [schema.get("items"), schema.get("additionalProperties")]
    for part in (*inner, *schema.get("anyOf", ()), *schema.get("oneOf", ())):
        if isinstance(part, dict):
            yield from _fields(place, part, within)
    for field, part in schema.get("properties", {}).items():
        for detail in _details(part):
            yield f"{place}.{field}{detail}", Origin((place, *within)[-1], field, detail)
        yield from _fields(f"{place}.{field}", part, within)


def _details(schema):
    yield ""
    if schema.get("default") is not None and "const" not in schema:
        yield f" defaults to {schema['default']!r}"
    for option in (schema, *schema.get("anyOf", ())):
        for choice in option.get("enum", [option["const"]] if "const" in option else ()):
            yield f" may be {choice!r}"


def flags(command=None, words="waitstream"):
    command = command or typer.main.get_command(build_app())
    for parameter in command.params:
        yield from (f"flag {words} {name}" for name in (*parameter.opts, *parameter.secondary_opts))
    for name, child in getattr(command, "commands", {}).items():
        yield from flags(child, f"{words} {name}")


def settings():
    for name, field in Settings.model_fields.items():
        yield f"setting WAITSTREAM_{name.upper()} defaults to {field.default!r}"


def python_exports():
    for package in (waitstream, waitstream_client):
        for name in package.__all__:
            yield from _python(f"python {package.__name__}.{name}", getattr(package, name))
    for module in map(import_module, PUBLIC_MODULES):
        for name, value in vars(module).items():
            is_own = getattr(value, "__module__", None) == module.__name__
            if not name.startswith("_") and (is_own or name in ("BATCH", "ONE_ROW")):
                yield from _python(f"python {module.__name__}.{name}", value)
    for client in (waitstream_client.Client, waitstream_client.AsyncClient):
        for name, part in vars(client("http://localhost")).items():
            if not name.startswith("_"):
                yield from _python(f"python {client.__name__}().{name}", type(part), False)


def _python(place, value, with_constructor=True):
    yield place
    if inspect.isfunction(value):
        for position, parameter in enumerate(inspect.signature(value).parameters.values()):
            by_position = parameter.kind <= parameter.POSITIONAL_OR_KEYWORD
            yield f"{place}({parameter.name}{f' at {position}' * by_position})"
    elif inspect.isclass(value):
        own = [base for base in value.__mro__ if base.__module__.startswith("waitstream")]
        members = {n for base in own for n in (*vars(base), *inspect.get_annotations(base))}
        for name in members:
            if not name.startswith(("_", "model_")) or (name == "__init__" and with_constructor):
                member = inspect.getattr_static(value, name, None)
                yield from _python(f"{place}.{name}", member if inspect.isfunction(member) else 0)


def typescript_exports():
    """`export *` re-exports a file's own; any other line lists its names."""
    index = (TYPESCRIPT / "index.ts").read_text()
    for names in re.findall(r"^export (?:type )?\{(.*?)\}", index, re.M | re.S):
        yield from (f"typescript {name.split()[-1]}" for name in names.split(",") if name.strip())
    for file in re.findall(r'^export (?:type )?\* from "./(.*)\.js"', index, re.M):
        text = (TYPESCRIPT / f"{file}.ts").read_text()
        yield from (f"typescript {name}" for name in re.findall(r"^export \w+ (\w+)", text, re.M))


if __name__ == "__main__":
    with Path(__file__).with_name(f"{sys.argv[1]}.txt").open("x") as file:
        file.write("\n".join(documented_facts()) + "\n")
