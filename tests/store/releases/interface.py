"""Records what programs can depend on, one fact a line, for later releases to keep.

python -m tests.store.releases.interface NAME
"""

import inspect
import re
import sys
from importlib import import_module
from pathlib import Path

import typer.main

import waitstream
import waitstream_client
from waitstream.cli.main import build_app
from waitstream.server.assembly import create_app
from waitstream.settings import Settings

TYPESCRIPT = Path(__file__).resolve().parents[3] / "clients/typescript/src"
PUBLIC_MODULES = ("waitstream_client.results",)


def facts():
    return sorted({*routes(), *flags(), *settings(), *python_exports(), *typescript_exports()})


def routes():
    document = create_app(Settings()).openapi()
    for path, operations in document["paths"].items():
        for method, operation in operations.items():
            route = f"route {method.upper()} {path}"
            yield from (f"{route} answers {status}" for status in operation["responses"])
            for parameter in operation.get("parameters", ()):
                yield from _schema(f"{route} takes {parameter['name']}", parameter["schema"])
    for name, schema in document["components"]["schemas"].items():
        yield from _schema(f"schema {name}", schema)


def _schema(place, schema):
    yield place
    if schema.get("default") is not None:
        yield f"{place} defaults to {schema['default']!r}"
    for choice in schema.get("enum", [schema["const"]] if "const" in schema else ()):
        yield f"{place} may be {choice!r}"
    for option in schema.get("anyOf", ()):
        yield from _schema(place, option)
    for name, part in schema.get("properties", {}).items():
        yield from _schema(f"{place}.{name}", part)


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
        file.write("\n".join(facts()) + "\n")
