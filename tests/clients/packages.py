"""What the tests of the two packages share."""

import fcntl
import os
import re
import shutil
import subprocess
from pathlib import Path

from tests.support.databases import unavailable

CLIENTS = Path(__file__).resolve().parents[2] / "clients"


def run(*command, cwd, **variables):
    """Its standard output, if it succeeds."""
    done = subprocess.run(
        list(map(str, command)), cwd=cwd, env=os.environ | variables, capture_output=True, text=True
    )
    assert done.returncode == 0, f"{done.stdout}\n{done.stderr}"
    return done.stdout


def npm_ci(folder):
    """Node, and `npm ci` if the lock file has changed. Parallel workers take turns."""
    if not (shutil.which("node") and shutil.which("npm")):
        unavailable("Node is not installed")
    stamp = folder / "node_modules/.installed-lock.json"
    with (folder / "package-lock.json").open() as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        wanted = lock.read()
        if not stamp.exists() or stamp.read_text() != wanted:
            run("npm", "ci", "--ignore-scripts", "--include=dev", "--prefer-offline", cwd=folder)
            stamp.write_text(wanted)


def readme_example(package, language, url, id):
    """Its code blocks as one program, for this server and stream."""
    text = (CLIENTS / package / "README.md").read_text()
    program = "\n".join(re.findall(rf"```{language}\n(.*?)```", text, re.DOTALL))
    program = program.replace("http://localhost:8000", url).replace(f"{package}-example", id)
    assert url in program
    return program
