import pytest
from playwright.sync_api import expect
from standardwebhooks import Webhook

from tests.browser.reading import press, row
from tests.notices.helpers import receiving
from tests.support.databases import sqlite_url
from tests.support.servers import Server


@pytest.fixture
def receiver():
    with receiving() as receiver:
        yield receiver


def test_a_webhook_is_added_tested_tried_again_and_deleted(page, receiver, failures, tmp_path):
    failures.add(404)
    receiver.answers["/hook"] = [500]
    with Server(sqlite_url(tmp_path / "own.db"), webhook_allow="127.0.0.1") as server:
        page.goto(f"{server.url}/#/webhooks")
        page.get_by_label("Name").fill("team")
        page.get_by_label("Address").fill(receiver.url())
        press(page, "Add")
        secret = page.locator("pre").inner_text()
        press(page, "Send a test")
        expect(row(page, "Latest deliveries to team", "500")).to_contain_text("Pending")
        press(page, "Try again")
        expect(row(page, "Latest deliveries to team", "Delivered")).to_be_visible()
        sent = receiver.at("/hook")[-1]
        assert Webhook(secret).verify(sent.body, sent.headers)["type"]

        page.on("dialog", lambda dialog: dialog.accept())
        press(page, "Delete…")
        expect(page.get_by_role("region", name="team")).to_be_hidden()
        with server.client() as client:
            assert client.get("/v1/webhooks").json()["items"] == []
        page.close()
