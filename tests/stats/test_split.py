import math

import numpy as np
import pytest

from tests.analysis.helpers import ab


def plain_split(z, shares):
    """The score after each row, from the definition."""
    latest, total, scores = [], 0.0, []
    for arm, share in zip(z, shares, strict=True):
        counts = next((counts for key, counts in latest if key == share), [0, 0])
        latest = [*[item for item in latest if item[0] != share][-15:], (share, counts)]
        own = share if arm else 1 - share
        total += math.log((100 * own + counts[arm]) / ((100 + sum(counts)) * own))
        counts[arm] += 1
        scores.append(total)
    return np.array(scores)


@pytest.mark.parametrize("sizes", [[1], [5000], [700, 1, 33]])
@pytest.mark.parametrize(("distinct", "run_length"), [(1, 1), (3, 1), (20, 1), (20, 50)])
@pytest.mark.parametrize("bias", [0, 0.15])
@pytest.mark.slow
def test_the_score_and_alarm_follow_the_definition(sizes, distinct, run_length, bias):
    rng = np.random.default_rng(distinct)
    shares = np.repeat(rng.choice(np.linspace(0.2, 0.6, distinct), 2000 // run_length), run_length)
    z = (rng.random(2000) < shares + bias).astype(int)
    run = ab(z, np.zeros(2000), sizes=sizes, columns={"treatment_share": shares})
    scores = plain_split(z, shares)
    alarms = np.flatnonzero(scores >= math.log(1000)) + 1
    assert run.view["split"]["alarm_time"] == (alarms[0] if len(alarms) else None)
    if not len(alarms):
        assert run.state["split"]["score"] == pytest.approx(scores[-1])


def test_a_planned_uneven_split_is_quiet_and_an_undeclared_one_is_not():
    rng = np.random.default_rng(1)
    z, y = rng.random(50_000) < 0.1, rng.normal(size=50_000)
    planned = ab(z, y, allocation={"control": 9, "treatment": 1}).view
    assert (planned["split"]["alarm"], planned["guarantee"]["rejection"]) == (False, "exact")

    undeclared = ab(z, y)
    assert undeclared.view["split"]["alarm_time"] < 200
    assert undeclared.view["guarantee"] == {"rejection": "suspect", "effect": "suspect"}
    assert undeclared.warnings[0] == "split_alarm"
    assert undeclared.view["summary"].startswith("Do not trust")


def test_one_arm_after_the_other_raises_the_alarm():
    assert ab(np.repeat([0, 1], 500), np.arange(1000) % 7).view["split"]["alarm"]
