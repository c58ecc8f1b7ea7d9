import subprocess

from playwright.sync_api import expect

from tests.browser import data
from tests.browser.reading import press, row
from waitstream.store import analyses, tables
from waitstream.store.database import Database


def test_from_empty_to_ten_thousand_streams(page, own_server):
    page.goto(own_server.url)
    commands = page.locator("pre").inner_text()
    environment = own_server.environment | {"no_proxy": "127.0.0.1"}
    subprocess.run(["sh", "-ec", commands], env=environment, check=True, capture_output=True)
    expect(row(page, "Tests", "checkout")).to_contain_text("Keep testing")
    expect(page.get_by_text("Nothing here yet")).to_be_hidden()

    database = Database(own_server.database_url)
    with database.write() as connection:
        first = analyses.find(connection, "stream", "checkout")
        copies = [first._replace(key=n, name=f"a-{n:05}")._asdict() for n in range(10_000)]
        connection.execute(tables.analyses.insert(), copies)
    database.close()

    requests = []
    page.on("request", record := lambda request: requests.append(request.url))
    page.reload()
    names = page.get_by_role("table", name="Tests").locator("a.title")
    expect(names).to_have_text([f"a-{number:05}" for number in range(25)])
    page.remove_listener("request", record)
    asked = {url.partition("?")[2] for url in requests if "/v1/streams" in url}
    assert {each for each in asked if "closed=false&action=" not in each} == {"q=&limit=25"}
    page.get_by_role("button", name="Next").click()
    expect(names.first).to_have_text("a-00025")
    names.last.scroll_into_view_if_needed()
    names.last.click()
    expect(page.get_by_role("heading", name="a-00049")).to_be_visible()
    page.go_back()
    expect(page.get_by_role("link", name="a-00049")).to_be_in_viewport()
    page.get_by_role("button", name="Previous").click()
    expect(names.first).to_have_text("a-00000")

    page.get_by_role("button", name="Next").click()
    page.get_by_role("searchbox").fill("A 0000")
    expect(names).to_have_count(10)
    page.get_by_role("searchbox").fill("09876")
    expect(names).to_have_text(["a-09876"])

    with own_server.client() as client:
        data.broken_split(client, "z_last")
        data.experiment(client, "a-00024", owner="Growth", tags=["web", "q3"], title="Big buttons")
    page.get_by_role("searchbox").fill("")
    expect(page.locator(".callout")).to_contain_text("Not to be trusted: 1 testz_last")
    expect(names.last).to_have_text("Big buttons")
    page.get_by_role("button", name="Next").click()
    expect(names.first).to_have_text("a-00024")
    page.get_by_role("button", name="Previous").click()
    page.get_by_role("link", name="q3").click()
    expect(names).to_have_text(["Big buttons"])
    press(page, "Tag: q3 ✕")
    press(page, "Broken 1")
    expect(names).to_have_text(["z_last"])
    page.reload()
    expect(names).to_have_text(["z_last"])
    press(page, "All")
    page.get_by_role("searchbox").fill("<b>&%")
    expect(page.get_by_text("No test matches.")).to_be_visible()
