"""The recommendation, held against a plain reading of its rules after every row."""

import numpy as np
import pytest

from tests.analysis.helpers import Run, ab, assert_alike
from tests.stats.scores.ab.plain_score import plain_harm_scores
from waitstream.analysis.advice.changes import changed_actions, new_findings
from waitstream.errors import InvalidConfig

ERRORS = {"name": "errors", "alternative": "less", "margin": 0.005, "better": "lower"}
GUARD = {"name": "guard", "role": "guardrail", "margin": -0.3, "planned_n": 500}
GOAL = {"name": "goal", "planned_n": 500}
THREE_ARMS = {"control": 1, "a": 1, "b": 1}


def normal_rows(size, seed=0, arms=2, **effects):
    """Outcomes with a mean of 5. An effect is one number, one for each arm, or one for each row."""
    rng = np.random.default_rng(seed)
    arm = rng.integers(arms, size=size)
    rows = {"arm": arm}
    for name, effect in effects.items():
        shift = np.take([0, *effect], arm) if isinstance(effect, tuple) else effect * (arm > 0)
        rows[name] = 5 + rng.normal(size=size) + shift
    return rows


def advice(metrics, size=2000, **given):
    effects = {m["name"]: given.pop(m["name"]) for m in metrics}
    arms = len(given.get("allocation", "ab"))
    return Run({"metrics": metrics, **given}).feed(**normal_rows(size, arms=arms, **effects))


def actions(run):
    return [change["action"] for change in run.view["recommendation"]["history"]]


def codes(run, arm="treatment"):
    return [reason["code"] for reason in run.view["recommendation"]["arms"][arm]["reasons"]]


def closed(run):
    run.state = run.engine.close(run.state, "2027-01-01T00:00:00Z")
    return run


class PlainReading:
    """The table of the manual, applied to what a reader is shown."""

    def __init__(self, config):
        self.config, self.reversed, self.short = config, set(), set()
        self.metrics = {metric["name"]: metric for metric in config["metrics"]}

    def actions(self, view):
        return {arm: self.action(view, arm) for arm in list(view["counts"])[1:]}

    def action(self, view, arm):
        own = [each for each in view["comparisons"] if each["arm"] == arm]
        goals = [each for each in own if each["role"] == "goal"]
        guards = [each["verdict"] for each in own if each["role"] == "guardrail"]
        for goal in goals:
            self.note(goal)
        verdicts = {goal["verdict"] for goal in goals}
        safe = all(verdict == "safe" for verdict in guards)
        ended = view["t"] >= self.config.get("deadline", np.inf)
        if view["split"]["alarm"]:
            return "broken"
        if "harmed" in guards or ("worse" in verdicts and "better" not in verdicts):
            return "roll_back"
        if {"better", "worse"} <= verdicts or any(g["index"] in self.reversed for g in goals):
            return "review"
        if "better" in verdicts and ended and not safe:
            return "review"
        if safe and ("better" in verdicts or not goals):
            return "ship"
        if goals and all(goal["index"] in self.short for goal in goals):
            return "no_gain"
        return "inconclusive" if ended else "continue"

    def note(self, goal):
        metric, effect = self.metrics[goal["metric"]], goal["effect"]
        if goal["discovered"]:
            sign = 1 if goal["discovery"]["direction"] == "greater" else -1
            if sign * effect["estimate"] < 0:
                self.reversed.add(goal["index"])
        if "worthwhile" in metric and effect and effect["relative"]:
            sign, end = (-1, "lower") if metric.get("better") == "lower" else (1, "upper")
            best = effect["relative"][end]
            if best is not None and sign * best < metric["worthwhile"]:
                self.short.add(goal["index"])


