"""Webhooks from the page to a receiver of our own, over HTTPS."""

import ssl

import pytest
from playwright.sync_api import expect
from standardwebhooks import Webhook

from tests.browser.reading import fill, press, row, take_step
from tests.notices.helpers import harm, receiving


@pytest.fixture
def receiver(certificate):
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    context.load_cert_chain(certificate)
    with receiving(context) as receiver:
        yield receiver


def add(page, name, values):
    page.goto("/#/webhooks")
    fill(page, {"Name": name, **values})
    press(page, "Add")
    return page.get_by_role("region", name=name)


def test_a_webhook_is_added_tried_again_paused_and_deleted(page, client, receiver, failures):
    failures.add(404)
    receiver.answers["/hook"] = [500, 204, (429, {"Retry-After": "600"})]
    hook = add(page, "team", {"Address": receiver.url()})
    secret = hook.locator("pre").inner_text()
    press(hook, "Send a test")
    expect(row(page, "Latest deliveries to team", "500")).to_contain_text("Pending")
    press(hook, "Try again")
    expect(row(page, "Latest deliveries to team", "Delivered")).to_be_visible()
    sent = receiver.at("/hook")[1]
    assert Webhook(secret).verify(sent.body, sent.headers)["type"] == "webhook.test"

    press(hook, "Send a test")
    expect(hook).to_contain_text("Paused until")
    press(hook, "Send a test")
    expect(page.locator(".toast").last).to_contain_text("It waits until")
    take_step(hook, "Delete…", {}, "Delete")
    expect(page.locator("main")).not_to_contain_text(secret)
    assert client.get("/v1/webhooks/team").status_code == 404


def test_slack_is_told_of_harm_at_its_old_address_after_an_edit(
    page, client, receiver, failures, new_id
):
    failures.add(404)
    name, path = new_id(), "/services/T1/B2/secret"
    hook = add(page, "slack", {"Address": receiver.url(path), "Format": "slack"})
    expect(hook).to_contain_text("A test's data stops")
    expect(hook).not_to_contain_text("secret")
    press(hook, "Edit…")
    page.get_by_role("dialog").get_by_label("A test's data stops").uncheck()
    press(page.get_by_role("dialog"), "Save")
    expect(hook).not_to_contain_text("A test's data stops")

    headline = harm(client, name)["recommendation"]["headline"]
    expect(row(page, "Latest deliveries to slack", name).first).to_contain_text("Delivered")
    assert receiver.at(path)[-1].json["text"].startswith(f"{name}: {headline}")
    take_step(hook, "Edit…", {"Address": receiver.url("/moved")}, "Save")
    press(hook, "Send a test")
    expect(row(page, "Latest deliveries to slack", "A test message")).to_contain_text("Delivered")
    assert len(receiver.at("/moved")) == 1
    take_step(hook, "Delete…", {}, "Delete")
    expect(hook).to_be_hidden()
