import io
import json
from html.parser import HTMLParser
from xml.etree import ElementTree

import pytest
from PIL import Image

from tests.studies.faults import Altered
from tests.studies.helpers import draw
from waitstream.studies import report
from waitstream.studies.charts import Line, Rule
from waitstream.studies.drawing import render
from waitstream.studies.registry import STUDIES
from waitstream.studies.results import cells, check
from waitstream.studies.runner import run

AWKWARD = ["$5 off_$ \\x", "_<script>&", "日本語", "long " * 25]


def texts(svg):
    return [node.text for node in ElementTree.fromstring(svg).iterfind(".//{*}text")]


@pytest.fixture(scope="module")
def stored():
    sizes = {"paths": 100, "horizon": 100, "points": 20}
    results = run("paper", 1, sizes | {"budget": {"levels": 100}}) | run("optimality", 1, sizes)
    return json.loads(json.dumps(results))


@pytest.mark.slow
def test_every_figure_is_drawn_from_stored_results_with_labels_and_the_theory(stored):
    for study, result in stored.items():
        charts = STUDIES[study].charts(result)
        assert list(charts) == result["figures"]
        for chart in charts.values():
            shown = texts(render(chart)["svg"])
            for panel in chart.panels:
                assert panel.x_label in shown
                assert any(
                    isinstance(mark, Rule)
                    or (isinstance(mark, Line) and (mark.style == "dashed" or mark.colour is None))
                    for mark in panel.marks
                )


def test_figures_with_nothing_to_show_can_be_drawn():
    worthless = {"kind": "custom", "levels": [{"alpha": 0.5, "weight": 0}]}
    sizes = {"paths": 10, "horizon": 40, "points": 2}
    results = run("optimality", 1, sizes | {"schedule": worthless})
    results |= run("sprt_size", 1, sizes | {"lowest": 1e-90, "highest": 1e-80})
    results |= run("finite_time", 1, sizes | {"schedule": worthless})
    for name in ("optimality_threshold_time", "sprt_size", "finite_time_first"):
        assert texts(draw(results, name)["svg"])


@pytest.mark.slow
def test_a_figure_is_the_same_each_time_and_a_png_is_not_blank(stored):
    files = draw(stored, "delay")
    assert files["svg"] == draw(stored, "delay")["svg"]
    image = Image.open(io.BytesIO(files["png"]))
    assert (0, 0x72, 0xB2) in {colour for _, colour in image.convert("RGB").getcolors(10**6)}


class Page(HTMLParser):
    def __init__(self, html):
        super().__init__()
        self.tags, self.text = set(), ""
        self.feed(html)

    def handle_starttag(self, tag, attrs):
        self.tags.add(tag)

    def handle_data(self, data):
        self.text += data


def test_names_stay_text_and_a_failure_shows(tmp_path):
    schedules = [{"name": name, "schedule": Altered("dyadic", 2)} for name in AWKWARD]
    results = run("budget", 1, {"schedules": schedules, "levels": 50})
    page = Page(report.write(tmp_path, "budget", 1, results).read_text(encoding="utf-8"))
    assert "script" not in page.tags
    assert "4 of 4 checks failed" in page.text
    assert all(f"{name}: budget" in page.text for name in AWKWARD)
    assert set(AWKWARD[:3]) <= set(texts((tmp_path / "budget.svg").read_bytes()))


def test_a_narrow_failure_shows_enough_digits():
    assert cells(check("a", 1.000001, 1, upper=1)) == ("a", "1.000001", "1", "≤ 1", "FAIL")
    assert cells(check("a", float("nan"), 1, lower=0)) == ("a", "none", "1", "≥ 0", "FAIL")