FADING = np.where(np.arange(1200) < 300, 0.8, -0.8)
SECOND = {"name": "second", "planned_n": 500, "better": "lower"}
STORIES = {
    "one ships and one is harmed": (
        {"metrics": [GOAL, GUARD], "allocation": THREE_ARMS},
        {"goal": (0.5, 0.9), "guard": (0.1, -0.8)},
        {"ship", "roll_back"},
    ),
    "a lead reverses": ({"metrics": [GOAL]}, {"goal": FADING}, {"ship", "review"}),
    "goals disagree under fdr": (
        {"metrics": [GOAL, SECOND], "correction": "fdr"},
        {"goal": 0.7, "second": 0.3},
        {"ship", "review"},
    ),
    "no gain": (
        {"metrics": [GOAL | {"worthwhile": 0.06}, SECOND | {"worthwhile": 0.08}]},
        {"goal": 0, "second": 0},
        {"no_gain"},
    ),
    "a deadline": (
        {
            "metrics": [{"name": "goal", "worthwhile": 0.06}, GUARD | {"margin": -0.01}],
            "allocation": THREE_ARMS,
            "deadline": 1100,
        },
        {"goal": (0.6, -0.05), "guard": (0, 0)},
        {"review", "no_gain"},
    ),
    "nothing by the deadline": (
        {"metrics": [{"name": "goal"}], "deadline": 700},
        {"goal": 0},
        {"inconclusive"},
    ),
    "guardrails alone": ({"metrics": [GUARD]}, {"guard": 0}, {"ship"}),
}


@pytest.mark.parametrize(("config", "effects", "seen"), STORIES.values(), ids=STORIES)
@pytest.mark.slow
def test_each_change_comes_at_the_row_that_the_rules_give(config, effects, seen):
    rows = normal_rows(1200, arms=len(config.get("allocation", "ab")), **effects)
    run, plain, expected = Run(config), PlainReading(config), []
    last = plain.actions(run.view)
    for row in range(1200):
        run.feed(**{name: values[row : row + 1] for name, values in rows.items()})
        now = plain.actions(run.engine.describe(run.state))
        if changed := {arm: action for arm, action in now.items() if action != last[arm]}:
            expected.append((row + 1, changed))
        last = now
    history = run.view["recommendation"]["history"]
    assert [(change["t"], change["changed"]) for change in history] == expected
    assert {action for _, changed in expected for action in changed.values()} == seen
    for sizes in ([1200], [7, 1, 300]):
        assert_alike(Run(config).feed(sizes, **rows).state, run.state)


@pytest.mark.parametrize(
    ("test", "top", "effect", "expected"),
    [
        ({}, {}, FADING, ["ship", "review"]),
        ({"alternative": "greater"}, {}, FADING, ["ship", "review", "roll_back"]),
        ({"alternative": "less", "margin": 0.2}, {}, 0.8, ["roll_back"]),
        ({"alternative": "greater"}, {"worthwhile": 0.05}, 0, ["no_gain"]),
        ({"deadline": 900}, {}, 0, ["inconclusive"]),
        ({"allocation": {"control": 58, "treatment": 42}}, {}, 2, ["ship", "broken"]),
    ],
)
def test_a_stream_is_advised_as_an_experiment_is(test, top, effect, expected):
    rows, test = normal_rows(1200, value=effect), {"planned_n": 500, **test}
    stream = Run({"test": test, **top}).feed([1, 1, 90], **rows)
    shared = {name: test.pop(name) for name in ["allocation"] if name in test}
    experiment = Run({"metrics": [{"name": "value", **test, **top}], **shared}).feed(**rows)
    assert actions(stream) == expected
    assert stream.state["recommendation"] == experiment.state["recommendation"]


@pytest.mark.parametrize(("margin", "own_margin"), [(-0.1, -0.1), (0, 0), (0, 0.2)])
def test_the_harm_test_is_the_other_side_at_the_margin(margin, own_margin):
    rows = normal_rows(400, value=-0.7)
    z, y = rows["arm"], rows["value"]
    harm = ab(z, y, alternative="greater", margin=own_margin, planned_n=500).view["harm"]
    scores = plain_harm_scores(z, y, 500, own_margin, margin)
    first = next(t for t, s in enumerate(scores, 1) if s is not None and s >= -np.log(0.9 * 0.05))
    assert (harm["score"], harm["decision"]["t"]) == (pytest.approx(scores[-1]), first)
    assert harm["decision"]["effect"]["upper"] <= margin


