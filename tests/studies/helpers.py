import pytest

from waitstream.studies.registry import STUDIES


def draw(results, name):
    """The files of one of the figures that the results list."""
    from waitstream.studies.drawing import render

    study = next(study for study, result in results.items() if name in result["figures"])
    return render(STUDIES[study].charts(results[study])[name])


@pytest.fixture
def rough_plans(monkeypatch):
    """Plans from a tenth of the paths, for tests that do not look at their precision."""
    for module in ("plan", "paths"):
        monkeypatch.setattr(f"waitstream.studies.planning.{module}.PATHS", 400)
