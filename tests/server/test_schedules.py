import math

import pytest

from tests.server.helpers import all_items, ok, refused


def profile(api, **body):
    return api.post("/v1/schedules/profile", json=body)


def test_every_kind_is_listed_with_its_parameters(api):
    items = {item["kind"]: item for item in all_items(api, "/v1/schedules", limit=3)}
    assert (len(items), next(iter(items))) == (8, "anchored")
    assert "epsilon" in items["power"]["parameters"]["properties"]
    assert all(item["description"] and ">>>" not in item["description"] for item in items.values())
    refused(api.get("/v1/schedules?after=nothing"), 422)


def test_the_dyadic_profile_counts_its_levels(api):
    assert ok(profile(api, schedule={"kind": "dyadic"}, x=[0, 3.2, 1650])) == {
        "log_w": [None, pytest.approx(math.log(4)), pytest.approx(math.log(2380))],
        "rho": 0,
        "budget": 1,
        "threshold": pytest.approx(20 * math.log(2)),
    }


def test_a_schedule_over_budget_is_refused_with_its_budget(api):
    custom = {"kind": "custom", "levels": [{"alpha": 0.05, "weight": 30}]}
    assert "1.5" in refused(profile(api, schedule=custom), 422, "invalid_config")["detail"]
