"""Data for every kind of test, and a plain way to put it through an engine."""

import json
import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from tests.analysis.helpers import Run
from waitstream.stats.fields import row_count, take


class Stream(Run):
    """A `Run` of any kind of test, which also insists that its rows would be accepted."""

    def __init__(self, test, **config):
        super().__init__({"test": test, **config})

    def columns(self, **given):
        size, columns = row_count(given), {}
        for field in self.engine.fields:
            values = given.get(field.name, np.full(size, field.default))
            if field.type == "levels":
                columns[field.name] = np.fromiter(map(tuple, values), dtype=object, count=size)
            else:
                columns[field.name] = np.array(values, np.int16 if field.type == "arm" else float)
                assert field.default is not None or field.allows(columns[field.name]).all()
        return columns

    def faults(self, **given):
        columns = self.columns(**given)
        return self.engine.validate_rows(columns) or self.engine.validate_against_state(
            self.state, columns
        )

    def feed(self, batch=None, **given):
        assert self.faults(**given) == []
        columns, size = self.columns(**given), row_count(given)
        for start in range(0, size, batch or size):
            rows = take(columns, slice(start, start + (batch or size)))
            advance = self.engine.advance(self.state, rows)
            self.records.extend(advance.record_times, advance.record_heights)
            self.checkpoints |= {each.row: each for each in advance.checkpoints}
            self.state = json.loads(json.dumps(advance.state, allow_nan=False))
        return self

    @property
    def scores(self):
        """The score after each row of a stream of fewer than 1,024."""
        return [point["score"] for point in self.history()]


class Case(NamedTuple):
    test: dict
    draw: Callable
    """From a generator, a number of rows and whether the effect is real, the columns."""


def _ab(rng, n, real, lift=0.5, share=0.5):
    arm = rng.random(n) < share
    return {"arm": arm, "value": rng.gamma(2, size=n) + real * lift * arm}


def _ab_with_covariate(rng, n, real):
    rows, before = _ab(rng, n, real), rng.normal(size=n)
    return {**rows, "value": rows["value"] + before, "covariate": before}


def _ab_with_denominator(rng, n, real):
    arm, visits = rng.random(n) < 0.5, rng.poisson(3, n)
    return {"arm": arm, "value": rng.binomial(visits, 0.3 + real * arm / 8), "denominator": visits}


def _ab_summary(rng, n, real):
    columns = {}
    for role, rate in (("control", 0.2), ("treatment", 0.2 + 0.03 * real)):
        added = 1 + rng.poisson(20, n)
        count = added.cumsum()
        mean = rng.binomial(added, rate).cumsum() / count
        columns |= {f"{role}_n": count, f"{role}_mean": mean, f"{role}_variance": mean - mean**2}
    return columns


def _log_likelihood_ratios(rng, n, real):
    return (0.3 * rng.normal(0.3 * real, size=n) - 0.3**2 / 2).cumsum()


def _black_box(rng, n, real):
    """Wald's test at each level of the anchored schedule for 0.05, each on data of its own."""
    fired = [[] for _ in range(n)]
    for k in range(1, 13):
        crossed = _log_likelihood_ratios(rng, n, real) >= -math.log(0.045 / 2 ** (k - 1))
        if crossed.any():
            fired[crossed.argmax()].append(k)
    return {"t": np.arange(1, n + 1), "fired": fired}


def _gaussian(shift):
    return lambda rng, n, real: {"value": rng.normal(5 + real * shift, 2, n)}


def _bernoulli(shift):
    return lambda rng, n, real: {"value": rng.random(n) < 0.2 + real * shift}


def _poisson(shift):
    def draw(rng, n, real):
        exposure = rng.uniform(0.1, 2, n)
        return {"value": rng.poisson((3 + real * shift) * exposure), "exposure": exposure}

    return draw


def _bounded(shift):
    return lambda rng, n, real: {"value": 1 + rng.binomial(4, 0.75 + real * shift / 4, n)}


def _external(scale):
    def draw(rng, n, real):
        logs = _log_likelihood_ratios(rng, n, real)
        if scale == "p_value":
            return {"value": np.exp(-np.maximum(logs, 0)), "t": 10 * np.arange(1, n + 1)}
        return {"value": np.exp(logs) if scale == "e_value" else logs}

    return draw


def _cases(kind, parameters, **variants):
    return {
        f"{kind}-{name}": Case({"kind": kind, **parameters, **own}, draw)
        for name, (own, draw) in variants.items()
    }


def _one_sample(kind, parameters, sampler, shift, known_effect=True):
    variants = {
        "two_sided": ({}, sampler(shift)),
        "greater": ({"alternative": "greater"}, sampler(shift)),
        "less": ({"alternative": "less"}, sampler(-shift)),
    }
    if known_effect:
        variants["rise"] = ({"effect": shift}, sampler(shift))
        variants["fall"] = ({"effect": -shift}, sampler(-shift))
    return _cases(kind, parameters, **variants)


CASES = {
    **_cases(
        "ab",
        {"planned_n": 2000},
        plain=({}, _ab),
        unequal=(
            {"allocation": {"control": 4, "treatment": 1}},
            lambda rng, n, real: _ab(rng, n, real, lift=0.8, share=0.2),
        ),
        capped=({"cap": 4}, _ab),
        less=({"alternative": "less"}, lambda rng, n, real: _ab(rng, n, real, lift=-0.5)),
        margin=(
            {"alternative": "greater", "margin": -0.5},
            lambda rng, n, real: _ab(rng, n, not real, lift=-0.5),
        ),
        covariate=({"covariate": "before"}, _ab_with_covariate),
        denominator=({"denominator": "visits"}, _ab_with_denominator),
    ),
    **_cases(
        "ab_summary",
        {},
        two_sided=({}, _ab_summary),
        margin=(
            {"alternative": "less", "margin": 0.03},
            lambda rng, n, real: _ab_summary(rng, n, not real),
        ),
    ),
    **_one_sample("gaussian", {"mean": 5, "sd": 2}, _gaussian, 0.6),
    **_one_sample("bernoulli", {"rate": 0.2}, _bernoulli, 0.1),
    **_one_sample("poisson", {"rate": 3}, _poisson, 0.5),
    **_one_sample("bounded", {"mean": 4, "low": 1, "high": 5}, _bounded, 0.25, known_effect=False),
    **_cases(
        "external",
        {},
        **{s: ({"scale": s}, _external(s)) for s in ("e_value", "log_e_value", "p_value")},
    ),
    **_cases("black_box", {}, unnested=({}, _black_box)),
}


def evidence(view):
    """A black box's view without its count of reports, which depends on how they were sent."""
    return {key: value for key, value in view.items() if key != "feed"}
