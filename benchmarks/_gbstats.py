"""gbstats, GrowthBook's engine. It needs an older numpy, so it has an environment of its own.

Its pandas has wheels up to Python 3.11.
"""

import json
import subprocess
import sys
from pathlib import Path

VERSION = "0.8.0"
ENVIRONMENT = Path(__file__).resolve().parents[1] / ".venv-gbstats"
PYTHON = ENVIRONMENT / ("Scripts" if sys.platform == "win32" else "bin") / "python"


def _install():
    installed = ENVIRONMENT / f"has-gbstats-{VERSION}"
    if installed.exists():
        return
    print(f"Installing gbstats {VERSION} in {ENVIRONMENT.name}", file=sys.stderr)
    subprocess.run([sys.executable, "-m", "venv", "--clear", ENVIRONMENT], check=True)
    pip = [PYTHON, "-m", "pip", "install", "--quiet", "--disable-pip-version-check"]
    subprocess.run([*pip, f"gbstats=={VERSION}"], check=True, stdout=sys.stderr)
    installed.touch()


def sequential_tests(totals, tuning, alpha=0.05, difference="relative"):
    """Its p-value for each pair of arms' [n, sum, sum of squares], and the CPU seconds it took."""
    _install()
    config = {"sequential_tuning_parameter": tuning, "alpha": alpha, "difference_type": difference}
    request = json.dumps({"totals": totals, "config": config})
    script = Path(__file__).with_name("_gbstats_side.py")
    answer = subprocess.run(
        [PYTHON, "-P", script], input=request, text=True, check=True, stdout=subprocess.PIPE
    )
    return json.loads(answer.stdout)
