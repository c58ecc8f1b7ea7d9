import math
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest

import waitstream
from tests.analysis.helpers import assert_alike, without_clock


def frame(n=3000):
    rng = np.random.default_rng(1)
    new = rng.random(n) < 0.5
    return pd.DataFrame(
        {
            "user": np.arange(n) % (n - 10),
            "group": np.where(new, "treatment", "control"),
            "bought": rng.random(n) < 0.2 + 0.1 * new,
        }
    )


def test_every_export_loads_and_is_documented():
    assert all(getattr(waitstream, name).__doc__ for name in waitstream.__all__)


@pytest.mark.slow
def test_a_stream_loads_no_server():
    program = (
        "import sys, waitstream; waitstream.Stream().observe(arm='control', value=1);"
        "print(*{'fastapi', 'sqlalchemy', 'matplotlib', 'scipy'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", program], text=True).strip() == ""


def test_it_answers_as_the_server_does(live_server, new_id, tmp_path):
    path, url = tmp_path / "rows.csv", f"/v1/streams/{new_id()}"
    frame().to_csv(path, index=False)
    columns = {"arm": "group", "value": "bought", "id": "user"}
    from_frame, from_file = waitstream.Stream(), waitstream.Stream()
    with live_server.client() as client:
        client.put(url, json={})
        for _ in range(2):
            served = client.post(f"{url}/observations", content=path.read_bytes(), params=columns)
            expected = without_clock(served.json())
            for stream, data in (from_frame, frame()), (from_file, path):
                answer = stream.observe(data, **columns)
                for count in ("accepted", "duplicates", "conflicts", "problems", "warnings"):
                    assert answer[count] == expected[count]
                if stream is from_frame:  # Only a file's reading is remembered.
                    answer["stream"]["feed"]["first_file"] = expected["stream"]["feed"][
                        "first_file"
                    ]
                assert_alike(answer["stream"], {k: expected["stream"][k] for k in answer["stream"]})
        assert from_frame.thresholds() == client.get(f"{url}/thresholds").json()["items"]
        assert_alike(from_frame.history(), client.get(f"{url}/history").json()["items"])
    assert expected["duplicates"] > 2900
    assert expected["conflicts"] > 0


def test_rows_without_an_id_all_count_beside_rows_with_one():
    rows = [{"value": 1}, {"value": 1}, {"value": 1, "id": "a"}, {"value": 1, "id": "a"}]
    stream = waitstream.Stream(test={"kind": "gaussian"})
    assert [stream.observe(rows, new_units=True)["accepted"] for _ in range(2)] == [3, 2]


def test_a_refused_batch_changes_nothing():
    stream = waitstream.Stream()
    with pytest.raises(waitstream.InvalidObservations, match="row 2"):
        stream.observe(arm=["control", "treatment"], value=[1, math.nan], id=["a", "b"])
    assert stream.observe(arm="control", value=1, id="a")["stream"]["t"] == 1


def test_changing_a_state_does_not_change_the_stream():
    stream = waitstream.Stream(test={"kind": "gaussian", "effect": 1})
    stream.observe(value=9)["stream"]["decision"]["t"] = 77
    assert stream.state["decision"]["t"] == 1


def test_a_schedule_made_in_python():
    own = waitstream.CountingSchedule(lambda u: 2 * np.log(u), lambda n: 1 / math.log(n), first=10)
    streams = [
        waitstream.Stream(test={"kind": "gaussian", "effect": 1}, schedule=schedule)
        for schedule in (own, {"kind": "log_corrected"})
    ]
    made, named = (stream.observe(value=[8.5])["stream"]["e_value"] for stream in streams)
    # The score is 8.5 - 1/2, and each level from 10 whose c / (k log² k) is at least e^-8 adds 1.
    k = np.arange(10, 10**6)
    terms = 1 / (k * np.log(k) ** 2)
    levels = terms / (terms.sum() + 1 / math.log(10**6 - 0.5))
    assert made == named == np.count_nonzero(levels >= math.exp(-8))


def test_an_experiment():
    experiment = waitstream.Experiment(metrics=[{"name": "bought"}])
    (comparison,) = experiment.observe(frame(), arm="group")["experiment"]["comparisons"]
    assert comparison["discovered_at"] in [point["t"] for point in experiment.history(0, 10)]
    with pytest.raises(waitstream.InvalidInput, match="no comparison 1"):
        experiment.history(1)


def test_keywords_mix_columns_single_values_and_options():
    stream = waitstream.Stream()
    answer = stream.observe(arm="control", value=[1, None, 1], treatment_share=0.1, missing="zero")
    assert answer["stream"]["arms"]["control"] == {"n": 3, "mean": 2 / 3}
    with pytest.raises(waitstream.InvalidObservations, match="no share of the traffic"):
        stream.observe(arm="control", value=1, allocation={"control": 0, "treatment": 1})
    with pytest.raises(waitstream.InvalidConfig, match="treatment_share"):
        stream.observe(arm="control", value=1, share=0.1)
    with pytest.raises(waitstream.InvalidConfig, match="one id for each"):
        stream.observe(arm="control", value=[1, 0], id="user")
    timed = waitstream.Stream(test={"kind": "gaussian", "effect": 1})
    assert timed.observe(value=[-9, 9], time=[2, 1])["stream"]["threshold_time"] == 1


def test_numpy_integers_configure_a_stream():
    test = {"kind": "gaussian", "effect": np.int64(-1), "planned_n": np.int64(50)}
    config = waitstream.Stream(test=test).state["config"]["test"]
    assert (config["alternative"], config["planned_n"]) == ("less", 50)