@pytest.mark.parametrize("options", [{}, {"deadline": 50_000}])
def test_errors_that_rise_tenfold_are_rolled_back_early(options):
    rng = np.random.default_rng(0)
    arm = rng.integers(2, size=5000)
    rows = {
        "bought": rng.random(5000) < 0.1 + 0.1 * arm,
        "errors": rng.random(5000) < 0.01 + 0.09 * arm,
    }
    run = Run({"metrics": [{"name": "bought"}, ERRORS], **options})
    before, view = run.state, run.feed(arm=arm, **rows).view
    errors, recommendation = view["comparisons"][1], view["recommendation"]
    assert (errors["verdict"], errors["discovered"], errors["alpha"]) == ("harmed", False, 0.025)
    assert (recommendation["action"], recommendation["arm"]) == ("roll_back", "treatment")
    assert recommendation["since"]["t"] == errors["harm"]["decision"]["t"] < 2000
    assert view["headline"].startswith("Roll back treatment: it harms errors (+")
    assert run.state["recommendation"]["action"] == "roll_back"
    assert changed_actions(before, run.state) == recommendation["history"]
    assert [each[:2] for each in new_findings(before, run.state)] == [(0, "main"), (1, "harm")]
    after = run.state
    run.feed(arm=[0], bought=0, errors=0)
    assert changed_actions(after, run.state) == new_findings(after, run.state) == []


def test_three_alphas():
    metrics = [{"name": "a", "alternative": "greater"}, ERRORS, {"name": "b", "role": "info"}]
    config = {"metrics": metrics, "allocation": THREE_ARMS, "segments": {"os": ["x", "y", "z"]}}
    comparisons = Run(config).view["comparisons"]
    assert [each["role"] for each in comparisons] == ["goal", "guardrail", "info"] * 2 + [
        "info"
    ] * 6
    for each in comparisons:
        is_info = each["role"] == "info"
        assert each["alpha"] == pytest.approx(0.05 / (8 if is_info else 4))
        assert each["harm"] is None if is_info else each["harm"]["alpha"] == 0.05 / 4


@pytest.mark.parametrize("correction", ["fwer", "fdr"])
def test_info_metrics_and_segments_change_no_goal_and_no_action(correction):
    rows = normal_rows(1500, goal=0.25, other=-2)
    rows["os"] = np.resize([0, 1, np.nan], 1500)
    base = {"correction": correction, "deadline": 1500}
    alone = Run({"metrics": [GOAL], **base}).feed(**rows)
    metrics = [GOAL, {"name": "other", "role": "info"}]
    run = Run({"metrics": metrics, "segments": {"os": ["x", "y"]}, **base}).feed([1, 400], **rows)
    goal, other, _, second = run.view["comparisons"]
    assert_alike(goal, alone.view["comparisons"][0])
    assert (other["verdict"], actions(run)) == ("worse", ["ship"])
    assert (second["segment"], second["t"], second["deadline"]) == ({"os": "y"}, 500, None)
    own = Run({"test": {"planned_n": 500}})
    own.feed(arm=rows["arm"][1::3], value=rows["goal"][1::3])
    assert second["score"] == pytest.approx(own.view["score"])
    assert second["summary"].endswith("This does not show that the segments differ.")


