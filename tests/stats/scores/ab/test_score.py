import numpy as np
import pytest

from tests.analysis.helpers import Run, ab, assert_alike, plain_ab_scores
from tests.stats.scores.ab.real_data import CATS, MAIL, arms_and_values

N = 400


@pytest.mark.parametrize("sizes", [[N], [1], [37, 1, 2]])
@pytest.mark.parametrize(
    "options",
    [
        {},
        {"alternative": "greater", "margin": -0.3},
        {"alternative": "less", "planned_n": 500},
        {"cap": 3.0},
        {"covariate": "before"},
        {"denominator": "visits"},
        {"denominator": "visits", "margin": 0.2},
    ],
    ids=str,
)
def test_every_rows_score_matches_the_plain_formulas(options, sizes):
    rng = np.random.default_rng(5)
    shares = np.repeat([0.3, 0.0, 0.5, 1.0, 0.6], [150, 10, 130, 10, 100])
    z = (rng.random(N) < shares).astype(int)
    c, d = rng.normal(size=N), rng.poisson(1.0, N).astype(float)
    y = np.round(np.exp(0.7 * c + rng.normal(0, 0.5, N)) + 0.5 * z)
    c[300], d[:3] = 40, 0
    columns = {"treatment_share": shares, "covariate": c, "denominator": d}
    run = ab(
        z, y, sizes=sizes, columns=columns, allocation={"control": 7, "treatment": 3}, **options
    )

    expected = plain_ab_scores(
        z,
        np.minimum(y, options.get("cap", np.inf)),
        shares,
        split=0.3,
        c=c if "covariate" in options else None,
        d=d if "denominator" in options else None,
        **{key: options[key] for key in options.keys() & {"alternative", "margin", "planned_n"}},
    )
    assert_alike([point["score"] for point in run.history()], expected)


# Computed apart from the product: score, running max, threshold time, estimate and half width.
# fmt: off
REFERENCE = [
    (CATS, "retention_7", {}, (2.996697791, 3.235029896, 84712, -0.008172048644, 0.008259565126)),
    (CATS, "retention_1", {}, (-0.267105685, 0.141170212, None, -0.005883597964, 0.01051086869)),
    (CATS, "sum_gamerounds", {}, (-2.475009022, 3.136302663, 1591, -1.149009351, 4.494402096)),
    (CATS, "retention_7", {"alternative": "less"},
        (3.688921297, 3.927442221, 49534, -0.008172048644, None)),
    (CATS, "retention_7", {"planned_n": 100_000},
        (3.320282501, 3.523547580, 53918, -0.008172048644, 0.007971181261)),
    (CATS, "sum_gamerounds", {"cap": 500},
        (-1.917619320, 2.479868151, None, -0.2766752406, 1.820914091)),
    (MAIL, "visit", {}, (240.163990635, 240.428334718, 2339, 0.07656221523, 0.01064817901)),
    (MAIL, "conversion", {}, (24.418688887, 24.979396544, 13662, 0.006803611975, 0.00286971826)),
    (MAIL, "spend", {}, (11.792712856, 12.053690152, 22277, 0.7695298215, 0.4664028531)),
    (MAIL, "spend", {"alternative": "greater"},
        (12.485859957, 12.746837270, 21717, 0.7695298215, None)),
]
# fmt: on


@pytest.mark.parametrize(("source", "column", "options", "expected"), REFERENCE)
def test_real_experiments_match_the_reference(real_data, source, column, options, expected):
    view = ab(*arms_and_values(real_data, source, column), sizes=[9973], **options).view
    effect = view["effect"]
    both_ends = None not in (effect["lower"], effect["upper"])
    half_width = (effect["upper"] - effect["lower"]) / 2 if both_ends else None
    found = [view["score"], view["running_max"], view["threshold_time"], effect["estimate"]]
    assert_alike([*found, half_width], list(expected), rel=1e-6)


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
