"""The `ab` score against a plain version, reference values and every assignment of a few units."""

import itertools
import json
import math

import numpy as np
import pytest
from scipy.stats import norm

from tests.analysis.helpers import Run, assert_alike
from tests.stats.scores.ab.plain_score import plain_scores
from tests.stats.scores.ab.real_data import CATS, MAIL, WOMENS_MAIL, arms_and_values
from waitstream.stats.scores.ab import deadline as accounts
from waitstream.stats.scores.ab import residuals

ROWS = 420


def betting(**test):
    return Run({"test": test})


def sample(seed=1, lift=0.5, rows=ROWS):
    rng = np.random.default_rng(seed)
    shares = np.resize(np.repeat([0.2, 0.0, 0.5, 1.0, 0.7], [90, 8, 200, 4, 118]), rows)
    z, x = rng.random(rows) < shares, rng.poisson(2, rows) * 1.0
    y = (rng.lognormal(size=rows) + x + lift * z) * (rng.random(rows) < 0.8)
    y[:7] = 0
    return z * 1.0, y, shares, x


@pytest.mark.parametrize("deadline", [None, 350])
@pytest.mark.parametrize(
    "options",
    [
        {},
        {"alternative": "greater"},
        {"alternative": "less"},
        {"alternative": "greater", "margin": -1.0},
        {"margin": 2.0, "cap": 5.0},
        {"covariate": "x", "alternative": "less", "margin": 1.5},
        {"denominator": "x", "cap": 5.0},
        {"denominator": "x", "alternative": "greater", "margin": -0.4},
        {"alternative": "greater", "relative_margin": -0.2},
        {"denominator": "x", "relative_margin": 0.5},
        {"denominator": "x", "covariate": "c", "margin": 0.1},
    ],
    ids=str,
)
@pytest.mark.slow
def test_every_score_is_that_of_the_plain_version(options, deadline):
    z, y, shares, x = sample()
    c = x + np.arange(ROWS) % 3
    expected = plain_scores(
        z, y, shares, 300, deadline,
        c=c if "covariate" in options else None,
        d=x if "denominator" in options else None,
        **{key: value for key, value in options.items() if value not in ("x", "c")},
    )  # fmt: skip
    states = []
    for sizes in ([ROWS], [1], [3, 1, 50]):
        run = betting(planned_n=300, deadline=deadline, **options)
        run.feed(sizes, arm=z, value=y, treatment_share=shares, covariate=c, denominator=x)
        assert_alike([point["score"] for point in run.history()], expected, rel=1e-8)
        states.append([run.state, run.view])
    assert_alike(states[1:], [states[0]] * 2, rel=1e-8)


@pytest.mark.parametrize("alternative", ["two_sided", "less"])
def test_the_guard_takes_over_at_the_first_outcome_that_is_not_0_or_1(alternative):
    z, y, shares, _ = sample(lift=2)
    y[:300] = y[:300] < 2
    expected = plain_scores(z, y, shares, 300, 350, alternative)
    for sizes in ([ROWS], [1]):
        run = betting(planned_n=300, deadline=350, alternative=alternative)
        run.feed(sizes, arm=z, value=y, treatment_share=shares)
        assert_alike([point["score"] for point in run.history()], expected, rel=1e-8)


# Computed apart from the product: score, running max, threshold time and estimate.
# fmt: off
REFERENCE = [
    (CATS, "retention_7", {},
        (2.995567622, 3.234015326, 84712, -0.008172048644)),
    (CATS, "retention_7", {"deadline": 90000},
        (3.182929415, 3.208884434, 51471, -0.008172048644)),
    (CATS, "retention_7", {"deadline": 30000},
        (0.758049549, 1.607099472, None, -0.008172048644)),
    (CATS, "retention_7", {"alternative": "less"},
        (3.687684579, 3.926321288, 49534, -0.008172048644)),
    (CATS, "retention_7", {"planned_n": 100000},
        (3.319987506, 3.523342789, 53918, -0.008172048644)),
    (CATS, "retention_1", {"deadline": 90000, "alternative": "greater", "margin": -0.02},
        (5.544615227, 5.933866638, 20484, None)),
    (CATS, "sum_gamerounds", {},
        (-2.197924268, 3.290541133, 1578, -1.149009351)),
    (CATS, "sum_gamerounds", {"deadline": 90000},
        (-3.869831146, 0.497866394, None, -1.149009351)),
    (CATS, "sum_gamerounds", {"cap": 500},
        (-1.917615384, 2.512077144, None, -0.2766752406)),
    (MAIL, "visit", {},
        (242.512814964, 242.777324147, 2339, 0.07656221523)),
    (MAIL, "spend", {},
        (11.064416164, 11.532625306, 27644, 0.7695298215)),
    (MAIL, "spend", {"alternative": "greater"},
        (11.849193817, 12.317403187, 22254, 0.7695298215)),
    (WOMENS_MAIL, "spend", {},
        (3.357439217, 3.617370853, 37375, 0.4247243737)),
    (WOMENS_MAIL, "spend", {"deadline": 42000},
        (1.610153691, 3.329924397, 32724, 0.4247243737)),
    (WOMENS_MAIL, "conversion", {"deadline": 42000, "alternative": "greater"},
        (4.025580313, 4.206917548, 20225, 0.003113185726)),
]
# fmt: on