@pytest.mark.parametrize(("side", "flip"), [("less", 0), ("greater", 1)])
def test_a_very_rare_guardrail_is_safe_by_its_own_rate(side, flip):
    rng = np.random.default_rng(3)
    arm, bad = rng.integers(2, size=46_000), rng.random(46_000) < 0.0002
    test = {"alternative": side, "margin": 0.001 * (1 - 2 * flip), "binary": True}
    run = ab(arm, bad ^ flip, **test)
    view, row = run.view, run.view["safe_as_rare_at"]
    assert (view["status"], view["rejected"], view["verdict"]) == ("warming_up", False, "safe")
    assert view["recommendation"]["since"]["t"] == row
    kind = {"kind": "bernoulli", "rate": 0.001, "alternative": "less", "planned_n": 25_000}
    own = Run({"test": kind, "alpha": 0.005}).feed(value=bad[arm == 1])
    assert own.view["threshold_time"] == arm[:row].sum()
    sizes = [row - 2, 1, 1, 1, 5000]
    assert_alike(ab(arm, bad ^ flip, sizes=sizes, **test).state, run.state)


def test_zeros_are_safe_as_rare_only_if_the_outcome_is_known_to_be_0_or_1():
    arm, test = np.resize([0, 1], 3000), {"alternative": "less", "margin": 0.05}
    assert actions(ab(arm, 0, **test)) == []
    assert actions(ab(arm, 0, **test, above=5)) == ["ship"]
    booleans = Run({"test": test})
    booleans.state["feed"] = {"booleans": ["value"]}
    assert actions(booleans.feed(arm=arm, value=0)) == ["ship"]


def test_an_amount_that_was_declared_binary_is_safe_only_until_it_shows_itself():
    arm, refunds = np.resize([0, 1], 3000), np.zeros(3000)
    refunds[2000] = 80
    for sizes in ([3000], [999, 1, 1000, 1]):
        run = ab(arm, refunds, sizes=sizes, alternative="less", margin=0.2, binary=True)
        history = run.view["recommendation"]["history"]
        assert [(c["t"], c["action"]) for c in history] == [(1000, "ship"), (2001, "continue")]
        assert (run.view["verdict"], run.view["safe_as_rare_at"]) == ("warming_up", None)


def test_closing():
    unsafe = advice([GOAL, GUARD | {"margin": -0.001}], goal=0.5, guard=0)
    assert (actions(unsafe), codes(unsafe)) == ([], ["better", "not_shown_safe"])
    assert closed(unsafe).view["recommendation"]["history"] == [
        {
            "t": 2000,
            "at": "2027-01-01T00:00:00Z",
            "action": "review",
            "changed": {"treatment": "review"},
            "cause": "close",
        }
    ]
    assert actions(closed(advice([GOAL], goal=0.5))) == ["ship"]
    nothing = closed(advice([GOAL], goal=0))
    assert (actions(nothing), codes(nothing)) == (["inconclusive"], ["undecided", "closed"])
    for view in (nothing.view, *nothing.view["comparisons"]):
        assert view["headline"].startswith("Closed with no decision")


def test_not_before_holds_back_ship_alone():
    config = {"metrics": [GOAL], "not_before": "7d", "deadline": 500}

    def on_days(effect, *days):
        run, rows = Run(config), normal_rows(600, goal=effect)
        rows |= {"share_control": np.full(600, 0.5), "share_treatment": np.full(600, 0.5)}
        for day in days:
            run.state = run.engine.advance(run.state, rows, f"2027-01-{day:02}T09:00:00Z").state
        return run

    early = on_days(1, 1, 7)
    assert (actions(early), codes(early)) == ([], ["better", "not_before"])
    assert actions(closed(early)) == ["review"]
    since = on_days(1, 1, 7, 8).view["recommendation"]["since"]
    assert since == {"t": 1201, "at": "2027-01-08T09:00:00Z"}
    assert actions(on_days(-1, 1)) == ["roll_back"]


def test_a_deadline_counts_the_rows_that_a_metric_has():
    rows = normal_rows(900, arms=3, goal=(0, 0))
    rows["goal"][::3] = np.nan
    run = Run({"metrics": [GOAL], "allocation": THREE_ARMS, "deadline": 400}).feed(**rows)
    assert (actions(run), run.view["recommendation"]["since"]["t"]) == (["inconclusive"], 600)


