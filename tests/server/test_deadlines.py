import numpy as np
import pytest

import waitstream
from tests.analysis.helpers import assert_alike
from tests.support.servers import app_client

CONFIG = {"test": {"deadline": 400}}


def test_a_restart_inside_a_block_changes_nothing(database_url):
    rng = np.random.default_rng(1)
    arms = rng.choice(["control", "treatment"], 450)
    rows = [{"arm": str(arm), "value": rng.normal()} for arm in arms]
    for part in (rows[:101], rows[101:]):
        with app_client(database_url) as client:
            client.put("/v1/streams/timed", json=CONFIG).raise_for_status()
            for body in (part[0], part[1:]):
                state = client.post("/v1/streams/timed/observations", json=body).json()["stream"]
            history = client.get("/v1/streams/timed/history").json()["items"]
    whole = waitstream.Stream(CONFIG)
    expected = whole.observe(rows)["stream"]
    assert expected["deadline"]["effect"]["lower"] is not None
    for key in ("score", "running_max", "base_e_value", "deadline", "effect"):
        assert_alike(state[key], expected[key])
    assert_alike(history, whole.history())


@pytest.mark.parametrize(
    ("kind", "config"),
    [
        ("streams", {"test": {"deadline": 2.5}}),
        ("streams", {**CONFIG, "method_version": 1}),
        ("streams", {"test": {"kind": "gaussian", "deadline": 400}}),
        ("experiments", {"metrics": [{"name": "m"}], "deadline": 0}),
    ],
)
def test_a_deadline_that_cannot_be_used_is_refused(api, new_id, kind, config):
    answer = api.put(f"/v1/{kind}/{new_id()}", json=config)
    assert answer.status_code == 422
    assert "deadline" in answer.json()["detail"]
