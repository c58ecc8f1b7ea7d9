"""A job's files: its numbers, its figures, and one page that holds them all."""

import base64
import json
from collections.abc import Callable, Iterable, Mapping
from concurrent.futures import Executor
from html import escape
from importlib.metadata import version
from pathlib import Path
from typing import TYPE_CHECKING

from waitstream.studies.charts import Chart
from waitstream.studies.registry import STUDIES
from waitstream.studies.results import (
    EXPLANATION,
    HEADINGS,
    Results,
    StudyResult,
    all_passed,
    as_json,
    cells,
    verdict,
)

if TYPE_CHECKING:
    from waitstream.studies.drawing import Format

FEW_FIGURES = 2
"""So few are drawn before other processes would have started."""
STYLE = """
:root { color-scheme: light; }
body { font: 16px/1.5 system-ui, sans-serif; color: #222; max-width: 62rem; margin: 2rem auto;
  padding: 0 1rem; }
h1 { margin-bottom: 0; }
h2 { margin: 2.5rem 0 0; padding-top: 1rem; border-top: 1px solid #ccc; }
nav a { margin-right: 1rem; display: inline-block; }
.note, summary { color: #555; }
.verdict { font-size: 1.25rem; font-weight: 600; }
.passed { color: #00694a; }
.failed { color: #b3261e; font-weight: 600; }
.figures { display: flex; flex-wrap: wrap; gap: 1rem; justify-content: center; }
.figures img { width: min(100%, 42rem); }
.figures img.wide { width: min(100%, 58rem); }
.figures img.phone { width: min(100%, 26rem); align-self: start; }
.checks, pre { overflow-x: auto; }
table { border-collapse: collapse; width: 100%; margin: 1rem 0; font-size: 0.9rem; }
th, td { padding: 0.25rem 0.6rem; border-bottom: 1px solid #e4e4e4; text-align: right;
  white-space: nowrap; font-variant-numeric: tabular-nums; }
th:first-child, td:first-child { text-align: left; white-space: normal; width: 50%; }
@media print { section { break-inside: avoid; } }
"""


def draw_all(
    results: Results, executor: Executor | None, on_progress: Callable[[float], None]
) -> dict[str, bytes]:
    """Each figure's files, as NAME.svg and NAME.png."""
    charts = {
        name: chart
        for study, result in results.items()
        for name, chart in STUDIES[study].charts(result).items()
    }
    each = map if executor is None or len(charts) <= FEW_FIGURES else executor.map
    files: dict[str, bytes] = {}
    for done, (name, drawn) in enumerate(zip(charts, each(_render, charts.values()), strict=True)):
        files |= {f"{name}.{format}": content for format, content in drawn.items()}
        on_progress((done + 1) / len(charts))
    return files


def _render(chart: Chart) -> "dict[Format, bytes]":
    from waitstream.studies.drawing import render  # Only a process that draws loads matplotlib.

    return render(chart)


def write(
    folder: Path,
    study: str,
    seed: int,
    results: Results,
    on_progress: Callable[[float], None] = lambda fraction: None,
) -> Path:
    """Write results.json, NAME.svg and NAME.png for each figure, and report.html; return that."""
    (folder / "results.json").write_text(as_json(study, seed, results) + "\n", encoding="utf-8")
    files = draw_all(results, None, on_progress)
    for name, content in files.items():
        (folder / name).write_bytes(content)
    report = folder / "report.html"
    report.write_text(_page(study, seed, results, files), encoding="utf-8")
    return report


def _page(study: str, seed: int, results: Results, files: Mapping[str, bytes]) -> str:
    title = escape(f"waitstream simulation: {study}")
    links = " ".join(
        f'<a href="#{name}" class="{_mood(all_passed({name: result}))}">{name}</a>'
        for name, result in results.items()
    )
    sections = "\n".join(_section(name, result, files) for name, result in results.items())
    return f"""<!doctype html>
<html lang="en">
<head>
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<title>{title}</title>
<style>{STYLE}</style>
</head>
<body>
<h1>{title}</h1>
<p class="verdict {_mood(all_passed(results))}">{verdict(results)}</p>
<p class="note">Seed {seed}, waitstream {version("waitstream")}. {EXPLANATION}
Bands and bars around a mean are 1.96 standard errors.</p>
{f"<nav>{links}</nav>" if len(results) > 1 else ""}
{sections}
</body>
</html>
"""


def _section(name: str, result: StudyResult, files: Mapping[str, bytes]) -> str:
    charts = STUDIES[name].charts(result).items()
    images = "".join(_image(chart, files[f"{figure}.svg"]) for figure, chart in charts)
    rows = "\n".join(
        f"<tr{'' if check['passed'] else ' class=failed'}>{_cells('td', cells(check))}</tr>"
        for check in result["checks"]
    )
    params = json.dumps(result["params"], indent=2, ensure_ascii=False)
    return f"""<section id="{name}">
<h2>{name}</h2>
<p>{escape(result.get("summary") or STUDIES[name].claim())}</p>
<div class="figures">{images}</div>
<div class="checks"><table>
<thead><tr>{_cells("th", HEADINGS)}</tr></thead>
<tbody>{rows}</tbody>
</table></div>
<details><summary>Parameters</summary><pre>{escape(params)}</pre></details>
</section>"""


def _image(chart: Chart, svg: bytes) -> str:
    width = "phone" if chart.narrow else "wide" if len(chart.panels) > 1 else "narrow"
    source = f"data:image/svg+xml;base64,{base64.b64encode(svg).decode()}"
    return f'<img class="{width}" alt="{escape(chart.title)}" src="{source}">'


def _cells(tag: str, texts: Iterable[str]) -> str:
    return "".join(f"<{tag}>{escape(text)}</{tag}>" for text in texts)


def _mood(passed: bool) -> str:
    return "passed" if passed else "failed"