def test_a_suspect_feed_breaks_the_recommendation():
    for run in (advice([GOAL], goal=1), ab(**normal_rows(2000, value=1))):
        assert run.engine.refresh(run.state) is run.state
        run.state = run.engine.refresh({**run.state, "feed": {"suspect": {"column": "user"}}})
        view = run.view.get("comparisons", [run.view])[0]
        assert (view["verdict"], view["guarantee"]["rejection"]) == ("suspect", "suspect")
        assert run.view["headline"].startswith("Do not trust")
        assert actions(run) == ["ship", "broken"]


@pytest.mark.parametrize("empty_arm", [0, 1])
@pytest.mark.parametrize(
    "test",
    [
        {},
        {"alternative": "greater"},
        {"alternative": "greater", "margin": -0.1},
        {"alternative": "less", "margin": 0.1},
    ],
)
def test_a_ratio_over_nothing_is_never_acted_on(test, empty_arm):
    rng = np.random.default_rng(1)
    arm, value = rng.integers(2, size=600), rng.poisson(3, 600)
    visits = np.where((arm == empty_arm) & (np.arange(600) < 500), 0, 3)
    test = {"denominator": "visits", "planned_n": 500, **test}
    for config in ({"test": test}, {"metrics": [{"name": "value", **test}]}):
        rows = {"arm": arm, "value": value, "visits": visits, "denominator": visits}
        run = Run(config)
        for part in (slice(500), slice(500, None)):  # Later denominators do not mend the result.
            run.feed([1, 70], **{name: own[part] for name, own in rows.items()})
            view = run.view.get("comparisons", [run.view])[0]
            assert (actions(run), codes(run)[0]) == (["broken"], "ratio_undefined")
            assert (view["verdict"], view["guarantee"]["rejection"]) == ("suspect", "suspect")
            assert "decided_while_undefined" in [each["code"] for each in view["warnings"]]
            assert view["headline"].startswith("Do not trust")
        assert_alike(Run(config).feed(**rows).state, run.state)


def test_a_ratio_that_is_only_slow_to_start_breaks_nothing():
    rng = np.random.default_rng(1)
    arm = rng.integers(2, size=9000)
    orders = (rng.random(9000) < 0.05) & (np.arange(9000) > 100)
    value = orders * rng.normal(20 + 10 * arm, 3)
    assert actions(ab(arm, value, denominator="d", columns={"denominator": orders})) == ["ship"]


def test_an_undefined_ratio_hides_no_arm_to_roll_back():
    rows = normal_rows(2000, arms=3, goal=(0, -1))
    config = {"metrics": [GOAL | {"denominator": "d"}], "allocation": THREE_ARMS}
    recommendation = Run(config).feed(**rows, d=rows["arm"] != 1).view["recommendation"]
    assert recommendation["action"] == "broken"
    assert recommendation["summary"].startswith("Check the data of a: ")
    assert "The result on goal came" in recommendation["detail"]
    assert "Roll back b" in recommendation["summary"]


def test_a_harmful_arm_leads_until_the_test_ends():
    allocation = dict.fromkeys(["control", "good", "best", "twin", "bad"], 1)
    goal = GOAL | {"better": "lower"}
    run = advice([goal], 10_000, goal=(-0.5, -1.05, -1, 1), allocation=allocation)
    means = [arm["mean"] for arm in run.view["comparisons"][1]["arms"].values()]
    ship = (
        f"Ship best: it is better on goal ({100 * (means[1] / means[0] - 1):.3g}%). It is level "
        "with twin, which can ship too. It is ahead of good, which can ship too."
    )
    running, ended = run.view["recommendation"], closed(run).view["recommendation"]
    assert (running["action"], running["arm"]) == ("roll_back", "bad")
    assert running["summary"].startswith("Roll back bad: it is worse on goal (+")
    assert running["summary"].endswith(ship)
    assert (ended["action"], ended["arm"]) == ("ship", "best")
    assert ended["summary"].startswith(f"{ship} Roll back bad")


