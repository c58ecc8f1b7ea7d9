import random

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
