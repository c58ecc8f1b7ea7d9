"""Logs as people have them give the means of the tidy log, in the library and on the server."""

from datetime import datetime, timedelta

import polars as pl
import pytest

from tests.intake.helpers import saved
from waitstream import Experiment, InvalidObservations

START, END = datetime(2026, 3, 2), "2026-06-01"
N = pl.int_range(200, eager=True).alias("n").to_frame()
TIME = pl.lit(START) + pl.duration(minutes=pl.col("n") * 17 + 1)
UNIT = pl.format("u{}", "n")
ARM = pl.when(pl.col("n") % 2 == 0).then(pl.lit("control")).otherwise(pl.lit("treatment"))
EXPOSURES = N.select(unit=UNIT, event=pl.lit("exposure"), time=TIME, arm=ARM)
ORDERS = N.filter(pl.col("n") % 5 == 0).select(
    unit=UNIT,
    event=pl.lit("orders"),
    time=TIME + timedelta(minutes=5),
    total=10 + pl.col("n") % 2 * 21.5,
)
MEANS = [20 * 10 / 100, 20 * 31.5 / 100]


def config(window="7d"):
    field = {"event": "orders", "aggregate": "sum", "property": "total", "window": window}
    return {"events": {"fields": {"revenue": field}}, "metrics": [{"name": "revenue"}]}


def means(state):
    return [arm["mean"] for arm in state["comparisons"][0]["arms"].values()]


def dated(frame):
    return frame.with_columns(pl.col("time").dt.date())


USUAL = {"unit": "user_id", "time": "Timestamp", "event": "event_name"}
AS_TEXT = pl.col("total").replace_strict({10.0: "10,00 €", 31.5: "31,50 €"})
FORMS = {
    "tidy": (EXPOSURES, ORDERS),
    "tables": (EXPOSURES.drop("event"), ORDERS.drop("event")),
    "dates": (dated(EXPOSURES), dated(ORDERS)),
    "equal orders on one date": (
        dated(EXPOSURES),
        pl.concat([dated(ORDERS).with_columns(pl.col("total") / 2)] * 2),
    ),
    "usual names": (EXPOSURES.rename(USUAL | {"arm": "variant"}), ORDERS.rename(USUAL)),
    "ids from one": (EXPOSURES.with_row_index("id", 1), ORDERS.with_row_index("id", 1)),
    "amounts as text": (EXPOSURES, ORDERS.with_columns(AS_TEXT)),
    "stray punctuation": (EXPOSURES.with_columns(event=pl.lit("Exposure.")), ORDERS),
}


@pytest.mark.parametrize("kind", ["csv", "ndjson"])
@pytest.mark.parametrize("form", FORMS)
@pytest.mark.slow
def test_a_log_gives_its_means_and_counts_once(form, kind, tmp_path):
    experiment = Experiment(config())
    for name, frame in zip(("assignments", "orders"), FORMS[form], strict=True):
        (path := tmp_path / f"{name}.{kind}").write_bytes(saved(frame, kind))
        assert experiment.add_events(path)["accepted"] == len(frame)
        assert experiment.add_events(path)["duplicates"] == len(frame)
    assert means(experiment.complete(END)) == pytest.approx(MEANS)


def test_the_server_reads_tables_and_refuses_what_it_cannot_use(api, new_id):
    name = new_id()
    api.put(f"/v1/experiments/{name}", json=config("1h"))

    def post(frame, **query):
        frame = frame.with_columns(pl.format(name + "{}", "unit").alias("unit"))
        frame = frame.drop("event").rename({"unit": "user_id"})
        return api.post("/v1/events", content=saved(frame, "csv"), params=query).json()

    assert post(EXPOSURES, experiment_name=name)["columns"]["unit"] == "user_id"
    assert "`event_name=NAME`" in post(ORDERS)["detail"]
    assert "window of 1h" in post(dated(ORDERS), event_name="orders")["detail"]
    numbered = ORDERS.with_columns(id=pl.format(name + "{}", pl.int_range(pl.len())))
    assert post(numbered, event_name="orders")["accepted"] == 40
    reused = numbered.with_columns(pl.col("id").reverse())
    assert "from another unit" in post(reused, event_name="orders")["detail"]
    state = api.post(f"/v1/experiments/{name}/complete", json={"through": END}).json()
    assert means(state) == pytest.approx(MEANS)
    assert post(reused, event_name="orders", skip_invalid=True)["skipped"] == 40
    api.delete(f"/v1/experiments/{name}")


@pytest.mark.parametrize("zone", ["America/Lima", "-05:00"])
def test_local_times(zone):
    experiment = Experiment(config("1h"))
    experiment.add_events(EXPOSURES)
    local = ORDERS.with_columns(pl.col("time") - timedelta(hours=5))
    experiment.add_events(local, time_zone=zone)
    assert means(experiment.complete(END)) == pytest.approx(MEANS)


@pytest.mark.parametrize(
    ("frame", "words"),
    [
        (ORDERS.rename({"time": "logged_at"}), "`time=logged_at`"),
        (ORDERS.rename({"time": "when"}), "`time=when`"),
        (ORDERS.rename({"unit": "user_id"}).with_columns(customer_id=1), "`unit=customer_id`"),
        (ORDERS.with_columns(unit=pl.lit("undefined")), "names nobody"),
        (dated(ORDERS), "window of 1h"),
    ],
)
def test_what_is_unclear_is_refused(frame, words):
    with pytest.raises(InvalidObservations, match=words):
        Experiment(config("1h")).add_events(frame)


def test_an_event_dated_ahead_closes_no_window():
    experiment = Experiment(config())
    experiment.add_events(EXPOSURES)
    experiment.add_events(ORDERS.head(1).with_columns(time=datetime(2027, 1, 1)))
    state = experiment.complete()
    assert state["events"]["metrics"]["revenue"]["waiting"] == 200
    assert "log_thins_out" in [warning["code"] for warning in state["warnings"]]


def test_events_past_an_ids_limit_hold_the_advice(monkeypatch):
    monkeypatch.setattr("waitstream.events.busy_ids.MOST_A_DAY", 2)
    experiment = Experiment(config())
    experiment.add_events(EXPOSURES)
    orders = pl.concat([ORDERS.with_columns(copy=number) for number in range(4)])
    assert experiment.add_events(orders)["skipped"] >= 80
    checks = experiment.complete(END)["checks"]
    assert "events_left_out" in [check["code"] for check in checks if check["status"] == "failed"]


def test_a_dated_deadline_takes_each_rows_time():
    rows = EXPOSURES.select("arm", timestamp="time", value=1)
    experiment = Experiment(metrics=[{"name": "value"}], deadline="1d")
    with pytest.raises(InvalidObservations, match="time of exposure"):
        experiment.observe(rows.drop("timestamp"))
    assert experiment.observe(rows)["experiment"]["comparisons"][0]["deadline"]["reached"]
