import json
import sys

import numpy as np
import polars as pl
import pytest

from tests.analysis.helpers import without_clock
from tests.intake.helpers import sample, saved
from tests.support.commands import command, invoke
from waitstream.cli.main import main
from waitstream.errors import WaitstreamError
from waitstream.intake import OPTIONS


@pytest.fixture
def run(tmp_path):
    def run(data, *flags, kind="csv"):
        path = tmp_path / "rows"
        path.write_bytes(saved(data, kind) if isinstance(data, pl.DataFrame) else data)
        return invoke("analyze", path, *flags, catch_exceptions=False)

    return run


def state(result):
    return json.loads(result.stdout)


def test_the_verdict_in_plain_words(run):
    frame = sample(2000, lift=0.5, arms=("A", "B"))
    since = state(run(frame, "--json"))["threshold_time"]
    assert f"B is better than A; decided at {since:,} " in run(frame).stdout
    assert "B is worse than A" in run(frame, "--better", "lower").stdout
    assert "No evidence yet" in run(sample(500)).stdout


@pytest.mark.parametrize("kind", ["csv.gz", "ndjson", "parquet", "arrow", "xlsx"])
def test_every_format_gives_the_same_state(run, kind):
    frame = sample(200)
    assert state(run(frame, "--json", kind=kind)) == state(run(frame, "--json"))


@pytest.mark.parametrize("kind", ["streams", "experiments"])
def test_it_equals_posting_the_file(run, api, new_id, kind):
    arms = ("control", "b") if kind == "streams" else ("control", "c", "b")
    frame = sample(3000, lift=0.3, arms=arms)
    repeats = frame.head(40).with_columns(arm=pl.lit("b"))
    body = saved(pl.concat([frame, repeats]).sort("arm", maintain_order=True), "csv") + b"x,b,?\n"
    ours = state(run(body, "--skip-invalid", "--json"))
    path = f"/v1/{kind}/{new_id()}"
    api.put(path, json=ours["config"]).raise_for_status()
    api.post(f"{path}/observations?skip_invalid=true", content=body).raise_for_status()
    theirs = without_clock(api.get(path).json())
    assert ours["t"] == 3000
    assert ours == {name: theirs[name] for name in ours}


def test_flags_reach_the_configuration(run):
    flags = "--alpha 0.01 --alternative less --margin 0.1 --cap 2 --planned_n 500 --json"
    flags += " --schedule dyadic --allocation Treatment:1,control:3 --covariate before"
    config = state(run(sample(50).with_columns(before=1), *flags.split()))["config"]
    assert (config["alpha"], config["schedule"]["kind"]) == (0.01, "dyadic")
    expected = {"alternative": "less", "margin": 0.1, "cap": 2, "planned_n": 500}
    expected |= {"covariate": "before", "allocation": {"control": 3, "treatment": 1}}
    assert {name: config["test"][name] for name in expected} == expected


def test_every_query_parameter_is_a_flag():
    assert set(OPTIONS) <= {parameter.name for parameter in command().commands["analyze"].params}


def test_any_kind_of_test_by_its_configuration(run):
    config = '{"test": {"kind": "gaussian", "effect": 1}}'
    found = state(run(b"x\n2\n3\n", "--config", config, "--value", "x", "--json"))
    assert found["score"] == pytest.approx((2 - 0.5) + (3 - 0.5))
    assert "e-value" in run(b"x\n2\n3\n", "--config", config, "--column", "value=x").stdout


def test_several_values_and_arms_give_a_table(run):
    frame = sample(3000, lift=0.5, arms=("ctrl", "[red]b", "c")).with_columns(flat=1)
    lines = run(frame, "--value", "value", "--value", "flat").stdout.splitlines()
    rows = [line.split()[:3] for line in lines if line.startswith(("value", "flat"))]
    assert rows == [
        ["value", "[red]b", "better"],
        ["value", "c", "better"],
        ["flat", "[red]b", "warming"],
        ["flat", "c", "warming"],
    ]


def test_rates_are_in_points_throughout(run):
    rows = "a,0\nb,1\nb,1\na,0\na,1\nb,0\nb,1\na,0\n" * 200
    body = f"arm,value\n{rows}".encode()
    text = run(body).stdout
    assert "25%" in text
    assert "On all 1,600 units the difference is +50 percentage points" in text
    twice = "".join(f"{row},{row[-1]}\n" for row in rows.split())
    table = run(f"arm,x,y\n{twice}".encode(), "--value", "x", "--value", "y").stdout
    assert table.count("+50 pp (+200%)") == 2


def test_an_unmet_guardrail_is_not_called_no_evidence(run):
    frame = sample(500, lift=-0.1, arms=("a", "b", "c"))
    table = run(frame, "--alternative", "greater", "--margin", "-0.1").stdout
    assert table.count("not shown safe") == table.count("is above the margin of -0.1.") == 2


def test_one_treatment_of_several_equals_a_file_of_those_two(run):
    frame = sample(600, arms=("a", "b", "c"))
    spoiled = frame.with_columns(value=pl.when(pl.col("arm") != "b").then("value"))
    pair = state(run(frame.filter(pl.col("arm") != "b"), "--json"))
    assert state(run(spoiled, "--treatment", "C", "--json")) == pair
    assert 'rows of "b"' in run(frame, "--treatment", "c").stdout