@pytest.mark.parametrize(("source", "column", "options", "expected"), REFERENCE)
@pytest.mark.slow
def test_real_experiments_match_the_reference(real_data, source, column, options, expected):
    z, y = arms_and_values(real_data, source, column)
    view = betting(**options).feed([9973], arm=z, value=y).view
    estimate = expected[-1] and view["effect"]["estimate"]
    found = [view["score"], view["running_max"], view["threshold_time"], estimate]
    assert_alike(found, list(expected), 1e-7)


@pytest.mark.parametrize("share", [0.5, 0.1])
@pytest.mark.parametrize("alternative", ["two_sided", "less"])
def test_no_account_gains_on_average_over_all_assignments(alternative, share, monkeypatch):
    """Eleven fixed outcomes take all 2,048 assignments. The accounts start early, to fit them."""
    monkeypatch.setattr(residuals, "CHANGES", 5)
    monkeypatch.setattr(accounts, "FEWEST_ROWS", 2)
    y = np.array([0.3, -1, 2, 1.5, 0.5, -3, 0, 40, 1, -9, 2])
    allocation = {"control": 1 - share, "treatment": share}
    test = betting(deadline=10, alternative=alternative, allocation=allocation).engine.test
    paths, open_means = [(1.0, test.start())], []
    for value in y.tolist():
        paths = [
            (
                chance * own,
                test.update(state, {"arm": z, "value": value, "treatment_share": share}).state,
            )
            for chance, state in paths
            for z, own in ((0.0, 1 - share), (1.0, share))
        ]
        wealth = np.exp([[s["log_open"], *s["deadline"]["log_wealth"]] for _, s in paths])
        open_mean, *deadline_means = [chance for chance, _ in paths] @ wealth
        open_means.append(open_mean)
        assert deadline_means == pytest.approx([1] * len(deadline_means), abs=1e-12)
    # The open account starts on row 6, with the normal mixture, a supermartingale.
    assert open_means[5] <= 1
    assert open_means[6:] == pytest.approx([open_means[5]] * 5, rel=1e-12)
    assert (wealth.max(axis=0) > 3 * wealth.min(axis=0)).all()


def test_the_state_does_not_grow():
    run, sizes = betting(deadline=20_000, margin=0.1), set()
    for seed in range(5):
        z, y, shares, _ = sample(seed, rows=3000)
        run.feed(arm=z, value=y, treatment_share=shares)
        sizes.add(json.dumps(run.state["comparisons"][0]["track"]).count(","))
    assert len(sizes) == 1


@pytest.mark.parametrize("alternative", ["two_sided", "greater"])
def test_the_interval_is_the_narrower_of_two_and_the_deadlines_is_kept(alternative):
    rng = np.random.default_rng(2)
    z, y = rng.integers(2, size=1000), rng.normal(size=1000)
    run = betting(deadline=800, alternative=alternative).feed([333], arm=z, value=y)
    points, sides = run.history(), 2 if alternative == "two_sided" else 1
    # An open test has the height b + log 10 when its share of alpha is a tenth.
    config = {"test": {"planned_n": 800, "alternative": alternative}, "schedule": {"share": 0.098}}
    open_points = Run(config).feed(arm=z, value=y).history()
    r = y - np.concatenate([y[:1], y.cumsum()[:-1] / np.arange(1, 1000)])
    c = norm.isf(0.049 * 0.9 / sides / 2)
    for t in (60, 400, 800):
        effect, wide = points[t - 1]["effect"], open_points[t - 1]["effect"]
        radius = c * math.sqrt((r[:t] ** 2).sum() / 4 * 800 / t) / (t / 4)
        assert effect["lower"] == pytest.approx(max(wide["lower"], wide["estimate"] - radius))
    assert points[798]["deadline"] == {"n": 800, "reached": False, "effect": None}
    kept = {"n": 800, "reached": True, "effect": points[799]["effect"]}
    assert points[799]["deadline"] == points[-1]["deadline"] == kept
    assert run.view["effect"]["lower"] == kept["effect"]["lower"]


