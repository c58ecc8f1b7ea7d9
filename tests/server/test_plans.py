def test_a_plan_gives_a_configuration_that_a_stream_takes(api, new_id):
    asked = {"baseline": 0.1, "lift": 0.05, "treatment_share": 0.1, "comparisons": 2}
    plan = api.post("/v1/plans", json=asked).json()
    config = api.put(f"/v1/streams/{new_id()}", json=plan["config"]).json()["config"]
    assert config["alpha"] == 0.025
    assert config["test"]["planned_n"] == plan["fixed_horizon"]["n"]
    assert config["test"]["allocation"] == {"control": 0.9, "treatment": 0.1}


def test_a_deadlines_configuration_has_the_users_arms(api, new_id):
    asked = {
        "baseline": 0.1,
        "days": 9,
        "daily_traffic": 1000,
        "control": "old",
        "treatment": "new",
    }
    timed = api.post("/v1/plans", json=asked).json()["with_deadline"]
    state = api.put(f"/v1/streams/{new_id()}", json=timed["config"]).json()
    assert (state["deadline"]["n"], list(state["arms"])) == (9000, ["old", "new"])
    assert state["config"]["schedule"]["share"] == 0.98


def test_a_refusal_names_the_field(api):
    answer = api.post("/v1/plans", json={"baseline": 0.1, "lift": 0.05, "daily_traffic": 0})
    assert (answer.status_code, answer.json()["errors"][0]["field"]) == (422, "daily_traffic")
