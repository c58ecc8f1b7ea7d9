import math
import re
from functools import partial

import numpy as np
import pytest
from playwright.sync_api import expect

from tests.browser import data
from tests.browser.reading import advice, chart, last_reading, row, section, verdict
from waitstream.server import demo


def drawn(plot, selector):
    """The points of some shapes of a chart, as a reader would take them from its axes."""

    def scale(axis, place):
        ticks = plot.locator(f"{axis} text").evaluate_all(
            "(all, place) => all.map((own) => [own.getAttribute(place), own.textContent])", place
        )
        numbers = [
            [float(re.sub("%| .*", "", text.replace("−", "-").replace("K", "e3"))) for text in tick]
            for tick in ticks
        ]
        return np.poly1d(np.polyfit(*np.transpose(numbers), 1))

    x, y = scale(".counts", "x"), scale(".heights", "y")
    shapes = plot.locator(selector).evaluate_all(
        """(all) => all.map((own) => own.getAttribute("d") ??
            `M${parseFloat(own.getAttribute("cx"))} ${own.getAttribute("cy")}`)"""
    )
    points = re.findall(r"[ML]([\d.]+) ([-\d.]+)", "".join(shapes))
    return [[x(float(across)), y(float(down))] for across, down in points]


def test_a_stream_leads_with_its_advice_and_keeps_its_evidence_in_the_details(page, client, new_id):
    name = demo.PREFIX + new_id()
    state = data.winner(client, name)
    decided, effect, arms = state["decision"]["t"], state["effect"], state["arms"]
    observed = arms["new"]["mean"] - arms["old"]["mean"]
    figure = f"{100 * observed / arms['old']['mean']:+.3g}%"
    levels = client.get(f"/v1/streams/{name}/levels").json()["items"]
    page.goto(f"/#/?q={name}")
    expect(row(page, "Tests", name)).to_contain_text("Generated data")
    expect(row(page, "Tests", name).locator(".estimate strong")).to_have_text(figure)
    page.get_by_role("link", name=name).click()

    headline = f"Ship new: it is better on the outcome ({figure})."
    expect(advice(page).locator(".headline")).to_have_text(headline)
    expect(page.locator("main h2")).to_have_text(
        ["Can the data be trusted?", "Metrics", "Progress", "Timeline", "Details"]
    )
    ends = [f"{100 * effect['relative'][end]:+.1f}%" for end in ("lower", "upper")]
    expect(row(page, "The outcome", "new")).to_contain_text(f"{figure}{' to '.join(ends)}")
    expect(row(page, "Arms", "new")).to_contain_text(f"{arms['new']['n']:,}")
    assert not re.search("e-value|observation|schedule|α", page.locator("main").inner_text(), re.I)
    page.get_by_text("What is guaranteed").click()
    expect(page.get_by_text("Decision: exact.")).to_be_visible()

    page.get_by_role("link", name="Details of new").click()
    expect(verdict(page)).to_contain_text(f"decided at {decided:,} units.")
    expect(verdict(page)).to_contain_text(f"Change on all the data{figure}95% interval")
    expect(verdict(page)).to_contain_text("of the base test; decides at 0.045")
    expect(verdict(page)).to_contain_text("tends to overstate the effect")
    expect(row(page, "Threshold times", "this test")).to_contain_text(f"{decided:,}")
    assert last_reading(page, "Evidence") == (
        f"score {state['score']:.3g}, running max {state['running_max']:.3g}"
    )
    assert float(last_reading(page, "E-value").replace(",", "")) == pytest.approx(
        state["e_value"], rel=0.01
    )
    evidence = partial(drawn, chart(page, "Evidence"))
    assert evidence(".thin")[-1] == pytest.approx([4000, state["score"]], rel=0.001)
    assert evidence(".thick")[-1] == pytest.approx([4000, state["running_max"]], rel=0.001)
    assert evidence(".dashed")[0][1] == pytest.approx(state["threshold"], rel=0.001)
    assert evidence(".dotted")[0][0] == pytest.approx(decided, abs=0.5)
    fired = [[level["fired_at"], level["threshold"]] for level in levels if level["fired_at"]]
    assert np.allclose(evidence("circle"), fired, rtol=0.001)
    effects = chart(page, "Effect over time")
    last = [height / 100 for t, height in drawn(effects, ".band, .thick") if t > 3999.5]
    assert last == pytest.approx([effect["lower"], effect["upper"], observed], rel=0.001)
    effects.locator(".drawing").hover()
    assert int(effects.get_attribute("aria-valuenow")) == pytest.approx(2000, abs=100)
    expect(page.locator(".reading").first).to_contain_text("pp (")


