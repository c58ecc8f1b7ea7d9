"""The TypeScript client: its own tests, its generated types, and installing it."""

import json
import re
import shutil
import subprocess
from graphlib import TopologicalSorter

import pytest

from tests.clients.packages import CLIENTS, npm_ci, readme_example, run
from waitstream.server.assembly import create_app
from waitstream.settings import Settings

SOURCE = CLIENTS / "typescript"
MODULES = SOURCE / "node_modules"
TSC = ("node", MODULES / "typescript/bin/tsc")


@pytest.fixture(scope="session")
def tools():
    npm_ci(SOURCE)


def clone(folder):
    """The package as a fresh clone has it."""
    made = shutil.ignore_patterns("node_modules", "dist", "build", "*.tgz")
    return shutil.copytree(SOURCE, folder / "clone", ignore=made)


def install(package, folder):
    """A new application that depends on it."""
    application = folder / "application"
    application.mkdir()
    (application / "package.json").write_text('{"type": "module"}')
    run("npm", "install", "--prefer-offline", package, cwd=application)
    return application


@pytest.fixture(scope="session")
def packed(tools, tmp_path_factory):
    """A clone in which `npm pack` has run."""
    folder = clone(tmp_path_factory.mktemp("typescript-client"))
    (folder / "node_modules").symlink_to(MODULES)
    run("npm", "pack", cwd=folder)
    return folder


def test_its_own_tests(packed, live_server):
    run(*TSC, "--project", "test", cwd=packed)
    tests = sorted(packed.glob("build/*.test.js"))
    assert len(tests) == len(list(SOURCE.glob("test/*.test.ts")))
    command = ("node", "--test", "--test-reporter=spec", "--test-concurrency=2", *tests)
    assert re.search(r" pass [1-9]", run(*command, cwd=packed, TEST_SERVER_URL=live_server.url))


def test_the_readme_compiles_and_runs_on_the_archive(packed, tmp_path, live_server, new_id):
    application = install(next(packed.glob("*.tgz")), tmp_path)
    assert [path.name for path in application.glob("node_modules/[!.]*")] == ["waitstream-client"]
    example = readme_example("typescript", "ts", live_server.url, new_id())
    (application / "main.ts").write_text(example)
    flags = ("--strict", "--module", "nodenext", "--target", "es2022", "--skipDefaultLibCheck")
    run(*TSC, *flags, "main.ts", cwd=application)
    assert run("node", "main.js", cwd=application).startswith("greater\n")


@pytest.mark.slow
def test_it_installs_by_path_from_a_fresh_clone(tools, tmp_path):
    application = install(clone(tmp_path), tmp_path)
    script = "import { Client } from 'waitstream-client'; console.log(Client.name)"
    assert run("node", "--input-type=module", "-e", script, cwd=application) == "Client\n"


@pytest.mark.slow
def test_the_generated_types_are_current(tools, tmp_path):
    def check(document):
        (tmp_path / "openapi.json").write_text(json.dumps(document))
        command = ["node", "scripts/generate.mjs", "--check", tmp_path / "openapi.json"]
        return subprocess.run(command, cwd=SOURCE, capture_output=True, text=True)

    document = create_app(Settings()).openapi()
    done = check(document)
    assert done.returncode == 0, done.stderr
    done = check(document | {"components": {"schemas": {}}})
    assert (done.returncode, "is stale" in done.stderr) == (1, True)


def test_imports_form_no_circle():
    imports = {
        path.stem: re.findall(r'from "\./(\w+)\.js"', path.read_text())
        for path in SOURCE.glob("src/*.ts")
    }
    order = list(TopologicalSorter(imports).static_order())
    assert order.index("errors") < order.index("client")


def test_the_lock_file_names_no_package_host():
    packages = json.loads((SOURCE / "package-lock.json").read_text())["packages"]
    assert [name for name, package in packages.items() if "resolved" in package] == []
