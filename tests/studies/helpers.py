from waitstream.studies.drawing import render
from waitstream.studies.registry import STUDIES


def draw(results, name):
    """The files of one of the figures that the results list."""
    study = next(study for study, result in results.items() if name in result["figures"])
    return render(STUDIES[study].charts(results[study])[name])