def test_each_state_reads_right_in_the_list_and_on_its_page(page, client, new_id):
    prefix = new_id()
    data.ab(client, f"{prefix}-early", data.conversions(0.2, 0.2, 20))
    data.undecided(client, f"{prefix}-same")
    data.winner(client, f"{prefix}-errors", better="lower")
    data.faded(client, f"{prefix}-passing")
    over = {"test": {"control": "old", "treatment": "new", "deadline": "all"}}
    data.create(client, f"streams/{prefix}-over", over, data.conversions(0.2, 0.22))
    data.broken_split(client, f"{prefix}-broken")
    expected = {
        "early": ("Keep testing new", "Warming up"),
        "same": ("Keep testing new", "No evidence yet"),
        "errors": ("Roll back new", "Worse"),
        "passing": ("since faded", "Better, since faded"),
        "over": ("Inconclusive for new", "No decision"),
        "broken": ("Do not act on this test", "Suspect"),
    }
    page.goto(f"/#/?q={prefix}")
    for name, (words, _) in expected.items():
        expect(row(page, "Tests", f"{prefix}-{name}")).to_contain_text(words)

    for name, (words, label) in expected.items():
        page.goto(f"/#/streams/{prefix}-{name}")
        expect(page.get_by_role("heading", level=1)).to_have_text(f"{prefix}-{name}")
        expect(advice(page)).to_contain_text(words)
        expect(row(page, "The outcome", "new").locator(".badge")).to_contain_text(label)
        if name == "errors":
            expect(page.locator(".axis")).to_have_text("← betterno changeworse →")
        if name == "over":
            expect(advice(page)).to_contain_text("the data rule out a rise of more than")
            expect(page.locator("progress")).to_have_count(0)
    expect(section(page, "Can the data be trusted?").locator(".badge")).to_have_text("!No")


def test_every_kind_of_test_has_a_page(page, client, new_id):
    ones = {"value": [1, 1, 0, 1] * 50}
    totals = {"n": [500, 1000], "variance": [1, 1]}
    summary = {f"{arm}_{key}": totals[key] for arm in ("control", "treatment") for key in totals}
    summary |= {"control_mean": [1, 1], "treatment_mean": [2, 2]}
    guardrail = {"control": "old", "treatment": "new", "alternative": "greater", "margin": -0.2}
    cases = [
        ({"kind": "gaussian", "effect": 1}, {"value": [5.0] * 400}, "Better"),
        ({"kind": "bernoulli", "rate": 0.95, "alternative": "less"}, ones, "Worse"),
        ({"kind": "poisson", "rate": 0.75}, ones, "No evidence yet"),
        ({"kind": "bounded", "mean": 0.3}, ones, "Better"),
        ({"kind": "ab_summary"}, summary, "Better"),
        (guardrail, data.conversions(0.2, 0.2), "Safe"),
        (guardrail | {"margin": 0.02}, data.conversions(0.2, 0.4), "Better"),
        ({"kind": "external"}, {"value": [0.5]}, "No evidence yet"),
        ({"kind": "black_box"}, {"t": [5], "fired": [[]]}, "No evidence yet"),
        ({"kind": "black_box"}, {"t": [9, 5], "fired": [[1], [3]]}, "Different"),
    ]
    for test, rows, label in cases:
        name = new_id()
        state = data.create(client, f"streams/{name}", {"test": test}, rows)
        page.goto(f"/#/streams/{name}")
        expect(page.get_by_role("heading", level=1)).to_have_text(name)
        expect(row(page, "The outcome", label)).to_be_visible()
        text = page.locator("main").inner_text()
        page.get_by_role("link", name="Details of").click()
        reading = last_reading(page, "E-value")
        assert f"E-value{reading}" in verdict(page).text_content()
        assert (reading == "0") == (state["log_e_value"] is None)
        expect(page.get_by_text("Effect over time")).to_be_visible(visible=bool(state["effect"]))
        text += page.locator("main").inner_html()
        assert not [word for word in ("NaN", "undefined", "Infinity", "false.") if word in text]
        if state["e_value"] is None:
            exponent = str(int(state["log_e_value"] / math.log(10)))
            assert "× 10" + exponent.translate(str.maketrans("0123456789", "⁰¹²³⁴⁵⁶⁷⁸⁹")) in text


