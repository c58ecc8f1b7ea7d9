"""Deliveries, to a receiver of the test's own. No name is looked up, and nothing else is called."""

import base64
import logging
from ipaddress import ip_address
from typing import get_args

import pytest
import standardwebhooks

from tests.notices.helpers import GUARDED, harm, harmful_rows, ok, receiving
from tests.support.databases import sqlite_url
from tests.support.load import wait_until
from tests.support.servers import app_client
from waitstream.server.notices import delivering, targets
from waitstream.server.notices.announcing import NoticeType


@pytest.fixture(autouse=True)
def names(monkeypatch):
    """What each name resolves to."""
    known = {"receiver.test": ["127.0.0.1"]}

    def resolve(host, port):
        try:
            return known.get(host) or [str(ip_address(host))]
        except ValueError:
            raise OSError from None

    monkeypatch.setattr(targets, "resolve", resolve)
    return known


@pytest.fixture
def receiver():
    with receiving() as receiver:
        yield receiver


@pytest.fixture
def client(tmp_path, receiver):
    settings = {"webhook_allow": "127.0.0.1,receiver.test", "public_url": "https://ab.example.com"}
    with app_client(sqlite_url(tmp_path / "a.db"), **settings) as client:
        yield client
        receiver.closing.set()


def add(client, url, name="hook", **others):
    return ok(client.put(f"/v1/webhooks/{name}", json={"url": url, **others}))


def deliveries(client, name="hook"):
    return ok(client.get(f"/v1/webhooks/{name}/deliveries"))["items"]


def attempted(client, attempts=1, name="hook"):
    wait_until(lambda: deliveries(client, name)[0]["attempts"] >= attempts, 30, 0.02)
    return deliveries(client, name)[0]


@pytest.mark.slow
def test_the_standard_library_verifies_each_notice_of_the_wanted_types(client, receiver):
    url = receiver.url(host="user:p%40ss@receiver.test")
    created = add(client, url, types=["recommendation.changed"])
    again = add(client, url, types=["recommendation.changed"])
    assert {**again, "secret": created["secret"]} == created
    assert "secret" not in again
    assert ok(client.get("/v1/webhooks"))["items"] == [again]
    assert again["url"] == receiver.url(host="receiver.test")

    harm(client, "test")
    assert attempted(client)["status"] == "delivered"
    [request] = receiver.received
    notice = standardwebhooks.Webhook(created["secret"]).verify(request.body, request.headers)
    assert {"id": 2, **notice} == ok(client.get("/v1/notices"))["items"][1]
    assert request.headers["Host"] == f"receiver.test:{receiver.server_port}"
    assert request.headers["Authorization"] == f"Basic {base64.b64encode(b'user:p@ss').decode()}"
    assert client.delete("/v1/webhooks/hook").status_code == 204
    assert client.get("/v1/webhooks/hook/deliveries").status_code == 404


@pytest.mark.slow
def test_slack_gets_text_that_is_only_text_at_most_once_a_second(client, receiver, caplog):
    caplog.set_level(logging.DEBUG)
    receiver.answers["/T0/secret-path"] = [500]
    shown = add(client, receiver.url("/T0/secret-path"), format="slack")
    arm = "<!channel> & <https://x.test|co>"
    ok(client.put("/v1/experiments/test", json={**GUARDED, "allocation": {"control": 1, arm: 1}}))
    ok(client.post("/v1/experiments/test/observations", json=harmful_rows(treatment=arm)))
    attempted(client)
    ok(client.post("/v1/webhooks/hook/deliveries/1/retry"))
    attempted(client, 2)
    first, second = receiver.received
    assert second.at - first.at >= 1
    link, _, text = second.json["text"].partition(": ")
    assert (list(second.json), link) == (
        ["text"],
        "<https://ab.example.com/#/experiments/test|test>",
    )
    assert "&lt;!channel&gt; &amp; &lt;https://x.test|co&gt;" in text
    assert "<" not in text
    assert "A delivery failed" in caplog.text
    assert "secret-path" not in f"{shown} {deliveries(client)} {[vars(r) for r in caplog.records]}"


@pytest.mark.parametrize(
    ("url", "asked", "format"),
    [
        ("https://hooks.slack.com/services/T0/B0/x", {}, "slack"),
        ("https://HOOKS.slack-gov.com/services/T0/B0/x", {}, "slack"),
        ("https://hooks.slack.com/triggers/T0/x", {"format": "standard"}, "standard"),
        ("https://hooks.slack.com.example.com/x", {}, "standard"),
    ],
)
def test_the_format_suits_the_address(client, url, asked, format):
    webhook = add(client, url, **asked)  # No name resolves here, and nothing is queued.
    assert webhook["format"] == format
    assert ("comparison.decided" in webhook["types"]) == (format == "standard")