def test_warnings(run):
    frame = sample(1000)
    crossed = frame.filter(pl.col("arm") == "control").head(3).with_columns(arm=pl.lit("treatment"))
    result = run(pl.concat([frame, frame.head(2), crossed]), "--json")
    assert state(result)["t"] == 1000
    assert "5 rows with a repeated id" in result.stderr
    assert "3 users in both arms" in result.stderr
    assert "--shuffle false" in run(frame.sort("arm")).stdout
    uneven = frame.filter((pl.col("arm") == "control") | (np.arange(1000) % 9 == 0))
    assert run(uneven).stdout.startswith("Do not trust")
    assert "Do not trust" not in run(uneven, "--allocation", "control:9,treatment:1").stdout


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        ("", 'Name it with --control. The arms are "new" and "old"'),
        ("--control olde", 'the arms are "new" and "old"'),
        ("--arm group", 'The columns are "id", "arm" and "value"'),
        ("--arm id", "too many different values"),
        ("--control old --value revenue", "--value COLUMN"),
        ("--control old --allocation old:1,newer:1", "--allocation must name each arm"),
        ("--control old --alpha 2", "alpha"),
        ("--control old --missing drop", "--missing must be"),
        ("--control old --correction bonferroni", "correction"),
        ("--config {} --alpha 0.1", "--alpha cannot go with --config"),
        ("--plot run.doc", ".png"),
    ],
)
def test_mistakes_are_explained(run, flags, words):
    with pytest.raises(WaitstreamError) as caught:
        run(sample(300, arms=("old", "new")), *flags.split())
    assert words in str(caught.value)


@pytest.mark.parametrize(("slip", "rows"), [("contrl", 1), ("NULL", 80)])
def test_a_slip_is_not_a_third_arm(run, slip, rows):
    body = saved(sample(100), "csv") + f"x,{slip},1\n".encode() * rows
    with pytest.raises(WaitstreamError, match=rf"line 102.*{slip}.*--skip-invalid"):
        run(body)
    assert list(state(run(body, "--skip-invalid", "--json"))["arms"]) == ["control", "treatment"]


@pytest.mark.parametrize("arms", [("a", "$b^$"), ("a", "b", "c")])
@pytest.mark.slow
def test_the_plot(run, tmp_path, arms):
    run(sample(1000, lift=1, arms=arms), "--control", "a", "--plot", tmp_path / "run.svg")
    drawing = (tmp_path / "run.svg").read_text()
    assert f"value: {arms[-1]} against a" in drawing
    assert drawing.count("decided at") == len(arms) - 1


def test_a_long_file_from_a_pipe_shows_progress_on_a_terminal():
    rows = saved(sample(1000).drop("id"), "csv").split(b"\n", 1)[1]
    terminal = {"TTY_COMPATIBLE": "1", "FORCE_COLOR": "1", "TERM": "xterm"}
    done = invoke("analyze", "-", "--json", input=b"arm,value\n" + rows * 50, env=terminal)
    assert json.loads(done.stdout)["t"] == 50_000
    assert "100%" in done.stderr


def test_an_error_goes_to_standard_error(tmp_path, monkeypatch, capsys):
    monkeypatch.setattr(sys, "argv", ["waitstream", "analyze", str(tmp_path / "absent.csv")])
    with pytest.raises(SystemExit) as ended:
        main()
    printed = capsys.readouterr()
    assert (ended.value.code, printed.out) == (1, "")
    assert "absent.csv: No such file" in printed.err


@pytest.mark.slow
def test_real_experiments(run, real_data):
    flags = ["--arm", "version", "--value", "retention_7", "--control", "gate_30", "--id", "userid"]
    cats = state(run((real_data / "cookie_cats.csv").read_bytes(), *flags, "--json"))
    assert (cats["t"], cats["threshold_time"]) == (90_189, 84_712)
    flags = ["--arm", "segment", "--value", "spend", "--control", "No E-Mail", "--json"]
    mail = run((real_data / "hillstrom.csv").read_bytes(), *flags, "--treatment", "Mens E-Mail")
    assert (state(mail)["t"], state(mail)["threshold_time"]) == (42_613, 27_644)


@pytest.mark.slow
def test_a_deadline_goes_to_a_stream_or_to_an_experiment(run, tmp_path):
    two, three = sample(600), sample(600, arms=("a", "b", "c"))
    stream = state(run(two, "--deadline", 500, "--json"))
    assert (stream["config"]["method_version"], stream["deadline"]["n"]) == (2, 500)
    comparisons = state(run(three, "--deadline", 300, "--json"))["comparisons"]
    assert [each["deadline"]["n"] for each in comparisons] == [200, 200]
    assert state(run(two, "--method-version", 2, "--json"))["config"]["method_version"] == 2
    assert "The deadline is at 900 units." in run(two, "--deadline", 900).stdout
    run(three, "--deadline", 300, "--plot", tmp_path / "run.svg")
    assert "deadline" in (tmp_path / "run.svg").read_text()