def test_an_arm_without_traffic_is_left_out_of_the_top_level():
    rows = normal_rows(3000, arms=3, goal=(0, -1))
    dropped = np.arange(3000) >= 2000
    rows["arm"][dropped] = np.resize([0, 1], 1000)
    rows["goal"][dropped] = rows["goal"][:2000][rows["arm"][:2000] == 0].mean() + np.resize(
        [1, 1, -1, -1], 1000
    )
    rows |= {f"share_{arm}": np.where(dropped, 0.5, 1 / 3) for arm in ("control", "a")}
    rows["share_b"] = np.where(dropped, 0, 1 / 3)
    config = {"metrics": [GOAL], "allocation": THREE_ARMS}
    run = Run(config).feed(**rows)
    advice = run.view["recommendation"]
    assert (actions(run), advice["since"]["t"]) == (["roll_back", "continue"], 2001)
    assert advice["arms"]["b"]["action"] == "roll_back"
    assert_alike(Run(config).feed([1999, 1, 1, 7], **rows).state, run.state)


def test_better_follows_the_side():
    rows = normal_rows(2000, value=-0.5)
    assert actions(ab(**rows, alternative="less")) == ["ship"]
    assert actions(Run(metric(value="value", alternative="less")).feed(**rows)) == ["ship"]


def test_above_and_floor_change_the_outcome():
    rows = normal_rows(500, value=0.3)
    arm, y = rows["arm"], np.round(rows["value"])
    for options, changed in [({"above": 5}, y > 5), ({"floor": 4, "cap": 6}, y.clip(4, 6))]:
        limited, plain = ab(arm, y, sizes=[1, 99], **options), ab(arm, changed)
        assert_alike(*(run.state["comparisons"][0]["track"] for run in (limited, plain)))


def test_other_kinds_have_no_recommendation():
    assert Run({"test": {"kind": "gaussian"}}).view["recommendation"] is None


def metric(**fields):
    return {"metrics": [{"name": "m", **fields}]}


@pytest.mark.parametrize(
    ("config", "message"),
    [
        (metric(role="guardrail"), 'needs a margin.*"alternative": "less"'),
        (metric(role="guardrail", margin=1, alternative="greater"), "do not make a guardrail"),
        (metric(role="guardrail", margin=1, better="higher"), 'write "better": "lower"'),
        (metric(role="goal", margin=1, alternative="less"), 'write "role": "guardrail"'),
        (metric(better="higher", alternative="less"), 'write "better": "lower"'),
        (metric(alternative="less", margin=1, better="higher"), "disagrees"),
        (metric(role="info", worthwhile=0.1), "is for a goal"),
        (metric(above=1, cap=2), "leave out `cap`"),
        (metric(above=800, role="guardrail", margin=50), "write 0.01"),
        (metric(floor=2, cap=2), "below `cap`"),
        (metric(floor=2, denominator="d"), "favour one arm"),
        (metric() | {"segments": {"os": list(range(51))}}, "List fewer values"),
        (metric() | {"segments": {"M": ["a"]}}, "another field"),
        (metric() | {"segments": {"os": ["ios", "iOS"]}}, "repeat a value"),
        (metric(role="info") | {"segments": {"os": ["a"]}}, "add a metric that is a goal"),
        ({"test": {"kind": "gaussian"}, "not_before": "1d"}, "kind `ab`"),
        ({"test": {"worthwhile": 0.1}}, "at the top of a stream"),
        ({"test": {"alternative": "less"}, "better": "higher"}, "disagrees"),
    ],
)
def test_contradictions_say_what_to_write(config, message):
    with pytest.raises(InvalidConfig, match=message):
        Run(config)


@pytest.mark.parametrize(
    "config",
    [
        metric(alternative="less"),
        metric(alternative="less", margin=1) | {"not_before": "1d"},
        metric(role="guardrail", margin=1),
        metric() | {"segments": {"paid": [True, 7]}},
    ],
)
def test_what_is_accepted_is_accepted_again_as_it_is_stored(config):
    stored = Run(config).view["config"]
    assert Run(stored).view["config"] == stored