@pytest.mark.slow
def test_slack_gets_one_message_for_a_harm_and_ends_on_the_latest_advice(
    client, receiver, monkeypatch
):
    monkeypatch.setattr(delivering, "_SLACK_GAP", 0)
    receiver.answers["/hook"] = [500]
    add(client, receiver.url(), format="slack", types=list(get_args(NoticeType)))
    harm(client, "test")
    attempted(client)
    assert [each["status"] for each in deliveries(client)] == ["pending", "superseded"]
    harm(client, "TEST")
    one_sided = [row for row in harmful_rows() if row["arm"] == "control"]
    broken = ok(client.post("/v1/experiments/test/observations", json=one_sided))["experiment"]
    attempted(client)
    client.post("/v1/webhooks/hook/deliveries/2/retry")
    wait_until(lambda: all(each["status"] != "pending" for each in deliveries(client)))
    texts = [request.json["text"] for request in receiver.received[1:]]
    assert [text.partition("|")[2].partition(">")[0] for text in texts] == ["TEST", "test"]
    assert broken["recommendation"]["action"] == "broken"
    assert texts[-1].endswith(broken["recommendation"]["summary"])


@pytest.mark.slow
def test_failures_and_redirects_are_retried_on_schedule_with_one_id(client, receiver, monkeypatch):
    assert delivering.RETRY_SECONDS[:3] == (5, 300, 1800)
    assert sum(delivering.RETRY_SECONDS) / 86_400 == pytest.approx(3, abs=0.2)
    monkeypatch.setattr(delivering, "RETRY_SECONDS", (0.05, 0.05, 0.05))
    monkeypatch.setattr(delivering, "TIMEOUT_SECONDS", 1.0)
    moved = (307, {"Location": receiver.url("/elsewhere")})
    receiver.answers["/hook"] = [(429, {"Retry-After": "1"}), "hang", 500, moved]
    add(client, receiver.url())
    assert client.post("/v1/webhooks/hook/test").status_code == 202
    failed = attempted(client, 4)
    assert (failed["status"], failed["response_status"], failed["next_attempt_at"]) == (
        "failed",
        307,
        None,
    )
    assert receiver.received[1].at - receiver.received[0].at >= 1

    ok(client.post("/v1/webhooks/hook/deliveries/1/retry"))
    assert attempted(client, 5)["status"] == "delivered"
    assert len({(r.path, r.headers["webhook-id"], r.body) for r in receiver.received}) == 1
    assert client.post("/v1/webhooks/hook/deliveries/2/retry").status_code == 404


@pytest.mark.slow
def test_410_disables_it_until_it_is_put_again(client, receiver):
    receiver.answers["/hook"] = [410]
    add(client, receiver.url())
    harm(client, "first")
    wait_until(lambda: ok(client.get("/v1/webhooks/hook"))["disabled"], 30)
    harm(client, "second")
    assert [each["status"] for each in deliveries(client)] == ["failed", "failed"]
    assert client.post("/v1/webhooks/hook/test").status_code == 409
    add(client, receiver.url())
    ok(client.post("/v1/webhooks/hook/test"))
    assert (attempted(client)["status"], len(receiver.received)) == ("delivered", 2)


@pytest.mark.slow
def test_a_receiver_that_hangs_delays_no_ingest_and_no_other_webhook(client, receiver):
    receiver.answers["/slow"] = ["hang"]
    add(client, receiver.url("/slow"), "slow")
    add(client, receiver.url())
    ok(client.post("/v1/webhooks/slow/test"))
    wait_until(lambda: receiver.at("/slow"), 30)
    harm(client, "test")
    assert attempted(client)["status"] == "delivered"
    assert [each["attempts"] for each in deliveries(client, "slow")] == [0, 0, 0]


@pytest.mark.parametrize(
    "address",
    [
        *("127.0.0.2", "10.0.0.1", "172.16.0.1", "192.168.0.1", "169.254.0.1", "100.64.0.1"),
        *("0.0.0.0", "224.0.0.1", "::1", "fe80::1", "fd00::1", "::ffff:10.0.0.1", "64:ff9b::a00:1"),
    ],
)
def test_an_inner_address_is_refused_before_any_connection(names, address):
    names["mixed.test"] = ["1.2.3.4", address]
    for host in ("mixed.test", f"[{address}]" if ":" in address else address):
        with pytest.raises(targets.RefusedTarget, match="--webhook-allow"):
            targets.addresses(targets.parse_url(f"https://{host}/"), ["receiver.test"])
    names["outer.test"] = ["1.2.3.4"]
    assert targets.addresses(targets.parse_url("https://outer.test/"), []) == ["1.2.3.4"]


def test_the_address_is_checked_at_creation_and_again_at_each_connection(client, receiver, names):
    url = receiver.url(host="moving.test")
    add(client, url)
    names["moving.test"] = ["127.0.0.1"]
    refusal = client.put("/v1/webhooks/other", json={"url": url})
    assert (refusal.status_code, "--webhook-allow moving.test" in refusal.text) == (422, True)
    ok(client.post("/v1/webhooks/hook/test"))
    assert attempted(client)["error"].startswith("Refused: moving.test is a loopback")
    assert receiver.received == []


def test_a_bad_webhook_is_refused(client):
    for body in (
        *(
            {"url": url}
            for url in ("", "file:///etc", "http://", "http://a.test:0x", "http://a..b/")
        ),
        {"url": "http://a.test", "types": ["all"]},
        {"url": "http://a.test", "format": "teams"},
    ):
        assert client.put("/v1/webhooks/hook", json=body).status_code == 422, body
