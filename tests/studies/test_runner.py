import subprocess
import sys
import tracemalloc
from concurrent.futures import Executor, Future, ThreadPoolExecutor

import pytest
from pydantic import TypeAdapter

from waitstream.errors import InvalidConfig, LimitExceeded
from waitstream.studies import runner
from waitstream.studies.results import Results
from waitstream.studies.runner import prepare, run

SMALL = {"paths": 2100, "horizon": 40, "points": 8, "budget": {"levels": 100}}


@pytest.fixture(scope="module")
def alone():
    return run("paper", 3, SMALL)


def test_threads_give_the_same_numbers(alone):
    with ThreadPoolExecutor(3) as threads:
        assert run("paper", 3, SMALL, threads) == alone


def test_a_study_alone_from_its_reported_parameters_gives_what_it_gave_in_the_paper(alone):
    for name, result in alone.items():
        assert run(name, 3, result["params"]) == {name: result}


def test_another_seed_gives_other_numbers(alone):
    assert run("delay", 4, alone["delay"]["params"])["delay"]["series"] != alone["delay"]["series"]


def test_blocks_and_studies_have_their_own_random_numbers():
    keys = [(1, "a", 0), (1, "a", 1), (1, "b", 0), (2, "a", 0)]
    assert len({runner.block_generator(*key).random() for key in keys}) == len(keys)


def test_finite_time_costs_nothing_beside_e_power():
    assert runner.cost(prepare("e_power") + prepare("finite_time")) == runner.cost(
        prepare("e_power")
    )


def test_results_have_their_declared_type(alone):
    TypeAdapter(Results).validate_python(alone, strict=True)
    figures = [figure for result in alone.values() for figure in result["figures"]]
    assert len(set(figures)) == len(figures)


@pytest.mark.parametrize("study", ["paper", "profiles"])
def test_progress_rises_to_one(study):
    seen = []
    run(study, 1, SMALL if study == "paper" else {}, on_progress=seen.append)
    assert seen == sorted(set(seen))
    assert seen[-1] == 1


class FailsFirst(Executor):
    def __init__(self):
        self.futures = []

    def submit(self, *task):
        self.futures.append(Future())
        if len(self.futures) == 1:
            self.futures[0].set_exception(MemoryError())
        return self.futures[-1]


def test_few_blocks_are_in_flight_and_a_failure_withdraws_them():
    executor = FailsFirst()
    with pytest.raises(MemoryError):
        run("e_power", 1, {"paths": 1_000_000}, executor)
    assert len(executor.futures) == runner.MOST_IN_FLIGHT
    assert all(future.cancelled() for future in executor.futures[1:])


def test_memory_does_not_grow_with_the_paths():
    def peak(paths):
        tracemalloc.start()
        run("null_validity", 1, {"paths": paths, "horizon": 30, "schedule": "dyadic"})
        most = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return most

    assert peak(30_000) < 1.2 * peak(3000)


@pytest.mark.parametrize(
    ("study", "params", "message"),
    [
        ("e_power", {"paths": 10_000_000, "horizon": 100_000}, "steps, and the limit is 2e"),
        ("sprt_size", {"paths": 10_000_000, "horizon": 100_000, "mu": 0.01}, "steps"),
        ("first_passage", {"paths": 1_000_000, "horizon": 100}, "numbers for quantiles"),
        ("paper", {"paths": 2_000_000}, "of the paths or fewer"),
    ],
)
def test_a_job_past_the_limits_is_refused(study, params, message):
    with pytest.raises(LimitExceeded, match=message):
        prepare(study, params)


@pytest.mark.parametrize(
    ("study", "params", "message"),
    [
        ("epower", {}, "study: 'epower' is unknown; use one of paper, profiles"),
        ("e_power", [], "params: must be an object"),
        ("e_power", {"path": 5}, "path: unknown parameter; e_power takes paths, horizon"),
        ("e_power", {"paths": 1}, "paths: .* 10"),
        ("e_power", {"paths": True}, "paths: "),
        ("e_power", {"mu": float("nan")}, "mu: "),
        ("e_power", {"test": "os.system"}, "test: "),
        ("e_power", {"schedules": []}, "schedules: "),
        ("e_power", {"schedules": ["powr"]}, "unknown kind 'powr'"),
        ("e_power", {"schedules": ["power:x"]}, "must be a number, its epsilon"),
        ("e_power", {"schedules": ["power:-1"]}, "epsilon"),
        ("e_power", {"schedules": ["dyadic:2"]}, "takes no number"),
        ("e_power", {"schedules": ["power", "power:0.5"]}, "clash"),
        ("e_power", {"schedules": [{"kind": ["power"]}]}, "schedules"),
        ("e_power", {"schedules": [{"levels": [0] * 6000}] * 2}, "12,000 levels"),
        ("e_power", {"schedules": [3]}, "schedules.0"),
        (
            "delay",
            {"schedule": {"kind": "custom", "levels": [{"alpha": 0.5, "weight": 3}]}},
            "budget",
        ),
        ("delay", {"gammas": [1, 1.0000001]}, "gammas: the numbers must differ"),
        ("delay", {"schedules": ["dyadic", "anchored"]}, "schedules: unknown parameter"),
        ("kl_scaling", {"mus": [0.01]}, "lower horizon"),
        ("optimality", {"mu": 0.01}, "raise horizon or mu"),
        ("profiles", {"lowest": 5, "highest": 5}, "lowest must be below highest"),
        ("paper", {"paths": 0}, "^paths: "),
        ("paper", {"delay": {"gammas": 0.5}}, "^delay.gammas"),
        ("paper", {"delay": 3}, "delay: must be an object"),
        ("paper", {"gammas": [2]}, "unknown parameter; paper takes"),
    ],
)
def test_bad_parameters_are_explained(study, params, message):
    with pytest.raises(InvalidConfig, match=message):
        prepare(study, params)


@pytest.mark.parametrize("seed", [-1, 2**53, 1.5, True])
def test_a_bad_seed_is_refused(seed):
    with pytest.raises(InvalidConfig, match="seed must be a whole number"):
        run("budget", seed)


def test_a_studys_own_parameters_override_the_papers():
    params = {"paths": 50, "schedule": "anchored", "e_power": {"paths": 70, "schedule": "dyadic"}}
    studies = {study.name: study for study in prepare("paper", params)}
    assert (studies["e_power"].paths, studies["delay"].paths) == (70, 50)
    assert [named.name for named in studies["e_power"].schedules] == ["dyadic"]
    assert studies["budget"].schedules == [studies["delay"].schedule]


@pytest.mark.parametrize(
    ("study", "guessed", "named"),
    [
        ("kl_scaling", {"mu": [0.5, 1]}, {"mus": [0.5, 1]}),
        ("delay", {"gamma": 2, "schedules": ["anchored"]}, {"gammas": [2], "schedule": "anchored"}),
        ("paper", {"delay": {"gamma": 2}}, {"delay": {"gammas": [2]}}),
    ],
)
def test_a_parameter_may_be_singular_or_plural(study, guessed, named):
    assert prepare(study, guessed) == prepare(study, named) != prepare(study)


@pytest.mark.slow
def test_checking_a_request_loads_nothing_heavy():
    code = (
        "import sys; from waitstream.studies.runner import prepare; prepare('paper'); "
        "prepare('optimality'); sys.exit(bool({'scipy', 'matplotlib'} & set(sys.modules)))"
    )
    subprocess.run([sys.executable, "-c", code], check=True)
