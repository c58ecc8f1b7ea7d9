import random
from datetime import UTC, datetime

EXPERIMENT = {"metrics": [{"name": "value"}, {"name": "noise"}]}
QUICK_STUDY = ("e_power", {"paths": 20})


def rows(count, lift=0.0, seed=1):
    draw = random.Random(seed)
    arms = [draw.choice(["control", "treatment"]) for _ in range(count)]
    return [
        {
            "arm": arm,
            "value": int(draw.random() < 0.3 + lift * (arm == "treatment")),
            "noise": draw.random(),
        }
        for arm in arms
    ]


def numbered(count, start=0):
    """Sorted by outcome, which the server would shuffle unless told not to."""
    return [
        {"arm": ("control", "treatment")[n % 2], "value": n} for n in range(start, start + count)
    ]


def fed_experiment(**events):
    """An experiment that adds up a day's purchases, and waits for `complete`."""
    revenue = {"event": "purchase", "aggregate": "sum", "property": "revenue", "window": "1d"}
    return {
        "metrics": [{"name": "revenue"}],
        "events": {"lateness": None, "fields": {"revenue": revenue}, **events},
    }


def finished(client, experiment):
    """Its state once it has taken in every event so far."""
    return client.experiments.complete(experiment, datetime.now(UTC))
