"""The studies by name. A new study is one class and one line here."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from waitstream.errors import InvalidConfig
from waitstream.studies.base import Study
from waitstream.studies.calibration.study import Calibration
from waitstream.studies.named_schedules import listed
from waitstream.studies.paper.growth import EPower, FiniteTime
from waitstream.studies.paper.optimality import Optimality
from waitstream.studies.paper.passage import Counterexample, FirstPassage
from waitstream.studies.paper.scaling import DelayedTests, KlScaling
from waitstream.studies.paper.schedules import Budget, Profiles
from waitstream.studies.paper.validity import NullValidity, SprtSize

PAPER: tuple[type[Study], ...] = (
    Profiles,
    SprtSize,
    FirstPassage,
    EPower,
    FiniteTime,
    NullValidity,
    KlScaling,
    DelayedTests,
    Counterexample,
    Budget,
)
BEYOND_THE_PAPER: tuple[type[Study], ...] = (Optimality, Calibration)
STUDIES = {study.name: study for study in (*PAPER, *BEYOND_THE_PAPER)}
NAMES = ("paper", *STUDIES)

SHARED = ("paths", "horizon", "mu", "schedule", "schedules", "alpha", "eta", "points")
"""`paper` hands each of these to every study that has it."""
PLURALS = {"schedule": "schedules", "mu": "mus", "gamma": "gammas"}


def named(name: str) -> tuple[type[Study], ...]:
    if name not in NAMES:
        raise InvalidConfig.at("study", f"{name[:40]!r} is unknown; use one of {', '.join(NAMES)}")
    return PAPER if name == "paper" else (STUDIES[name],)


def parse(name: str, params: Mapping[str, Any]) -> list[Study]:
    """The studies that a request names. Raises `InvalidConfig`."""
    studies = named(name)
    if not isinstance(params, Mapping):
        raise InvalidConfig.at("params", 'must be an object, such as {"paths": 2000}')
    if name == "paper":
        _refuse_unknown(name, params, [*SHARED, *(study.name for study in PAPER)])
        return [_within_paper(study, params) for study in studies]
    params = _respelled(STUDIES[name], params)
    _refuse_unknown(name, params, parameters(STUDIES[name]))
    return [STUDIES[name].parse(params)]


def parameters(study: type[Study]) -> list[str]:
    """The parameters that can be written as JSON."""
    return [name for name, field in study.model_fields.items() if not field.exclude]


def _within_paper(study: type[Study], params: Mapping[str, Any]) -> Study:
    own = params.get(study.name, {})
    if not isinstance(own, Mapping):
        raise InvalidConfig.at(study.name, 'must be an object, such as {"points": 100}')
    shared = {key: params[key] for key in (*SHARED, "test") if key in params}
    if "schedule" in shared:
        shared.setdefault("schedules", shared["schedule"])
    taken = {key: value for key, value in shared.items() if key in study.model_fields}
    try:
        return study.parse(taken | _respelled(study, own))
    except InvalidConfig as error:
        problems = [
            problem
            if (field := (problem.field or "").split(".")[0]) in taken and field not in own
            else replace(problem, field=".".join(filter(None, [study.name, problem.field])))
            for problem in error.problems
        ]
        raise InvalidConfig("; ".join(map(str, problems)), problems) from None


def _respelled(study: type[Study], params: Mapping[str, Any]) -> dict[str, Any]:
    """`mu` will do where a study has `mus`, and `mus` of one item where it has `mu`."""
    taken, fields = dict(params), study.model_fields
    for one, several in PLURALS.items():
        if several in fields and one in taken and several not in taken:
            taken[several] = taken.pop(one)
        elif one in fields and one not in taken and len(listed(taken.get(several, ()))) == 1:
            taken[one] = listed(taken.pop(several))[0]
    return taken


def _refuse_unknown(name: str, params: Mapping[str, Any], known: list[str]) -> None:
    hidden = STUDIES[name].model_fields if name in STUDIES else ["test"]
    for key in params:
        if key not in known and key not in hidden:
            field = str(key)[:60].encode(errors="replace").decode()
            raise InvalidConfig.at(field, f"unknown parameter; {name} takes {', '.join(known)}")
