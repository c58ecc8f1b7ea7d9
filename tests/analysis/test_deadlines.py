"""Deadlines that are dates, durations or whole files, their moves, and the interval past them."""

import math

import numpy as np
import pytest
from scipy.stats import norm

from tests.analysis.helpers import Run, assert_alike
from tests.stats.scores.ab.plain_score import plain_scores
from waitstream.analysis.engines.deadlines import FixedDeadline
from waitstream.analysis.times import parse_time
from waitstream.errors import InvalidConfig

DAY = 86_400e6
START = parse_time("2027-01-01")


def units(n, days=20, lift=0.0, seed=1):
    """Steady traffic, from the first moment of 2027."""
    rng = np.random.default_rng(seed)
    arm = rng.integers(2, size=n)
    times = START + np.arange(n) * (days * DAY // n)
    return {"arm": arm, "value": rng.normal(5 + lift * arm), "exposed_at": times}


def part(rows, start, stop=None):
    return {name: values[start:stop] for name, values in rows.items()}


def stream(deadline, **test):
    return Run({"test": {"deadline": deadline, **test}})


def move(run, deadline):
    run.state = run.engine.move_deadline(run.state, deadline)
    return run


def test_every_score_across_moves_is_that_of_the_plain_version():
    rows, moves = units(700, lift=0.2), {123: 900, 400: 600}
    expected = plain_scores(rows["arm"], rows["value"], np.full(700, 0.5), 500, 500, moves=moves)
    for sizes in ([700], [1], [3, 50]):
        run = stream(500).feed(sizes, **part(rows, 0, 123))
        move(run, 900).feed(sizes, **part(rows, 123, 400))
        move(run, 600).feed(sizes, **part(rows, 400))
        assert_alike([point["score"] for point in run.history()], expected, rel=1e-8)
    shown = run.view["deadline"]
    assert (shown["n"], shown["value"], shown["reached"]) == (600, 600, True)
    assert {each["t"]: each["deadline"] for each in shown["moves"]} == moves
    assert run.view["config"]["test"]["deadline"] == 500


def test_a_move_widens_the_interval_by_the_level_that_was_spent():
    rows = units(1200)
    run = move(stream(1000).feed(**part(rows, 0, 900)), 1200).feed(**part(rows, 900))
    level = 0.049 * 0.45
    spent = 2 * norm.sf(norm.isf(level / 2) * math.sqrt(1000 / 900))
    sums, effect = run.state["comparisons"][0]["track"]["test"], run.view["effect"]
    radius = norm.isf((level - spent) / 2) * math.sqrt(sums["v"]) / 300
    assert effect["upper"] - effect["estimate"] == pytest.approx(radius)


@pytest.mark.parametrize("deadline", ["2027-01-11", "10d", "2027-01-11T01:00:00+01:00"])
def test_a_date_ends_at_the_first_unit_that_is_exposed_at_it(deadline):
    rows = units(2000)
    run = stream(deadline).feed(**part(rows, 0, 1000))
    assert not run.view["deadline"]["reached"]
    assert run.view["recommendation"]["action"] == "continue"
    shown = run.feed(**part(rows, 1000)).view["deadline"]
    assert (shown["n"], shown["reached"], shown["time"]) == (1000, True, "2027-01-11T00:00:00Z")
    assert run.view["recommendation"]["action"] == "inconclusive"
    assert run.view["recommendation"]["since"]["t"] == 1000


def test_under_steady_traffic_a_date_forecasts_its_rows_and_tunes_the_test_to_them():
    rows = units(2000)
    dated, counted = (stream(each).feed(**part(rows, 0, 600)) for each in ("10d", 1000))
    assert dated.view["deadline"]["n"] == pytest.approx(1000, rel=0.01)
    kappas = [run.state["comparisons"][0]["track"]["test"]["kappa"] for run in (dated, counted)]
    assert kappas[0] == pytest.approx(kappas[1], rel=0.03)


@pytest.mark.parametrize("strays", [1, 5, 30])
@pytest.mark.parametrize("deadline", ["10d", "2027-01-11"])
def test_visits_long_before_the_launch_neither_end_a_test_nor_waste_its_bets(deadline, strays):
    rows = units(3000, lift=0.17, seed=3)
    clean = stream(deadline).feed(**rows).view
    rows["exposed_at"][:strays] -= 90 * DAY
    view = stream(deadline).feed(**rows).view
    assert view["deadline"]["n"] == pytest.approx(1500, abs=2 * strays)
    assert view["threshold_time"] == pytest.approx(clean["threshold_time"], rel=0.1)


@pytest.mark.slow
def test_any_batching_gives_the_same_experiment_across_dates_and_moves():
    rng, n = np.random.default_rng(2), 700
    rows = {"arm": rng.integers(3, size=n), "exposed_at": units(n)["exposed_at"]}
    rows["often"] = rng.lognormal(size=n) + 0.7 * (rows["arm"] == 1)
    rows["seldom"] = np.where(rng.random(n) < 0.3, rng.normal(size=n), np.nan)
    metrics = [{"name": "often"}, {"name": "seldom"}, {"name": "own", "value": "often"}]
    metrics[2]["deadline"] = "2027-01-07"
    config = {"allocation": {"control": 1, "a": 1, "b": 1}, "metrics": metrics, "deadline": "12d"}
    found = []
    for sizes in ([n], [1], [7, 1, 90]):
        run = Run(config).feed(sizes, **part(rows, 0, 150))
        move(run, 900).feed(sizes, **part(rows, 150, 300))
        move(run, "2027-01-17").feed(sizes, **part(rows, 300))
        found.append([run.state, run.view, run.history(comparison=1)])
    assert_alike(found[1:], [found[0]] * 2, rel=1e-8)
    assert run.view["deadline"]["n"] == 16 * 35 + 1
    reached = [each["deadline"]["n"] for each in run.view["comparisons"]]
    assert reached[2] == np.isin(rows["arm"][: 6 * 35 + 1], (0, 1)).sum()
    assert reached[1] == ((rows["arm"] < 2) & ~np.isnan(rows["seldom"]))[: 16 * 35 + 1].sum()


def test_a_deadline_that_has_been_reached_cannot_be_moved():
    for deadline in (300, "2d"):
        run = stream(deadline).feed(**units(2000))
        with pytest.raises(FixedDeadline, match="alpha is spent"):
            move(run, 5000)
        assert run.engine.move_deadline(run.state, deadline) is run.state
    with pytest.raises(FixedDeadline, match="new test with a deadline"):
        move(Run({}), 5000)


@pytest.mark.parametrize(
    ("configured", "deadline", "words"),
    [
        (900, 300, "more than the 300 rows so far"),
        (900, "14d", "have no times"),
        (900, "all", "moves to a number"),
        ("30d", "2027-01-05", "after the last exposure scored, 2027-01-20"),
    ],
)
def test_a_move_that_cannot_be_made_says_why(configured, deadline, words):
    with pytest.raises(InvalidConfig, match=words):
        move(stream(configured).feed(**units(300)), deadline)


def test_all_gives_each_comparison_exactly_its_own_rows():
    rng, n = np.random.default_rng(4), 901
    arm, values = rng.integers(3, size=n), rng.normal(size=(2, n))
    values[1, rng.random(n) < 0.4] = np.nan
    config = {"allocation": {"control": 1, "a": 1, "b": 1}, "deadline": "all", "correction": "none"}
    run = Run({**config, "metrics": [{"name": "m"}, {"name": "sparse"}]})
    assert run.view["deadline"]["n"] is None
    view = run.feed(arm=arm, m=values[0], sparse=values[1]).view
    assert (view["deadline"]["n"], view["deadline"]["reached"]) == (n, True)
    assert view["recommendation"]["action"] == "inconclusive"
    for index, each in enumerate(view["comparisons"]):
        y, code = values[index % 2], 1 + index // 2
        own = np.isin(arm, (0, code)) & ~np.isnan(y)
        alone = stream(int(own.sum())).feed(arm=arm[own] == code, value=y[own]).view
        assert each["deadline"]["n"] == each["t"] == own.sum()
        assert_alike([each["score"], each["effect"]], [alone["score"], alone["effect"]])


@pytest.mark.parametrize("alternative", ["two_sided", "greater"])
def test_past_the_deadline_its_interval_stands_until_the_open_one_is_narrower(alternative):
    run = stream(100, alternative=alternative).feed(**units(1000, seed=5))
    effects = [point["effect"] for point in run.history()[99:]]
    kept = [each["lower"] == effects[0]["lower"] for each in effects]
    assert all(kept[:100])
    assert not any(kept[600:])
    reach = effects[0]["estimate"] - effects[0]["lower"]
    for effect, is_kept in zip(effects, kept, strict=True):
        assert is_kept or effect["estimate"] - effect["lower"] <= reach
        assert effect["lower"] <= effect["estimate"]


def test_a_decision_after_the_deadline_is_shown_with_an_interval_that_agrees():
    rows = units(600)
    rows["value"][300:] += 1.5 * rows["arm"][300:]
    view = stream(300).feed(**rows).view
    assert view["deadline"]["effect"]["lower"] < 0 <= view["decision"]["effect"]["lower"]
    assert view["effect"]["lower"] > 0


@pytest.mark.slow
def test_near_the_deadline_the_chances_are_those_of_runs_that_go_on_at_the_estimate():
    rng, rows = np.random.default_rng(6), units(800, lift=0.17, seed=8)
    run = stream(1000).feed(**part(rows, 0, 799))
    engine, before = run.engine, run.state
    state = run.feed(**part(rows, 799)).state
    (outlook,) = engine.outlooks(before, state)
    assert outlook["longer"] == 1500
    assert engine.outlooks(state, run.feed(**units(5)).state) == []
    lift = engine.describe(state)["effect"]["estimate"]
    for size, chance in ((1000, outlook["chance"]), (1500, outlook["chance_if_longer"])):
        moved, decided = engine.move_deadline(state, size), []
        for _ in range(300):
            arm = rng.integers(2, size=size - 800).astype(np.int16)
            more = {"arm": arm, "value": rng.normal(5 + lift * arm)}
            after = engine.advance(moved, {**more, "treatment_share": np.full(len(arm), 0.5)})
            decided.append(after.state["comparisons"][0]["decided"] is not None)
        assert 0.15 < chance < 0.9
        assert np.mean(decided) == pytest.approx(chance, abs=0.1)


@pytest.mark.parametrize(("lift", "verdict"), [(0.0, "safe"), (-0.6, "harmed")])
def test_a_relative_margin_is_a_share_of_controls_mean_and_shows_the_true_effect(lift, verdict):
    rows = units(1500, lift=lift)
    view = Run({"test": {"alternative": "greater", "relative_margin": -0.05}}).feed(**rows).view
    plain = Run({"test": {"alternative": "greater"}}).feed(**rows).view
    assert (view["role"], view["verdict"], view["warnings"]) == ("guardrail", verdict, [])
    assert_alike([view["effect"], view["arms"]], [plain["effect"], plain["arms"]])
    then = (view["decision"] or view["harm"]["decision"])["effect"]["relative"]
    assert then["lower"] >= -0.05 if verdict == "safe" else then["upper"] <= -0.05
    assert "5% of control." in view["summary"]


def test_inconclusive_says_what_is_ruled_out_and_what_to_do():
    view = stream(1000).feed(**units(1000)).view
    relative, summary = view["effect"]["relative"], view["recommendation"]["summary"]
    assert f"a rise of more than {100 * relative['upper']:.3g}%" in summary
    assert f"a fall of more than {-100 * relative['lower']:.3g}%" in summary
    assert "larger test" in summary
