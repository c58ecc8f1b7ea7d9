"""The API, its reference and the dashboard behind nginx, under a path prefix."""

import httpx
import pytest
from playwright.sync_api import expect

from tests.browser import data
from tests.browser.reading import advice, press, row
from tests.browser.uploading import analyse
from tests.support.nginx import nginx_before
from tests.support.servers import Server


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    database = f"sqlite:///{tmp_path_factory.mktemp('proxied')}/w.db"
    with Server(database, allowed_hosts="127.0.0.1") as server, nginx_before(server) as url:
        yield url


def test_every_address_that_the_api_gives_keeps_the_prefix(site):
    with httpx.Client(base_url=site, trust_env=False, follow_redirects=True) as client:
        created = client.put("v1/streams/s", json={})
        assert created.url.join(created.headers["location"]) == f"{site}v1/streams/s"
        rows = b"arm,value\n" + b"control,1\ntreatment,0\n" * 100_000
        added = client.post("v1/streams/s/observations/?shuffle=false", content=rows)
        assert added.url == f"{site}v1/streams/s/observations?shuffle=false"
        assert added.json()["accepted"] == 200_000
        assert client.head("v1/streams/s/observations?format=csv").status_code == 200
        assert client.get(site.rstrip("/")).url == site


def test_the_reference_loads_and_its_examples_run(site, browser):
    with browser.new_page() as page:
        page.goto(f"{site}docs/")
        page.get_by_text("/health", exact=True).click()
        with page.expect_response("**/health") as answer:
            page.get_by_role("button", name="Execute").click()
        assert (answer.value.url, answer.value.status) == (f"{site}health", 200)


def test_a_file_with_stray_arms_and_a_sparse_metric_reaches_a_verdict(site, page, failures):
    failures.add(422)
    rows = data.conversions(0.2, 0.3)
    rows["arm"][1000], rows["arm"][2000] = "NULL", "nwe"
    revenue = [5 if paid and n > 300 else "" for n, paid in enumerate(rows["value"])]
    page.goto(f"{site}#/upload")
    file = data.as_csv("shop", {"variant": rows["arm"], "revenue": revenue})
    page.get_by_label("File", exact=True).set_input_files(file)
    expect(page.get_by_role("radio")).to_have_count(2)
    page.get_by_label("old is the control").check()
    expect(page.get_by_text("and so bad rows: NULL (1 row), nwe (1 row)")).to_be_visible()
    expect(page.get_by_text(f"revenue is empty in {revenue.count(''):,} rows")).to_be_visible()
    page.get_by_label("Empty values").select_option("zero")
    analyse(page)
    expect(row(page, "Rows at fault", "Line 2,002")).to_contain_text('"nwe" is not an arm')
    expect(page.locator("main").get_by_role("alert")).not_to_contain_text("skip_invalid")
    press(page, "Skip bad rows")
    expect(page.get_by_text("Took 3,998 rows; 2 skipped")).to_be_visible()
    expect(advice(page)).to_contain_text("Ship new")
    assert page.url.startswith(f"{site}#/streams/")
