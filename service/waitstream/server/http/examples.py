"""The OpenAPI page's examples. The rows fit the first configuration of their kind."""

from typing import Any

from waitstream.store.analyses import Kind

CONFIGS: dict[Kind, dict[str, Any]] = {
    "stream": {
        "ab": {
            "summary": "An A/B test",
            "value": {"test": {"kind": "ab", "planned_n": 25000}, "alpha": 0.05},
        },
        "paper": {
            "summary": "The paper's Gaussian test",
            "value": {
                "test": {"kind": "gaussian", "effect": 1},
                "schedule": {"kind": "weighted_dyadic"},
            },
        },
    },
    "experiment": {
        "three_arms": {
            "summary": "Three arms and two metrics",
            "value": {
                "allocation": {"control": 1, "short": 1, "long": 1},
                "control": "control",
                "metrics": [{"name": "visit", "weight": 2}, {"name": "spend", "cap": 400}],
                "correction": "fwer",
            },
        }
    },
}

ROWS: dict[Kind, list[dict[str, Any]]] = {
    "stream": [
        {"arm": "control", "value": 0},
        {"arm": "treatment", "value": 1},
    ],
    "experiment": [
        {"arm": "control", "visit": 0, "spend": 0},
        {"arm": "long", "visit": 1, "spend": 24.5},
        {"arm": "short", "visit": 1, "spend": 0},
    ],
}

_NO_EVENT = dict.fromkeys(("id", "unit", "event", "time", "experiment", "arm", "revenue"))
EVENTS: list[dict[str, Any]] = [
    _NO_EVENT
    | {"id": "e1", "unit": "u1", "event": "exposure", "time": "2026-01-04T09:00:00Z"}
    | {"experiment": "checkout", "arm": "treatment"},
    _NO_EVENT
    | {"id": "e2", "unit": "u1", "event": "purchase", "time": "2026-01-07T18:12:00Z"}
    | {"revenue": 31.5},
]


def as_columns(rows: list[dict[str, Any]]) -> dict[str, Any]:
    return {"columns": {name: [row[name] for row in rows] for name in rows[0]}}


def as_csv(rows: list[dict[str, Any]]) -> str:
    lines = [list(rows[0]), *(list(row.values()) for row in rows)]
    return "".join(
        ",".join("" if cell is None else str(cell) for cell in line) + "\n" for line in lines
    )
