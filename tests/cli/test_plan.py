import json
import subprocess
import sys

import pytest

from tests.studies.helpers import rough_plans  # noqa: F401
from tests.support.commands import invoke
from waitstream.errors import InvalidConfig
from waitstream.studies.planning import PlanRequest, make_plan


def plan(*flags):
    return invoke("plan", *flags, catch_exceptions=False).stdout


@pytest.mark.usefixtures("rough_plans")
def test_every_flag_reaches_the_plan():
    asked = {
        "baseline": 40,
        "sd": 30,
        "effect": -2,
        "treatment_share": 0.1,
        "daily_traffic": 900,
        "alpha": 0.1,
        "alternative": "less",
        "comparisons": 3,
        "power": 0.9,
        "wait": "2d",
        "control": "old",
        "treatment": "new",
    }
    flags = [f"--{name.replace('_', '-')}={value}" for name, value in asked.items()]
    printed = plan(*flags, "--schedule", "weighted_dyadic", "--json")
    asked["schedule"] = {"kind": "weighted_dyadic"}
    assert json.loads(printed) == make_plan(PlanRequest.parse(asked))


@pytest.mark.usefixtures("rough_plans")
def test_the_table_has_the_change_the_sizes_and_the_days():
    words = " ".join(plan("--baseline=0.1", "--lift=0.05", "--daily-traffic=5000").split())
    assert "from 0.1 to 0.105 (+5%)" in words
    assert "80% power 115,526 24" in words
    assert "planned_n = 115526" in words


@pytest.mark.slow
def test_days_give_the_smallest_change():
    printed = plan("--baseline=0.1", "--days=14", "--daily-traffic=5000")
    assert "found by day 14 is from 0.1 to 0.106" in printed
    assert "deadline = 70000" in printed


def test_a_schedule_that_cannot_be_read_is_named():
    with pytest.raises(InvalidConfig, match="schedule"):
        plan("--baseline=0.1", "--lift=0.05", "--schedule", "{oops")


@pytest.mark.slow
def test_planning_loads_no_heavy_library():
    script = """
import sys
from waitstream.cli.main import build_app
flags = ["plan", "--baseline=0.1", "--lift=0.5", "--alternative=greater"]
build_app()(flags, standalone_mode=False)
heavy = {"scipy", "matplotlib", "polars", "sqlalchemy", "fastapi"} & set(sys.modules)
assert not heavy, heavy
"""
    subprocess.run([sys.executable, "-c", script], check=True, stdout=subprocess.DEVNULL)
