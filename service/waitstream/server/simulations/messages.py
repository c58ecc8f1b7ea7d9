"""What a server and its worker say to each other, pickled, over the worker's own pipes."""

from typing import NamedTuple

PARAMS, RESULTS = "params.json", "results.json"
"""The names of a job's files, beside its figures."""


class Order(NamedTuple):
    """A job, as its worker needs it."""

    study: str
    seed: int
    params: bytes
    """JSON."""
    scheduler: str | None
    workers: int | None


class Done(NamedTuple):
    """A finished job's results and figures."""

    passed: bool
    files: dict[str, bytes]


class Failed(NamedTuple):
    """Why an attempt failed, and whether another might succeed."""

    reason: str
    may_retry: bool
    for_the_log: str = ""
    """It stands in for `reason`, which might quote observations."""


Outcome = Done | Failed
Report = float | Outcome
"""A float is the fraction done."""
