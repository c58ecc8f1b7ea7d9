"""Every `ab` test goes on under the one betting score, from a snapshot that `verify` starts at.

A test of method 1 opens its account at its normal mixture, which is an e-value at any row.
"""

import json
import math
import struct
from collections.abc import Iterator
from fractions import Fraction
from typing import Any, NamedTuple

import sqlalchemy as sa
from alembic import op

revision = "0009"
down_revision = "0008"

STAGE_ROWS = 1 << 44
SECONDS = {"s": 1, "m": 60, "h": 3600, "d": 86_400}
S, G, RATIO_GAIN = 7, 10, 16
"""Positions in a packed moment, which has 13 numbers, or 17 for a ratio."""

subjects = sa.table("subjects", *map(sa.column, ("key", "config", "state")))
simulations = sa.table("simulations", *map(sa.column, ("id", "request")))
checkpoints = sa.table(
    "checkpoints", sa.column("subject"), sa.column("at_row"), sa.column("packed", sa.LargeBinary)
)


class Change(NamedTuple):
    """What happens to one comparison's packed moments."""

    is_ratio: bool
    margin: float
    """Method 1 kept s without its margin."""
    deadline: int | None

    def size(self) -> int:
        return 17 if self.is_ratio else 13

    def applied(self, moment: list[Any]) -> list[Any]:
        moment = list(moment)
        moment[S] -= self.margin * moment[RATIO_GAIN if self.is_ratio else G]
        return moment if self.deadline is None else [*moment, float(self.deadline), 1.0]


def upgrade() -> None:
    snapshots = op.create_table(
        "snapshots",
        sa.Column("subject", sa.BigInteger, primary_key=True, autoincrement=False),
        sa.Column("state", sa.Text, nullable=False),
    )
    connection = op.get_bind()
    for key in connection.scalars(sa.select(subjects.c.key)).all():
        own = subjects.c.key == key
        found = connection.execute(sa.select(subjects.c.config, subjects.c.state).where(own)).one()
        config, state = map(json.loads, found)
        if "metrics" not in config and config["test"]["kind"] != "ab":
            continue
        pairs = zip(_comparisons(config), state["comparisons"], strict=True)
        changes = [
            (horizon, _carry_over(comparison, options, deadline, config["method_version"]))
            for (options, deadline, horizon), comparison in pairs
        ]
        _rewrite_checkpoints(connection, key, changes)
        values = {"config": _text({**config, "method_version": 2}), "state": _text(state)}
        connection.execute(subjects.update().where(own).values(values))
        scored = {name: state[name] for name in state if name not in ("events", "feed", "copy")}
        connection.execute(snapshots.insert().values(subject=key, state=_text(scored)))
    for name, text in connection.execute(sa.select(simulations)).all():
        request = json.loads(text)
        config = (request.get("params") or {}).get("config")
        if config and config.get("test", {}).get("kind", "ab") == "ab":
            config["method_version"] = 2
            own = simulations.c.id == name
            connection.execute(simulations.update().where(own).values(request=json.dumps(request)))


def _text(value: Any) -> str:
    return json.dumps(value, separators=(",", ":"), allow_nan=False)


def _comparisons(config: Any) -> Iterator[tuple[Any, int | None, int]]:
    """Each comparison's options, its deadline in its own rows, and its stage's horizon."""
    if "metrics" not in config:
        yield config["test"], config["test"].get("deadline"), 1
        return
    weights = {arm: Fraction(str(weight)) for arm, weight in config["allocation"].items()}
    arms = [arm for arm in weights if arm != config["control"]]
    for arm in arms:
        share = (weights[config["control"]] + weights[arm]) / sum(weights.values())
        for metric in config["metrics"]:
            rows = metric.get("deadline") or config.get("deadline")
            yield metric, rows and math.ceil(rows * share), _horizon(config, metric)
    segments = sum(map(len, config.get("segments", {}).values()))
    for _ in arms:
        for metric in filter(_is_goal, config["metrics"]):
            yield from [(metric, None, _horizon(config, metric))] * segments


