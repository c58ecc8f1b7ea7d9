"""Runs studies block by block, so that a seed gives the same numbers with any workers."""

import hashlib
from collections import deque
from collections.abc import Callable, Generator, Iterable, Iterator, Mapping, Sequence
from concurrent.futures import Executor, Future
from contextlib import closing
from itertools import islice
from typing import Any, NamedTuple, cast

import numpy as np

from waitstream.errors import InvalidConfig, LimitExceeded, Problem
from waitstream.studies.base import PathSimulation, Study
from waitstream.studies.registry import parse
from waitstream.studies.results import Results, StudyResult
from waitstream.studies.tallies import Tallies, merge

DEFAULT_SEED = 1
LARGEST_SEED = 2**53 - 1
"""Every JSON reader keeps a whole number up to here."""
MOST_STEPS = 2e10
MOST_KEPT = 20_000_000
MOST_IN_FLIGHT = 32


class PathBlock(NamedTuple):
    simulation: PathSimulation
    seed: int
    block: int
    paths: int


def prepare(study: str, params: Mapping[str, Any] | None = None) -> list[Study]:
    """Check a request quickly, without running it. Raises `InvalidConfig` or `LimitExceeded`."""
    studies = parse(study, {} if params is None else params)
    kept = sum(item.paths * item.kept for item in _needed(studies))
    for amount, limit, what in (
        (cost(studies), MOST_STEPS, "take about {:.3g} steps"),
        (kept, MOST_KEPT, "keep {:.3g} numbers for quantiles"),
    ):
        if amount > limit:
            message = (
                f"this job would {what.format(amount)}, and the limit is {limit:.3g}; "
                f"ask for {limit / amount:.1%} of the paths or fewer, or for a smaller study"
            )
            raise LimitExceeded(message, [Problem(message, "paths")])
    return studies


def check_seed(seed: int) -> None:
    if isinstance(seed, bool) or not isinstance(seed, int) or not 0 <= seed <= LARGEST_SEED:
        raise InvalidConfig(f"seed must be a whole number from 0 to {LARGEST_SEED}")


def cost(studies: Sequence[Study]) -> float:
    """The work in steps. One step is about the time of one normal draw."""
    return sum(item.paths * item.steps for item in _needed(studies))


def run(
    study: str,
    seed: int = DEFAULT_SEED,
    params: Mapping[str, Any] | None = None,
    executor: Executor | None = None,
    on_progress: Callable[[float], None] = lambda fraction: None,
) -> Results:
    """Run a study, or all ten of `paper`. Without an `executor` the work is done in this thread.

    `on_progress` gets the fraction done after each block.
    """
    check_seed(seed)
    studies = prepare(study, params)
    wanted = [item.simulations() for item in studies]
    simulations = _distinct(item for group in wanted for item in group.values())
    totals: dict[int, Tallies] = {id(simulation): {} for simulation in simulations}
    whole, done = sum(item.paths * item.steps for item in simulations), 0.0

    with closing(_in_order(_tasks(simulations, seed), executor)) as finished:
        for (simulation, _, _, paths), tallies in finished:
            totals[id(simulation)] = merge(totals[id(simulation)], tallies)
            done += simulation.steps * paths
            on_progress(0.99 * done / whole)

    results = {}
    for item, group in zip(studies, wanted, strict=True):
        found = {key: totals[id(_cover(simulations, need))] for key, need in group.items()}
        results[item.name] = _result(item, found)
    on_progress(1.0)
    return results


def _needed(studies: Sequence[Study]) -> list[PathSimulation]:
    return _distinct(item for study in studies for item in study.simulations().values())


def _distinct(simulations: Iterable[PathSimulation]) -> list[PathSimulation]:
    found: list[PathSimulation] = []
    for simulation in simulations:
        if _cover(found, simulation) is None:
            found.append(simulation)
    return found


def _cover(simulations: list[PathSimulation], wanted: PathSimulation) -> PathSimulation | None:
    return next((item for item in simulations if item is wanted or item.covers(wanted)), None)


def _tasks(simulations: list[PathSimulation], seed: int) -> Iterator[PathBlock]:
    for simulation in simulations:
        size = simulation.block_size
        for block, start in enumerate(range(0, simulation.paths, size)):
            yield PathBlock(simulation, seed, block, min(size, simulation.paths - start))


def block_generator(seed: int, stream: str, block: int) -> np.random.Generator:
    key = int.from_bytes(hashlib.sha256(stream.encode()).digest()[:4])
    return np.random.Generator(
        np.random.SFC64(np.random.SeedSequence(seed, spawn_key=(key, block)))
    )


def run_block(simulation: PathSimulation, seed: int, block: int, paths: int) -> Tallies:
    return simulation.run(block_generator(seed, simulation.stream, block), paths)


def _in_order(
    tasks: Iterator[PathBlock], executor: Executor | None
) -> Generator[tuple[PathBlock, Tallies], None, None]:
    """Each task with its tallies, in the tasks' own order, with only a few of them in flight."""
    if executor is None:
        for task in tasks:
            yield task, run_block(*task)
        return
    flying: deque[tuple[PathBlock, Future[Tallies]]] = deque()
    try:
        while True:
            for task in islice(tasks, MOST_IN_FLIGHT - len(flying)):
                flying.append((task, executor.submit(run_block, *task)))
            if not flying:
                return
            task, future = flying.popleft()
            yield task, future.result()
    finally:
        for _, future in flying:
            future.cancel()


def _result(study: Study, tallies: Mapping[str, Tallies]) -> StudyResult:
    params = study.model_dump(mode="json")
    result: Any = {"params": params, "series": [], "checks": []}
    for finding in study.conclude(tallies):
        result["checks" if "passed" in finding else "series"].append(finding)
    result["figures"] = list(study.charts(result))
    if (summary := study.summary(result)) is not None:
        result["summary"] = summary
    return cast(StudyResult, result)
