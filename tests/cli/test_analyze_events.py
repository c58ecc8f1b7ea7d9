import json

import polars as pl
import pytest

import waitstream
from tests.events import logs
from tests.support.commands import run

CONFIG = {**logs.configuration("test")}
CONFIG["events"] = {"fields": logs.FIELDS}


@pytest.fixture
def files(tmp_path):
    """Exposures in CSV and the rest in Parquet, with the units' column under another name."""
    log = pl.DataFrame(logs.generate(5, "test"), infer_schema_length=None).rename({"unit": "who"})
    log.filter(event="exposure").write_csv(tmp_path / "exposures.csv")
    log.filter(pl.col("event") != "exposure").write_parquet(tmp_path / "others.parquet")
    return "--events", tmp_path / "exposures.csv", "--events", tmp_path / "others.parquet"


def analyze(*flags, config=CONFIG):
    return run("analyze", *flags, "--config", json.dumps(config), "--column", "unit=who")


@pytest.mark.slow
def test_it_scores_the_rows_that_sql_makes(files):
    state = json.loads(analyze(*files, "--through", "2026-03-01", "--json").stdout)
    rows = logs.rows_by_sql(logs.generate(5, "test"))
    posted = waitstream.Experiment(metrics=logs.METRICS).observe(rows, shuffle=False)
    assert state["comparisons"] == posted["experiment"]["comparisons"]


@pytest.mark.slow
def test_the_report_says_what_still_waits_and_what_repeated(files, tmp_path):
    report = analyze(*files, "--through", logs.at(100), "--plot", tmp_path / "run.png").stdout
    assert "returned still waits for the windows of" in report
    assert "that repeated an earlier one" in report
    assert (tmp_path / "run.png").read_bytes().startswith(b"\x89PNG")


def test_mistakes_are_explained(files, tmp_path):
    (untimed := tmp_path / "untimed.csv").write_text("who,event\na,visit\n")
    (second := tmp_path / "second.csv").write_text(
        "who,event,time,experiment,arm\na,exposure,2026-01-01 09:00,b,x\n"
    )
    other = {**CONFIG, "events": {"fields": logs.FIELDS, "experiment": "tests"}}
    for result, reason in (
        (analyze("--events", untimed), 'untimed.csv: There is no column "time"'),
        (analyze(*files, "--events", second), 'name the experiments "b" and "test"'),
        (analyze(*files, config=other), "The nearest name seen is 'test'"),
        (analyze(*files, config={"metrics": [{"name": "a"}]}), 'that has "events"'),
        (analyze(*files, "--through", "soon"), "must be a time"),
        (analyze(files[1]), "Give --events FILE"),
    ):
        assert reason in str(result.exception)
