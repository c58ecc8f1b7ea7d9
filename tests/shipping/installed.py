"""An installation outside the checkout, which borrows only its dependencies from this one."""

import os
import re
import site
import subprocess
import sys
import sysconfig
from contextlib import contextmanager
from pathlib import Path

import httpx

from tests.support.load import wait_until

ROOT = Path(__file__).resolve().parents[2]


def borrow_dependencies(prefix):
    """Python searches a folder named in a .pth file, but not the checkout that it links to."""
    packages = Path(sysconfig.get_path("purelib", "venv", {"base": str(prefix)}))
    packages.mkdir(parents=True, exist_ok=True)
    (packages / "borrowed.pth").write_text("\n".join(site.getsitepackages()))


def environment(**settings):
    own = {k: v for k, v in os.environ.items() if not k.startswith(("WAITSTREAM_", "PYTHONPATH"))}
    # Pip reads this "no" switch the wrong way round: 0 turns the isolation off.
    offline = {"PIP_NO_INDEX": "1", "PIP_NO_BUILD_ISOLATION": "0", "PIP_NO_COMPILE": "0"}
    path = f"{Path(sys.executable).parent}{os.pathsep}{own['PATH']}"
    return own | offline | {"PATH": path} | settings


def output_of(command, folder, **settings):
    done = subprocess.run(
        command, cwd=folder, env=environment(**settings), capture_output=True, text=True
    )
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


@contextmanager
def serving(command, folder, **settings):
    """A client of the server that `command` starts."""
    log = folder / "output"
    with log.open("wb") as file:
        process = subprocess.Popen(
            command, cwd=folder, env=environment(**settings), stdout=file, stderr=file
        )
    try:
        wait_until(lambda: "Access" in log.read_text() or process.poll() is not None)
        assert process.poll() is None, log.read_text()
        port = re.search(r"serving at \S+:(\d+)", log.read_text())[1]
        address = f"http://127.0.0.1:{port}"
        with httpx.Client(base_url=address, timeout=120, trust_env=False) as client:
            yield client
        process.terminate()
        assert process.wait(60) == 0
    finally:
        process.kill()
        process.wait()
