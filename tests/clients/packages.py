"""What the tests of the two packages share."""

import os
import re
import subprocess
from pathlib import Path

CLIENTS = Path(__file__).resolve().parents[2] / "clients"


def run(*command, cwd, **variables):
    """Its standard output, if it succeeds."""
    done = subprocess.run(
        list(map(str, command)), cwd=cwd, env=os.environ | variables, capture_output=True, text=True
    )
    assert done.returncode == 0, f"{done.stdout}\n{done.stderr}"
    return done.stdout


def readme_example(package, language, url, id):
    """Its code blocks as one program, for this server and stream."""
    text = (CLIENTS / package / "README.md").read_text()
    program = "\n".join(re.findall(rf"```{language}\n(.*?)```", text, re.DOTALL))
    program = program.replace("http://localhost:8000", url).replace(f"{package}-example", id)
    assert url in program
    return program
