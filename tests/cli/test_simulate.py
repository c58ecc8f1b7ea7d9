import json
import os
import subprocess
import sys

import pytest

from tests.support.commands import invoke
from waitstream.errors import InvalidInput
from waitstream.stats.scores.one_sample import Gaussian
from waitstream.studies.registry import NAMES
from waitstream.studies.runner import run

SMALL = ["-p", "paths=200", "-p", "horizon=1e2", "-p", "points=10"]


def simulate(*args):
    return invoke("simulate", *args, catch_exceptions=False)


@pytest.mark.slow
def test_json_is_all_that_is_printed_and_out_gets_the_files(tmp_path):
    out = tmp_path / "new" / "folder"
    answer = simulate("delay", "--seed", 9, *SMALL, "-p", "gammas=1,3", "--json", "--out", out)
    expected = run("delay", 9, {"paths": 200, "horizon": 100, "points": 10, "gammas": [1, 3]})
    printed = json.loads(answer.stdout)
    assert answer.exit_code == 0
    assert printed == {"study": "delay", "seed": 9, "passed": True, "results": expected}
    assert json.loads((out / "results.json").read_text()) == printed
    assert sorted(os.listdir(out)) == ["delay.png", "delay.svg", "report.html", "results.json"]


def test_the_table_shows_names_as_they_are_and_flags_override_the_file(tmp_path):
    file = tmp_path / "params.json"
    named = {"name": "[/bold]:smile:", "schedule": "dyadic"}
    file.write_text(json.dumps({"schedules": [named], "levels": 5}))
    answer = simulate("budget", "--params", file, "-p", "levels=2")
    assert "[/bold]:smile:: budget of 2 levels" in answer.stdout
    assert "0.75" in answer.stdout
    assert "All checks passed" in answer.stdout


def test_a_failed_check_exits_with_one_and_still_reports(monkeypatch, tmp_path):
    monkeypatch.setattr(Gaussian, "score", lambda self, total, n: (total - n / 2) / 2)
    answer = simulate("delay", *SMALL, "--out", tmp_path)
    assert answer.exit_code == 1
    assert "4 of 4 checks failed" in answer.stdout
    assert "FAIL" in (tmp_path / "report.html").read_text(encoding="utf-8")


@pytest.mark.slow
def test_every_study_is_listed_and_described():
    listing = simulate().stdout
    for name in NAMES:
        assert name in listing
        assert "parameter" in simulate(name, "--describe").stdout


@pytest.mark.parametrize(
    ("args", "message"),
    [
        (["-p", "paths"], "takes NAME=VALUE"),
        (["-p", "schedule={oops"], "schedule is not valid JSON"),
        (["-p", "paths=3", "-p", "paths.x=1"], "already set"),
        (["-p", "mu=NaN"], "mu: "),
        (["--seed", "-1"], "seed must be"),
        (["--params", "absent.json"], "cannot read absent.json"),
        (["--params", "list.json"], "must hold a JSON object"),
        (["--out", "list.json"], "cannot write to the folder"),
    ],
)
def test_mistakes_are_explained_before_any_work(args, message, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "list.json").write_text("[]")
    with pytest.raises(InvalidInput, match=message):
        simulate("delay", *args)


@pytest.mark.skipif(sys.platform == "win32", reason="needs a pseudo-terminal")
@pytest.mark.slow
def test_a_terminal_gets_a_progress_bar_beside_clean_json():
    screen, terminal = os.openpty()
    command = [sys.executable, "-m", "waitstream", "simulate", "delay", *SMALL, "--json"]
    environment = {**os.environ, "TERM": "xterm"}
    printed = subprocess.check_output(command, stderr=terminal, env=environment)
    os.close(terminal)
    assert b"%" in os.read(screen, 65536)
    os.close(screen)
    assert json.loads(printed)["passed"]
