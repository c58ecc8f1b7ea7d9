"""The paper's studies in plain single-threaded numpy: draw, cumsum, running max, profile.

It is the baseline of `benchmarks.studies`, and uses nothing of waitstream. Its profiles are the
quick ones that a script would use, not exact to the last level, and it has no checks.
"""

import numpy as np
from scipy.special import zeta

BATCH = 500
ETA = 1e-12
LOG_2 = np.log(2)


def halving(log_weights):
    table = np.concatenate(([-np.inf], np.logaddexp.accumulate(log_weights)))
    return lambda x: table[(x / LOG_2).astype(int)]


def log_count(log_k, first):
    counts = np.floor(np.exp(np.minimum(log_k, 40))) - (first - 1)
    return np.where(log_k > 40, log_k, np.log(np.maximum(counts, 0)))


def power(epsilon):
    return lambda x: log_count((x - np.log(zeta(1 + epsilon))) / (1 + epsilon), 1)


def slowly_varying(h, total, first):
    log_k = np.geomspace(np.log(first - 1), 4000, 20_000)
    heights = log_k + h(log_k) + np.log(total)
    return lambda x: log_count(np.interp(x, heights, log_k), first)


K = np.arange(1.0, 4000)
PROFILES = {
    "dyadic": halving(np.zeros_like(K)),
    "power:0.5": power(0.5),
    "power:0.1": power(0.1),
    "log_corrected": slowly_varying(lambda u: 2 * np.log(u), 0.444018133274131, 10),
    "iterated_log": slowly_varying(lambda u: np.log(u * np.log(u) ** 2), 0.9916735401195, 16),
    "weighted_dyadic": halving(K * LOG_2 - 2 * np.log(K) + np.log(6 / np.pi**2)),
    "fractional_dyadic:0.5": halving(K * LOG_2 / 2 - 2 * np.log(K) - np.log(0.901659778511833)),
}


def batches(rng, paths, horizon, mu, mean):
    """The running max of the score, for a few hundred paths at a time."""
    for _ in range(paths // BATCH):
        values = rng.normal(mean, 1, (BATCH, horizon))
        scores = np.cumsum(mu * values - mu * mu / 2, axis=1)
        yield np.maximum(np.maximum.accumulate(scores, axis=1), 0)


def grid(horizon, points):
    early = np.unique(np.geomspace(1, horizon / 8, points // 3).astype(int))
    return np.union1d(early, np.linspace(early[-1], horizon, points - len(early)).astype(int))


def e_power(name, heights, t):
    return np.logaddexp(np.log(ETA), PROFILES[name](heights)) / t


def summary(parts):
    values = np.concatenate(parts)
    return values.mean(axis=0), values.std(axis=0) / np.sqrt(len(values))


@np.errstate(divide="ignore")
def paper(seed):
    """Means and standard errors, by study and series."""
    rng, found, wide = np.random.default_rng(seed), {}, "weighted_dyadic"

    x = np.linspace(2, 1650, 700)
    found["profiles"] = {name: (profile(x) / x, 0) for name, profile in PROFILES.items()}

    b = -np.log(np.geomspace(0.002, 0.25, 24))
    alarms = [h[:, -1:] >= b for h in batches(rng, 80_000, 1800, 1, 0)]
    found["sprt_size"] = {"size": summary(alarms)}

    b = np.geomspace(8, 1560, 70)
    ratios = [[(row.searchsorted(b) + 1) / b for row in h] for h in batches(rng, 5000, 4000, 1, 1)]
    band = np.quantile(np.concatenate(ratios), [0.1, 0.5, 0.9], axis=0)
    found["first_passage"] = {"mean": summary(ratios), "band": (band, 0)}

    t = grid(2500, 290)
    heights = [h[:, t - 1] for h in batches(rng, 20_000, 2500, 1, 1)]
    found["e_power"] = {name: summary([e_power(name, h, t) for h in heights]) for name in PROFILES}
    last = np.concatenate(heights)[:, -1]
    found["finite_time"] = {
        name: (np.quantile(e_power(name, last, 2500), [0.05, 0.25, 0.5, 0.75, 0.95]), 0)
        for name in ("log_corrected", "iterated_log", wide)
    }

    t = grid(1800, 170)
    heights = [h[:, t - 1] for h in batches(rng, 50_000, 1800, 1, 0)]
    found["null_validity"] = {}
    for name in ("dyadic", "power:0.5", "log_corrected", wide):
        m = [np.exp(PROFILES[name](h)) for h in heights]
        found["null_validity"][name] = summary(m)
        for c in (1.5, 2, 5, 10):
            stops = [np.minimum((part <= c).sum(axis=1), len(t) - 1) for part in m]
            stopped = [part[np.arange(BATCH), stop] for part, stop in zip(m, stops, strict=True)]
            found["null_validity"][f"{name}/{c}"] = summary(stopped)

    found["kl_scaling"] = {}
    for mu, horizon in ((0.5, 6000), (0.8, 2344), (1, 1500), (1.25, 960)):
        t = grid(horizon, 180)
        paths = batches(rng, 6000, horizon, mu, mu)
        shares = [e_power(wide, h[:, t - 1], t) / (mu * mu / 2) for h in paths]
        found["kl_scaling"][f"mu={mu}"] = summary(shares)

    t, delayed = grid(2500, 120), {1: [], 1.25: [], 1.5: [], 2: []}
    for h in batches(rng, 10_000, 2500, 1, 1):
        for gamma, parts in delayed.items():
            seen = (t / gamma).astype(int)
            parts.append(e_power(wide, h[:, seen - 1] * (seen > 0), t))
    found["delay"] = {f"gamma={gamma}": summary(parts) for gamma, parts in delayed.items()}

    paces = rng.choice([0.5, 1.5], 30_000)
    found["counterexample"] = {"mean": summary([e_power(wide, 1250 / paces, 2500)])}

    k = np.arange(1.0, 200_001)
    found["budget"] = {"power:0.5": ((k**-1.5 / zeta(1.5)).cumsum(), 0)}
    return found
