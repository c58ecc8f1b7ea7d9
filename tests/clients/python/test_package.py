"""The package as a user gets it: installed from its folder, beside httpx and nothing else."""

import sys
import sysconfig
import venv
from importlib.metadata import Distribution, distribution
from pathlib import Path
from zipfile import ZipFile

import pytest
from packaging.requirements import Requirement

from tests.clients.packages import CLIENTS, readme_example, run

TYPED = """
from collections.abc import AsyncIterator, Iterator
from typing import assert_type
from waitstream_client import AsyncClient, Client, results

async def use(plain: Client, awaited: AsyncClient) -> None:
    assert_type(plain.streams.get("a"), results.StreamState)
    assert_type(plain.plan(baseline=0.1), results.Plan)
    assert_type(plain.experiments.list(), Iterator[results.ExperimentState])
    assert_type(await awaited.experiments.add("a", []), results.ExperimentReceipt)
    assert_type(await awaited.simulations.wait("a"), results.Simulation)
    assert_type(awaited.streams.list(), AsyncIterator[results.StreamState])
    plain.streams.history("a", pionts=3)  # type: ignore[call-arg]
    plain.streams.get("a").score + 1  # type: ignore[operator]
"""


def needed_by(found):
    for requirement in map(Requirement, found.requires or []):
        if not requirement.marker or requirement.marker.evaluate({"extra": ""}):
            yield (other := distribution(requirement.name))
            yield from needed_by(other)


@pytest.fixture(scope="module")
def installed(tmp_path_factory):
    """An environment with the wheel, and links to what it declares, so no index is needed."""
    folder = tmp_path_factory.mktemp("python-client")
    run(
        sys.executable,
        "-m",
        "hatchling",
        "build",
        "-t",
        "wheel",
        "-d",
        folder,
        cwd=CLIENTS / "python",
    )
    venv.create(folder, symlinks=True)
    site = Path(sysconfig.get_path("purelib", "venv", {"base": str(folder)}))
    with ZipFile(next(folder.glob("*.whl"))) as wheel:
        wheel.extractall(site)
    for needed in needed_by(Distribution.at(next(site.glob("*.dist-info")))):
        for top in {file.parts[0] for file in needed.files} - {"..", "__pycache__"}:
            if not (site / top).exists():
                (site / top).symlink_to(needed.locate_file(top))
    return folder


def test_the_readme_runs_with_neither_numpy_nor_the_server(installed, live_server, new_id):
    program = readme_example("python", "python", live_server.url, new_id())
    alone = (
        "from importlib.util import find_spec; print(find_spec('numpy'), find_spec('waitstream'))"
    )
    printed = run(installed / "bin/python", "-I", "-c", program + alone, cwd=installed).splitlines()
    assert [printed[0], *printed[2:]] == ["greater", "10001", "None None"]


@pytest.mark.slow
def test_a_type_checker_tells_the_two_clients_apart(installed):
    (installed / "typed.py").write_text(TYPED)
    python = f"--python-executable={installed}/bin/python"
    assert "Success" in run(
        sys.executable, "-m", "mypy", "--strict", python, "typed.py", cwd=installed
    )