def _is_goal(metric: Any) -> bool:
    side, margin = metric["alternative"], metric["margin"]
    allows_harm = margin < 0 if side == "greater" else side == "less" and margin > 0
    return metric["role"] == "goal" if metric.get("role") else not allows_harm


def _horizon(config: Any, metric: Any) -> int:
    if not config.get("events"):
        return 1
    names = (metric["value"] or metric["name"], metric["covariate"], metric["denominator"])
    fields = [config["events"]["fields"][name] for name in names if name]
    ends = [
        _microseconds(each["delay"] or "0s") + _microseconds(each["window"] or "0s")
        for each in fields
    ]
    return max(1, *ends)


def _microseconds(duration: str) -> int:
    return round(float(duration[:-1]) * (SECONDS[duration[-1]] * 1_000_000))


def _carry_over(comparison: Any, options: Any, deadline: int | None, method: int) -> Change:
    """Change one comparison's state in place."""
    track = comparison["track"]
    sums, is_ratio = track["test"], options["denominator"] is not None
    change = Change(is_ratio, options["margin"] if method == 1 else 0.0, deadline)
    sums["cubes"] = 0.0
    if method == 1:
        sums["s"] -= change.margin * sums["gain" if is_ratio else "g"]
        sums["log_open"] = _mixture(sums, options["alternative"]) if sums["kappa"] else 0.0
        if change.margin and sums["n"]:
            sums["range"] = _outcome_range(sums)
    if deadline is not None:
        sums |= {"deadline_n": float(deadline), "unspent": 1.0}
        sums["deadline"]["share"] = sums["g_share"] / sums["g"] if sums["g"] else 0.0
    if "at_deadline" in track:
        track["at_deadline"] = change.applied(track["at_deadline"])
    if decided := comparison["decided"]:
        decided["moment"] = change.applied(decided["moment"])
    return change


def _mixture(sums: Any, alternative: str) -> float:
    from scipy.special import log_ndtr

    spread = sums["v"] + sums["kappa"]
    u = max(min(sums["s"] / math.sqrt(spread), 1e150), -1e150)
    score = (u * u - math.log(spread) + math.log(sums["kappa"])) / 2
    if alternative == "two_sided":
        return float(score)
    return float(score + math.log(2) + log_ndtr(u if alternative == "greater" else -u))


def _outcome_range(sums: Any) -> dict[str, float]:
    """The limits on the bets. The largest residual follows from the largest term of B."""
    largest_r = math.sqrt(sums["largest_b"] * sums["n"] / sums["g"]) if sums["g"] else 0.0
    runs = sums["runs"]
    first, has_varied = runs[0][0] if runs else 0.0, len(runs) != 1
    return {"first_y": first, "spread": largest_r * has_varied, "largest_r": largest_r}


def _rewrite_checkpoints(
    connection: sa.Connection, key: int, changes: list[tuple[int, Change]]
) -> None:
    """A checkpoint holds the moments of one stage's comparisons. The last stage's come first."""
    if not any(change.margin or change.deadline for _, change in changes):
        return
    horizons = sorted({horizon for horizon, _ in changes}, reverse=True)
    own, rewritten = checkpoints.c.subject == key, []
    query = sa.select(checkpoints.c.at_row, checkpoints.c.packed).where(own)
    for position, packed in connection.execute(query).all():
        old, new = list(struct.unpack(f"<{len(packed) // 8}d", packed)), []
        for horizon, change in changes:
            if horizon == horizons[position // STAGE_ROWS]:
                new += change.applied(old[: change.size()])
                del old[: change.size()]
        packed = struct.pack(f"<{len(new)}d", *new)
        rewritten.append({"subject": key, "at_row": position, "packed": packed})
    if rewritten:
        connection.execute(checkpoints.delete().where(own))
        connection.execute(checkpoints.insert(), rewritten)
