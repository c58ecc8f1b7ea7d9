import numpy as np
import pytest

from tests.analysis.helpers import Run

INFORMATION = 0.5


@pytest.mark.parametrize(
    ("schedule", "rho"),
    [
        ({"kind": "anchored"}, 1),
        ({"kind": "dyadic"}, 0),
        ({"kind": "power", "epsilon": 0.5}, 1 / 1.5),
        ({"kind": "power", "epsilon": 0.1}, 1 / 1.1),
        ({"kind": "log_corrected"}, 1),
        ({"kind": "iterated_log"}, 1),
        ({"kind": "weighted_dyadic"}, 1),
        ({"kind": "fractional_dyadic", "rho": 0.5}, 0.5),
        ({"kind": "custom", "levels": [{"alpha": 0.05, "weight": 20}]}, 0),
    ],
    ids=str,
)
def test_evidence_grows_at_rho_times_the_information(schedule, rho):
    rng, n = np.random.default_rng(1), 400_000
    run = Run({"test": {"kind": "gaussian", "effect": 1}, "schedule": schedule})
    rate = run.feed(value=rng.normal(1, 1, n)).view["log_e_value"] / n
    assert rate == pytest.approx(rho * INFORMATION, abs=4 / np.sqrt(n))
