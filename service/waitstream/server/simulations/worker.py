"""The process that runs one job and draws its figures. It never touches the database.

It reads an `Order` from its input and writes reports to its output, both pickled.
"""

import os
import pickle
import sys
import threading
import traceback
from collections.abc import Callable
from typing import NamedTuple

import orjson

from waitstream.errors import InvalidInput, LimitExceeded, WaitstreamError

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


NICENESS = 10
LARGEST_OUTPUT = 32 << 20
DRAWING_SHARE = 0.2
"""Of the progress bar."""


def main() -> None:
    if sys.platform != "win32":
        os.nice(NICENESS)
    # Reports get a pipe of their own, which no library prints to and no child holds open.
    reports = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)
    try:
        order: Order = pickle.load(sys.stdin.buffer)
    except (EOFError, pickle.UnpicklingError):
        return
    threading.Thread(target=_end_with_server, daemon=True).start()

    def report(message: Report) -> None:
        pickle.dump(message, reports)
        reports.flush()

    report(_outcome(order, report))


def _end_with_server() -> None:
    """The server holds our input open for as long as it lives, however it ends."""
    os.read(0, 1)
    os._exit(1)


def _outcome(order: Order, on_progress: Callable[[float], None]) -> Outcome:
    try:
        return work(order, on_progress)
    except Exception as error:
        name = type(error).__name__
        reason = str(error) if isinstance(error, WaitstreamError) else f"its worker raised {name}"
        trace = "".join([*traceback.format_tb(error.__traceback__), name])
        return Failed(reason, may_retry=not isinstance(error, InvalidInput), for_the_log=trace)


def work(order: Order, on_progress: Callable[[float], None]) -> Done:
    # Loaded only now: at low priority, and not again by each process of the pool.
    from waitstream.studies import executors, results, runner
    from waitstream.studies.report import draw_all

    def on_simulated(fraction: float) -> None:
        on_progress(fraction * (1 - DRAWING_SHARE))

    def on_drawn(fraction: float) -> None:
        on_progress(1 - DRAWING_SHARE + 0.95 * DRAWING_SHARE * fraction)

    with executors.open_executor(order.scheduler, order.workers) as executor:
        params = orjson.loads(order.params)
        found = runner.run(order.study, order.seed, params, executor, on_simulated)
        files = {RESULTS: orjson.dumps(found, option=orjson.OPT_SERIALIZE_NUMPY)}
        # A cluster's fonts may differ from the server's.
        files |= draw_all(found, None if order.scheduler else executor, on_drawn)
    if sum(map(len, files.values())) > LARGEST_OUTPUT:
        raise LimitExceeded(
            f"The results and figures are over the limit of {LARGEST_OUTPUT >> 20} MiB. "
            "Ask for fewer points or schedules."
        )
    return Done(results.all_passed(found), files)