def test_an_experiment_links_each_comparison_to_its_history(page, client, new_id):
    name = new_id()
    state = data.experiment(client, name)
    page.goto(f"/#/experiments/{name}")
    expect(row(page, "orders", "big")).to_contain_text("Better")
    expect(row(page, "errors", "big")).to_contain_text("Worse")
    expect(row(page, "errors", "same")).to_contain_text("No evidence yet")
    expect(page.get_by_role("table", name="errors")).to_contain_text("95% interval")
    for arm, covers_null in (("big", False), ("same", True)):
        span = row(page, "orders", arm).locator(".span")
        left, right = (float(span.get_attribute(end).rstrip("%")) for end in ("x1", "x2"))
        assert (left < 50 < right) == covers_null

    page.get_by_role("link", name="Details of big on errors").click()
    expect(verdict(page)).to_contain_text("big is worse than old")
    expect(verdict(page)).to_contain_text("decides at 80")
    expect(verdict(page)).to_contain_text("own level98.75%")
    (own,) = (c for c in state["comparisons"] if (c["arm"], c["metric"]) == ("big", "errors"))
    assert last_reading(page, "Evidence").endswith(f"running max {own['running_max']:.3g}")

    # Under e-BH, two discoveries among four need 4 / (0.05 × 2).
    data.experiment(client, f"{name}-fdr", correction="fdr")
    page.goto(f"/#/experiments/{name}-fdr/comparisons/{own['index']}")
    expect(verdict(page)).to_contain_text("decides at 40")


def test_a_harmful_arm_is_in_sight_whatever_the_search_and_the_other_arms(page, client, new_id):
    name, arms = new_id(), ["control", "plain", "compact", "animated", "glossy_buttons"]
    rng = np.random.default_rng(0)
    codes = rng.integers(5, size=20_000)
    rates = {
        "orders": 0.2 + 0.1 * (codes == 4),
        "errors": 0.05 + 0.3 * (codes == 3),
        "refunds": 0.1,
    }
    rows = {metric: (rng.random(len(codes)) < rate).tolist() for metric, rate in rates.items()}
    guardrail = {"alternative": "less", "margin": 0.05, "better": "lower"}
    metrics = [{"name": "orders"}, guardrail | {"name": "errors"}, guardrail | {"name": "refunds"}]
    config = {"allocation": dict.fromkeys(arms, 1), "metrics": metrics, "deadline": 80_000}
    data.create(
        client, f"experiments/{name}", config, rows | {"arm": np.take(arms, codes).tolist()}
    )

    page.goto(f"/#/?q={name}")
    for words in ("Roll back animated", "errors in animated", "60,000 units to go25%"):
        expect(row(page, "Tests", name)).to_contain_text(words)
    page.get_by_role("searchbox").fill("nothing of the kind")
    expect(page.get_by_text("No test matches.")).to_be_visible()
    alarm = page.locator(".callout", has_text="Doing harm")
    expect(alarm).to_contain_text(f"animated in {name}")
    page.goto(f"/#/experiments/{name}")
    expect(advice(page).get_by_role("listitem")).to_contain_text(
        ["Roll backanimated", "Shipglossy_buttons", "Keep testingplain", "Keep testingcompact"]
    )
    expect(section(page, "Progress")).to_contain_text("Toward the deadline25%")
    harmed = row(page, "errors", "animated")
    assert float(re.search(r"at least \+([\d.]+)", harmed.inner_text())[1]) > 5
    margin, bound = (harmed.locator(part).get_attribute("x1") for part in (".margin", ".span"))
    assert 50 < float(margin.rstrip("%")) < float(bound.rstrip("%"))
    expect(row(page, "errors", "animated")).to_contain_text("Harmed")
    expect(row(page, "errors", "animated")).to_have_css("background-color", "rgb(253, 236, 235)")
    page.set_viewport_size({"width": 900, "height": 700})
    clipped = "(tables) => tables.filter((each) => each.scrollWidth > each.clientWidth).length"
    assert page.locator(".scroll").evaluate_all(clipped) == 0
    page.set_viewport_size({"width": 360, "height": 700})
    names = page.get_by_role("table", name="Arms").locator("bdi").all()
    assert len({each.bounding_box()["height"] for each in names}) == 1
    page.get_by_role("link", name="Details of animated on errors").click()
    expect(verdict(page)).to_contain_text("Evidence of harm100%")
    assert "at most" not in last_reading(page, "Effect over time")


def test_a_split_alarm_has_one_time_and_a_ramp_its_latest_split(page, client, new_id):
    name, config = new_id(), {"allocation": {"old": 1, "new": 1}, "control": "old"}
    config["metrics"] = [{"name": "value"}]
    rows = data.conversions(0.2, 0.3, share=0.6)
    state = data.create(client, f"experiments/{name}", config, rows)
    page.goto(f"/#/experiments/{name}")
    expect(section(page, "Can the data be trusted?")).to_contain_text(
        f"{state['split']['alarm_time']:,}"
    )
    expect(row(page, "value", "new").locator(".standing")).to_have_text("!Suspect")

    ramp = data.conversions(0.2, 0.3, share=0.8, seed=1) | {"treatment_share": [0.8] * 4000}
    state = data.ab(client, name, data.conversions(0.2, 0.3), ramp)
    page.goto(f"/#/streams/{name}")
    expect(section(page, "Metrics")).to_contain_text("adjusted for the ramp")
    expect(row(page, "Arms", "new").get_by_role("cell").last).to_have_text("80%")
    adjusted = state["effect"]["relative"]["estimate"]
    expect(row(page, "The outcome", "new")).to_contain_text(f"{100 * adjusted:+.3g}%")


