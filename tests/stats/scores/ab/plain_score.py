"""The `ab` score row by row, from its definitions, with wealth on its natural scale."""

import math

import numpy as np
from scipy.special import log_ndtr, ndtr, ndtri


def density(u):
    return math.exp(-u * u / 2) / math.sqrt(2 * math.pi)


def plain_residuals(z, y, shares, w, margin, c, d):
    r, ratio = np.zeros(len(y)), d
    if c is not None and d is not None:
        y, ratio = plain_residuals(z, y, shares, w, 0, None, d), None
    for i in range(1, len(y)):
        scale = 1.0
        if d is not None:
            arms = [d[:i][z[:i] == arm] for arm in (0, 1)]
            known = all(len(arm) for arm in arms) and d[:i].any()
            scale = arms[0].mean() * arms[1].mean() / d[:i].mean() if known else 0.0
        r[i] = y[i] - _prediction(i, y, c, ratio, w) - margin * scale * (z[i] - shares[i])
    return r


def plain_scores(
    z,
    y,
    shares,
    planned_n,
    deadline=None,
    alternative="two_sided",
    margin=0,
    relative_margin=0,
    cap=None,
    c=None,
    d=None,
    moves=(),
):
    """Every row's score at alpha = 0.05 and an even configured split; None during the warm-up."""
    if cap is not None:
        d = None if d is None else d * cap / np.maximum(y, cap)
        y = np.minimum(y, cap)
    w, kappa = plain_warm_up(y, planned_n)
    tested = np.where(z == 1, y / (1 + relative_margin), y)
    r, margin = plain_residuals(z, tested, shares, w, margin, c, d), margin or relative_margin
    signs = {"two_sided": [1, -1], "greater": [1], "less": [-1]}[alternative]
    weight = 0.9 / len(signs)
    target = 1 / (0.98 * 0.05) / weight

    def factor(bet, i):
        pi = shares[i]
        if pi in (0, 1) or (margin and len(set(y[:i])) < 2):
            return 1.0
        if margin:
            limit = 0.8 / (max(pi, 1 - pi) * abs(r[:i]).max())
            bet = np.clip(bet, -limit, limit)
        return 1 + np.clip(bet * r[i], -0.8 / (1 - pi), 0.8 / pi) * (z[i] - pi)

    def deadline_bet(sign, t):
        to_come = (deadline - t) * shares[t - 1] * (1 - shares[t - 1]) * np.mean(r[:t] ** 2)
        if t < 10 or to_come == 0 or wealth[sign] >= target:
            return 0.0
        p = np.clip(wealth[sign] / (2 * target), 1e-12, 0.5)
        return sign * density(ndtri(p)) / (p * math.sqrt(to_come))

    wealth, bets = dict.fromkeys(signs, 1.0), dict.fromkeys(signs, 0.0)
    block_end, open_wealth, s, a, b, scores = math.ceil((deadline or 0) / 100), None, 0, 0, 0, []
    for i, pi in enumerate(shares):
        t = i + 1
        if i in moves:
            deadline = moves[i]
            bets = {sign: deadline_bet(sign, i) for sign in signs}
            block_end = i + math.ceil((deadline - i) / 100)
        if t > w:
            bet, root = s / (b + kappa), math.sqrt(b + kappa)
            if len(signs) == 1:
                u = signs[0] * s / root
                bet += signs[0] * density(u) / (ndtr(u) * root)
            open_wealth *= factor(bet, i)
        wealth = {sign: wealth[sign] * factor(bets[sign], i) for sign in signs}
        if t == block_end and deadline:
            bets = {sign: deadline_bet(sign, t) for sign in signs}
            block_end += math.ceil((deadline - t) / 100)
        x = (z[i] - pi) * r[i]
        s, a, b = s + x, a + x * x, b + pi * (1 - pi) * r[i] ** 2
        v = max(a, (a + 2 * b) / 3)
        if t == w:
            open_wealth = math.exp(plain_mixture(s, v, kappa, alternative))
        if t < w:
            scores.append(None)
            continue
        e = 0.1 * open_wealth + weight * wealth.get(np.sign(s), 0) if deadline else open_wealth
        if d is None and set(y[:t]) <= {0, 1}:
            u = s / math.sqrt(v)
            ceiling = -math.log(2 * ndtr(-abs(u)) if len(signs) == 2 else ndtr(-signs[0] * u))
        else:
            ceiling = plain_guard((z - shares)[:t] * r[:t], v, kappa, signs, deadline)
        scores.append(min(math.log(e), ceiling))
    return scores


def plain_guard(x, v, kappa, signs, deadline=None, shift=0.0):
    sign, a = signs[0] if len(signs) == 1 else np.sign(x.sum()), (x**2).sum()
    u, skew = sign * (x.sum() + shift) / a**0.5, sign * (x**3).sum() / a**1.5
    skew = skew if skew > 0 else max(2 * skew, -1)
    h = u + skew * u**2 / 3 + skew**2 * u**3 / 27 + skew / 6
    k = h * math.sqrt(v / (v + kappa))
    ceiling = (max(k, 0) ** 2 - math.log(1 + v / kappa)) / 2
    if len(signs) == 1:
        ceiling += math.log(2) + log_ndtr(k)
    if deadline is None:
        return ceiling
    by_deadline = math.log(0.9 / len(signs) / 2) - log_ndtr(-h * math.sqrt(len(x) / deadline))
    return max(ceiling + math.log(0.1), by_deadline if len(x) <= deadline else -math.inf)


def plain_mixture(s, v, kappa, alternative="two_sided"):
    score = 0.5 * math.log(kappa / (v + kappa)) + s * s / (2 * (v + kappa))
    if alternative == "two_sided":
        return score
    u = (s if alternative == "greater" else -s) / math.sqrt(v + kappa)
    return score + math.log(math.erfc(-u / math.sqrt(2)))


def _prediction(i, y, c, d, w):
    if d is not None:
        decay = 0.999 ** np.arange(i)[::-1]
        return d[i] * (decay @ y[:i]) / (decay @ d[:i]) if d[:i].any() else y[i]
    if c is None or i < w:
        return y[:i].mean()
    slope, intercept = np.polyfit(c[:i], y[:i], 1)
    return np.clip(intercept + slope * c[i], y[:i].min(), y[:i].max())


def plain_harm_scores(z, y, planned_n, own_margin, margin):
    """At an even split, the guarded mixture for a loss beyond `margin`; None during the warm-up."""
    w, kappa = plain_warm_up(y, planned_n)
    x = (z - 0.5) * plain_residuals(z, y, np.full(len(y), 0.5), w, own_margin, None, None)
    scores = [None] * (w - 1)
    for t in range(w, len(y) + 1):
        v, shift = (x[:t] ** 2).sum(), (own_margin - margin) * t / 4
        mixture = plain_mixture(x[:t].sum() + shift, v, kappa, "less")
        scores.append(min(mixture, plain_guard(x[:t], v, kappa, [-1], shift=shift)))
    return scores


def plain_warm_up(y, planned_n):
    w = [t for t in range(2, len(y) + 1) if y[t - 1] != y[t - 2]][39]
    ordered = np.sort(y[:w])
    return w, np.clip(y[:w], ordered[2], ordered[-3]).var() / 4 * planned_n / 10