@pytest.mark.parametrize("deadline", [None, 400])
@pytest.mark.slow
def test_the_interval_agrees_with_the_verdict(deadline):
    moved_back = moved_up = 0
    for seed in range(25):
        rng = np.random.default_rng(seed)
        z = rng.random(400) < 0.5
        y = 1 + rng.lognormal(size=400) + 0.8 * z
        run = betting(deadline=deadline, planned_n=400).feed(arm=z, value=y)
        decision = run.view["decision"]
        points = run.history()[40 : decision and decision["t"]]
        earlier = [point["effect"]["lower"] for point in points[:-1]]
        assert max(earlier, default=0) <= 0
        moved_back += 0 in earlier
        if decision:
            effect = decision["effect"]
            assert effect == points[-1]["effect"]
            assert min(effect["lower"], effect["relative"]["lower"]) >= 0
            moved_up += effect["lower"] == 0
    assert moved_up
    assert moved_back or not deadline


def test_a_real_decision_keeps_its_interval_past_the_deadline(real_data):
    z, y = arms_and_values(real_data, CATS, "retention_7")
    run = betting(deadline=90_000).feed(arm=z, value=y)
    assert run.view["deadline"]["effect"]["upper"] == run.view["effect"]["upper"] < 0
    assert (run.view["verdict"], run.warnings) == ("worse", [])


@pytest.mark.parametrize("deadline", [1, 9, 30])
def test_a_deadline_within_the_warm_up(deadline):
    z, y, shares, _ = sample()
    runs = [
        betting(deadline=deadline).feed(s, arm=z, value=y, treatment_share=shares)
        for s in ([1], None)
    ]
    assert_alike(runs[0].state, runs[1].state)
    assert runs[0].view["deadline"]["reached"]


@pytest.mark.parametrize(
    "options", [{}, {"margin": 1e100}, {"denominator": "d", "margin": -1e100, "cap": -1.0}]
)
@pytest.mark.parametrize("alternative", ["two_sided", "greater"])
@pytest.mark.slow
def test_extreme_values_and_shares_keep_the_state_finite(options, alternative):
    """`Run` refuses NaN and infinities, and any warning of numpy's fails a test."""
    rng = np.random.default_rng(4)
    for scale, sizes in itertools.product([1e-200, 1e-145, 1.0, 1e100], [[1], [100]]):
        y = scale * rng.uniform(-1, 1, 150)
        y[120] = 1e100
        shares, d = rng.choice([5e-324, 0.5, 1 - 1e-16], 150), rng.choice([0, 1e-100, 1e100], 150)
        run = betting(deadline=130, alternative=alternative, **options)
        run.feed(
            sizes, arm=rng.integers(2, size=150), value=y, treatment_share=shares, denominator=d
        )
        assert run.view["t"] == len(json.loads(json.dumps(run.history(), allow_nan=False)))


def test_a_row_in_an_arm_that_had_no_traffic_is_a_fault():
    columns = {
        "arm": np.array([0, 1, 0, 1, 1, 0], dtype=np.int16),
        "value": np.zeros(6),
        "treatment_share": np.array([0, 0, 1, 1, 1e-30, 0.5]),
    }
    (fault,) = Run({}).engine.validate_rows(columns)
    assert fault.positions.tolist() == [1, 2]


@pytest.mark.parametrize(
    ("options", "rejection"),
    [
        ({"cap": 5, "covariate": "c"}, "exact"),
        ({"alternative": "less"}, "asymptotic"),
        ({"margin": 0.1}, "asymptotic"),
    ],
)
def test_only_the_sharp_two_sided_test_is_called_exact(options, rejection):
    guarantee = Run({"test": options}).view["guarantee"]
    assert guarantee == {"rejection": rejection, "effect": "asymptotic"}