def test_hostile_names_stay_text(page, client, new_id):
    arms = ("<img src=x onerror=alert(1)>", "<a href='/x'>b</a>", "__proto__")
    metrics = ("<script>alert(1)</script>", '"><u>%{x}</u>')
    name = new_id()
    data.experiment(client, name, arms, metrics)
    words = {"title": arms[0], "owner": arms[1], "hypothesis": metrics[0], "tags": [metrics[1]]}
    data.ab(client, name, data.conversions(0.2, 0.3, arms=arms), arms=arms, **words)
    pages = [f"?q={name}", f"experiments/{name}", f"streams/{name}"]
    injected = page.locator("main :is(img, script, u, a[href='/x'])")
    for address in (*pages, f"streams/{name}/details"):
        page.goto(f"/#/{address}")
        expect(page.locator("main")).to_contain_text(arms[0])
        expect(page.locator("main")).to_contain_text(arms[1])
        expect(injected).to_have_count(0)
    expect(chart(page, "Effect over time")).to_be_visible()
    expect(injected).to_have_count(0)

    page.goto("/#/upload")
    rows = {"value": range(9), metrics[0]: np.resize(arms, 9)}
    page.get_by_label("File", exact=True).set_input_files(data.as_csv(arms[0], rows))
    expect(page.get_by_role("table", name="First rows")).to_contain_text(metrics[0])
    expect(row(page, "Arms", arms[0])).to_be_visible()
    expect(injected).to_have_count(0)


def test_numbers_are_written_sensibly(page):
    plain = {"scale": 1, "suffix": ""}
    cases = [
        ("number", [1234567.8], "1,234,568"),
        ("number", [-0.00123456], "−0.00123"),
        ("number", [9.996e-9], "1 × 10⁻⁸"),
        ("number", [2.5e100], "2.5 × 10¹⁰⁰"),
        ("number", [None], "–"),
        ("fromLog", [None], "0"),
        ("fromLog", [math.log(20)], "20"),
        ("fromLog", [math.log(3) + 1000 * math.log(10)], "3 × 10¹⁰⁰⁰"),
        ("fromLog", [math.log(9.999) - 400 * math.log(10)], "1 × 10⁻³⁹⁹"),
        ("fromLog", [1e100 * math.log(10)], "10^(1 × 10¹⁰⁰)"),
        ("level", [0.95], "95%"),
        ("level", [1 - 1e-5], "99.999%"),
        ("level", [1.0], ">99.9999%"),
        (
            "range",
            [{"lower": 100.01, "upper": 100.02}, {"scale": 1, "suffix": ""}],
            "+100.01 to +100.02",
        ),
        ("range", [{"lower": 0.0199, "upper": 4.36}, plain], "+0.02 to +4.36"),
        ("range", [{"lower": -0.002, "upper": 4.3}, plain], "−0.002 to +4.300"),
        ("range", [{"lower": None, "upper": -0.02}, {"scale": 100, "suffix": "%"}], "at most −2%"),
    ]
    page.goto("/#/upload")
    written = page.evaluate(
        """async (cases) => {
            const format = await import("/assets/any/lib/format.js");
            return cases.map(([name, values]) => format[name](...values));
        }""",
        [list(case) for case in cases],
    )
    assert written == [text for *_, text in cases]


@pytest.mark.parametrize(
    ("deadline", "words"), [("2090-02-01", "days left"), ("14d", "Runs for 14 days")]
)
def test_a_deadline_that_has_no_rows_yet_is_shown_as_it_is(page, client, new_id, deadline, words):
    name = new_id()
    config = {"metrics": [{"name": "orders"}], "deadline": deadline}
    client.put(f"/v1/experiments/{name}", json=config).raise_for_status()
    page.goto(f"/#/?q={name}")
    expect(row(page, "Tests", name)).to_contain_text(words)
    page.get_by_role("link", name=name).click()
    expect(page.get_by_role("main")).to_contain_text(words)


def test_a_relative_margin_is_drawn_beside_the_relative_change(page, client, new_id):
    name, rng = new_id(), np.random.default_rng(1)
    rows = {"arm": rng.choice(["control", "treatment"], 900).tolist()}
    test = {"alternative": "greater", "relative_margin": -0.1, "deadline": "all"}
    rows["value"] = rng.normal(50, 5, 900).tolist()
    data.create(client, f"streams/{name}", {"test": test}, rows)
    page.goto(f"/#/streams/{name}")
    expect(section(page, "Metrics")).to_contain_text("margin -10%")
    expect(page.locator(".interval .margin")).to_have_attribute("x1", "5.00%")
