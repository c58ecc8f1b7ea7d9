"""Runs the manual's examples, and follows its links.

A page's `python` blocks share one namespace, and those with `>>>` are doctests. Its `bash` blocks
run with a fresh server in place of localhost:8000. A `text` block straight after a `bash` block is
what that block prints, with ... for any text. Blocks marked `sh` are not run.
"""

import doctest
import os
import re
import subprocess
import sys
from contextlib import ExitStack
from pathlib import Path

import pytest

from tests.support.databases import sqlite_url
from tests.support.servers import Server

ROOT = Path(__file__).resolve().parents[2]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
EXAMPLE = re.compile(r"^```(python|bash)\n(.*?)^```\n(?:\n```text\n(.*?)^```)?", re.M | re.S)
ADDRESS = re.compile(r"(localhost|127\.0\.0\.1):8000")
LOOSELY = doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE


def name(page):
    return page.name


def run_python(code, namespace, page):
    if ">>>" not in code:
        exec(compile(code, str(page), "exec"), namespace)
        return
    test = doctest.DocTestParser().get_doctest(code, namespace, page.name, str(page), 0)
    assert not doctest.DocTestRunner(optionflags=LOOSELY).run(test, clear_globs=False).failed
    namespace.update(test.globs)


def run_bash(code, expected):
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    done = subprocess.run(
        ["bash", "-eo", "pipefail", "-c", code],
        env={**os.environ, "PATH": path, "NO_PROXY": "*", "COLUMNS": "100"},
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, f"{code}\n{done.stdout}\n{done.stderr}"
    if expected:
        assert doctest.OutputChecker().check_output(expected, done.stdout, LOOSELY), done.stdout
    else:
        assert not re.search(r'"status": ?[45]\d\d', done.stdout), f"{code}\n{done.stdout}"


@pytest.mark.parametrize("page", [p for p in PAGES if EXAMPLE.search(p.read_text())], ids=name)
@pytest.mark.slow
def test_the_examples_work(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    examples, namespace = EXAMPLE.findall(page.read_text()), {"__name__": "__main__"}
    with ExitStack() as stack:
        address = ""
        if any(ADDRESS.search(code) for _, code, _ in examples):
            server = stack.enter_context(Server(sqlite_url(tmp_path / "waitstream.db")))
            address = f"127.0.0.1:{server.port}"
        for language, code, expected in examples:
            code = ADDRESS.sub(address, code)
            if language == "python":
                run_python(code, namespace, page)
            else:
                run_bash(code, expected)


def anchors(page):
    headings = re.findall(r"^#+ (.*)$", page.read_text(), re.M)
    return {re.sub(r"[^\w\- ]", "", heading.lower()).replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", PAGES, ids=name)
def test_the_links_lead_somewhere(page):
    for path, anchor in re.findall(r"\]\((?!https?:)([^)#\s]*)#?([^)\s]*)\)", page.read_text()):
        target = page.parent / path if path else page
        assert target.exists(), path
        assert not anchor or anchor in anchors(target), f"{path}#{anchor}"


def test_the_readme_lists_every_page():
    readme = PAGES[0].read_text()
    assert [page.name for page in PAGES[1:] if f"(docs/{page.name})" not in readme] == []
