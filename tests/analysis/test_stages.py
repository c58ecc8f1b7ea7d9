"""An experiment with events scores each group of metrics at its own pace."""

import numpy as np
import orjson
import pytest

from tests.analysis.helpers import Run, assert_alike
from waitstream.analysis.config import ExperimentConfig
from waitstream.analysis.engines.history import history_rows
from waitstream.analysis.times import DAY
from waitstream.errors import InvalidConfig, InvalidObservations
from waitstream.stats.fields import take

UNITS = 2500
FIELDS = {
    "bought": {"event": "purchase", "aggregate": "any", "window": "7d"},
    "visits": {"event": "visit", "aggregate": "count", "delay": "6d", "window": "1d"},
    "before": {"event": "visit", "aggregate": "count", "lookback": "14d"},
    "crashed": {"event": "error", "aggregate": "any", "window": "1d"},
}
PLAIN = {
    "allocation": {"control": 1, "a": 1, "b": 1},
    "metrics": [
        {"name": "bought"},
        {"name": "crashed", "alternative": "less", "margin": 0.1},
        {"name": "visits", "covariate": "before"},
    ],
}


def units():
    rng = np.random.default_rng(1)
    arm, before = rng.integers(3, size=UNITS).astype(np.int16), rng.poisson(2, UNITS) * 1.0
    return {
        "arm": arm,
        "bought": (rng.random(UNITS) < 0.3 + 0.2 * (arm == 1)) * 1.0,
        "crashed": (rng.random(UNITS) < 0.2) * 1.0,
        "visits": rng.poisson(before + 1 + 0.5 * (arm == 2)) * 1.0,
        "before": before,
        "exposed_at": np.sort(rng.integers(20 * DAY, size=UNITS)),
        **{f"share_{name}": np.full(UNITS, 1 / 3) for name in PLAIN["allocation"]},
    }


class Staged(Run):
    def __init__(self, **config):
        super().__init__({**PLAIN, "events": {"fields": FIELDS}, **config})
        self.units, self.checkpoints = units(), [{} for _ in self.engine.stages]

    def release(self, through):
        """Bring each of these stages up to that many units."""
        parts = {}
        for stage, end in through.items():
            unread = set(FIELDS) - set(self.engine.stages[stage].columns)
            own = {name: values for name, values in self.units.items() if name not in unread}
            parts[stage] = take(own, slice(self.engine.stage_rows(self.state, stage), end))
        state, checkpoints = self.engine.advance_stages(self.state, parts)
        self.state = orjson.loads(orjson.dumps(state))
        for stage, new in checkpoints.items():
            self.checkpoints[stage] |= {each.row: each for each in new}
        return self

    def history(self, points=2000, comparison=0):
        stage = self.engine.stage_of(comparison)
        rows = history_rows(self.engine.stage_rows(self.state, stage), points)
        kept = [self.checkpoints[stage][row] for row in rows]
        return self.engine.history(self.state, kept, comparison)


def test_stages_go_by_horizon():
    engine = Staged().engine
    assert engine.stages == (
        (1, (), ()),
        (DAY, (1, 4), ("crashed",)),
        (7 * DAY, (0, 2, 3, 5), ("bought", "visits", "before")),
    )
    assert [engine.stage_of(index) for index in range(6)] == [2, 1, 2, 2, 1, 2]
    assert [stage.comparisons for stage in Run(PLAIN).engine.stages] == [tuple(range(6))]


@pytest.mark.parametrize("deadline", [None, 2000])
@pytest.mark.parametrize("correction", ["fwer", "none", "fdr"])
def test_any_interleaving_gives_the_comparisons_of_posted_rows(correction, deadline):
    rng, staged = np.random.default_rng(2), Staged(correction=correction, deadline=deadline)
    ends = np.zeros(3, dtype=int)
    while ends.min() < UNITS:
        chosen = rng.permutation(3)[: rng.integers(1, 4)]
        ends[chosen] += rng.choice([0, 1, 7, 300], len(chosen))
        staged.release({int(stage): ends[stage] for stage in chosen})
    plain = Run({**PLAIN, "correction": correction, "deadline": deadline}).feed(**units())
    assert sum(each["discovered"] for each in plain.view["comparisons"]) == 4
    views = [run.view for run in (staged, plain)]
    for key in ("t", "counts", "split", "deadline", "summary"):
        assert views[0][key] == views[1][key]
    for index in range(6):
        both = [view["comparisons"][index] for view in views]
        histories = [run.history(20, index) for run in (staged, plain)]
        if correction == "fdr":
            moments = {each["discovered_at"] for each in both}
            histories = [[p for p in points if p["t"] not in moments] for points in histories]
            for each in both:
                del each["discovered_at"], each["discovery"], each["headline"], each["summary"]
        assert_alike(*both)
        assert_alike(*histories)


def test_releasing_by_the_clock_fixes_even_the_moments_of_fdr():
    def released(step):
        run = Staged(correction="fdr")
        for now in [*range(0, 28 * DAY, step), 28 * DAY]:
            ended = [run.units["exposed_at"] + stage.horizon <= now for stage in run.engine.stages]
            run.release(dict(enumerate(map(np.count_nonzero, ended))))
        return run.state

    assert_alike(released(DAY // 4), released(28 * DAY))


def test_each_stage_counts_its_own_rows():
    view = Staged().release({0: 900, 1: 500}).view
    assert view["t"] == sum(view["counts"].values()) == 900
    scored = np.count_nonzero(units()["arm"][:500] != 2)
    assert [each["t"] for each in view["comparisons"][:3]] == [0, scored, 0]


def test_other_layers_keep_their_keys():
    run = Staged()
    run.state["events"] = {"kept": 1}
    assert run.release({0: 50, 2: 9}).state["events"] == {"kept": 1}


def test_posted_rows_are_refused():
    with pytest.raises(InvalidObservations, match="from events"):
        Staged().feed(**units())


@pytest.mark.parametrize(
    ("metrics", "fields", "words"),
    [
        ([{"name": "spend"}], FIELDS, "reads the field 'spend'"),
        ([{"name": "bought", "denominator": "carts"}], FIELDS, "reads the field 'carts'"),
        ([{"name": "bought", "covariate": "visits"}], FIELDS, "must be a `lookback` field"),
        ([{"name": "bought"}], {**FIELDS, "exposed_at": FIELDS["bought"]}, "another name"),
        (
            [{"name": f"d{days}"} for days in range(1, 34)],
            {f"d{days}": {**FIELDS["bought"], "window": f"{days}d"} for days in range(1, 34)},
            "33 different times",
        ),
    ],
)
def test_the_events_must_make_the_metrics_fields(metrics, fields, words):
    with pytest.raises(InvalidConfig, match=words):
        ExperimentConfig.parse({"metrics": metrics, "events": {"fields": fields}})
