"""A database of every released format opens whole, and its tests go on from where they were."""

import json
import sqlite3
import tarfile
from contextlib import closing
from pathlib import Path

import pytest
from standardwebhooks import Webhook

from tests.events.helpers import open_site
from tests.notices.helpers import receiving
from tests.store.releases.record import (
    ERASED,
    LAST_HOUR,
    SIMULATION,
    STORED_HOUR,
    answers,
    bearer,
    event_answers,
    finished,
    ok,
    post,
    send_through,
    submit,
)
from tests.support.jobs import eventually
from waitstream.server.verify import verify_database
from waitstream.store.backup import restore
from waitstream.store.database import Database

pytestmark = pytest.mark.slow

RELEASES = sorted(Path(__file__).with_name("releases").glob("*.tar.xz"))
WORDS_AND_TIMES = {"summary", "headline", "message", "warnings"}
WORDS_AND_TIMES |= {"at", "started_at", "finished_at", "attempts", "scored_at"}
OF_THE_FORMULA = {"method_version", "score", "base_e_value", "lower", "upper"}
"""What today's `ab` formula makes of the stored sums. All else that was stored must stay."""
COUNTED = {"t", "n", "mean", "observed", "counts", "split", "feed", "closed", "events"}
"""What the rows alone settle, whichever formula scores them."""


def assert_kept(old, new, place, may_change=WORDS_AND_TIMES):
    """Everything in `old` is in `new`, which may have gained fields."""
    if isinstance(old, dict):
        for key in old.keys() - may_change:
            assert key in new, f"{place}.{key}"
            assert_kept(old[key], new[key], f"{place}.{key}", may_change)
    elif isinstance(old, list):
        for index, pair in enumerate(zip(old, new, strict=True)):
            assert_kept(*pair, f"{place}.{index}", may_change)
    else:
        assert new == (pytest.approx(old, 1e-9, 1e-9) if isinstance(old, float) else old), place


def is_ab(pages):
    return pages[""]["config"].get("test", {"kind": "ab"})["kind"] == "ab"


def assert_stored(old, new, url):
    assert_kept(old, new, url, WORDS_AND_TIMES | OF_THE_FORMULA if is_ab(old) else WORDS_AND_TIMES)


def assert_continued(stored, old, new, url):
    """The release went on from `stored` to `old`. New `ab` rows are scored by today's formula."""
    if not is_ab(old):
        return assert_kept(old, new, url)
    for page in old:
        if page.startswith(("/observations", "/units")):
            assert_kept(old[page], new[page], url + page)
    views = [[pages[""], *pages[""].get("comparisons", ())] for pages in (stored, old, new)]
    for before, released, today in zip(*views, strict=True):
        counted = {key: released[key] for key in released.keys() & {*COUNTED, "arms"}}
        if "cap_distorts_ratio" in str(before.get("warnings")):  # New rows cap denominators too.
            counted.pop("arms", None)
        assert_kept(counted, today, url)
        for key in before.keys() & {"threshold_time", "discovered_at"}:
            assert before[key] in (None, today[key]), f"{url}.{key}"
        if before.get("running_max") is not None:
            assert today["running_max"] >= before["running_max"], url
    if advice := stored[""].get("recommendation"):
        history = new[""]["recommendation"]["history"]
        assert_kept(advice["history"], history[: len(advice["history"])], f"{url}.history")


@pytest.fixture
def receiver():
    with receiving() as receiver:
        yield receiver


@pytest.fixture(params=RELEASES, ids=lambda path: path.name)
def released(request, database_url, tmp_path, receiver):
    """The URL of a released database, and what that release answered."""
    with tarfile.open(request.param) as archive:
        recorded = json.load(archive.extractfile("answers.json"))
        file = tmp_path / "released.db"
        file.write_bytes(archive.extractfile("waitstream.db").read())
    if "webhook" in recorded:  # Its own receiver is gone, and another program may have the port.
        with closing(sqlite3.connect(file)) as connection, connection:
            connection.execute("UPDATE webhooks SET url = ?", [receiver.url()])
    if database_url.startswith("sqlite"):
        return f"sqlite:///{file}", recorded
    with closing(Database(database_url)) as database:
        restore(file, database)
    return database_url, recorded


def test_a_released_database_opens_and_goes_on(released, receiver):
    database_url, recorded = released
    with open_site(database_url, STORED_HOUR + 2, webhook_allow="127.0.0.1") as site:
        client = site.client
        assert_keys_work(client, recorded["keys"])
        client.headers.update(bearer(recorded["keys"]["admin"]))
        if "webhook" in recorded:
            assert_notices_go_on(client, receiver, recorded["notices"], recorded["webhook"])
        for url, analysis in recorded["analyses"].items():
            assert_goes_on(client, url, analysis)
        if "events" in recorded:
            assert_events_go_on(site, **recorded["events"])
        assert submit(client, SIMULATION) == recorded["done"]
        figure = recorded["done"]["results"]["budget"]["figures"][0]
        assert "<svg" in client.get(figure).text
        unfinished = recorded["unfinished"]
        assert_kept(unfinished, finished(client, {**unfinished, "status": "queued"}), "job")
    with closing(Database(database_url)) as database:
        differences = [report.differences for report in verify_database(database, ())]
    fed = recorded.get("events", {}).get("experiments", ())
    assert differences == [[]] * (len(recorded["analyses"]) + len(fed))


def assert_keys_work(client, secrets):
    def statuses(name):
        calls = ("GET", "/v1/streams"), ("POST", "/v1/streams/x/close"), ("DELETE", "/v1/streams/x")
        return [client.request(*call, headers=bearer(secrets[name])).status_code for call in calls]

    assert statuses("read") == [200, 403, 403]
    assert statuses("write") == [200, 404, 403]
    assert statuses("admin") == [200, 404, 404]
    assert statuses("revoked") == [401, 401, 401]


def assert_goes_on(client, url, analysis):
    first, second = analysis["bodies"]
    assert client.put(url, json=analysis["config"]).status_code == 200
    repeat = post(client, url, first, "first")
    assert (repeat.headers["Idempotent-Replayed"], repeat.json()) == ("true", analysis["first"])
    assert_stored(analysis["stored"], answers(client, url), url)
    if ids := first["columns"].get("id"):
        again = ok(post(client, url, first, "again"))
        erased = len({*ids} & {*ERASED})
        assert (again["accepted"], again["duplicates"]) == (0, len(ids) - erased)
    ok(post(client, url, second, "second"))
    now = answers(client, url)
    now[""]["feed"] = analysis["continued"][""].get("feed")  # It counts the repeat above.
    assert_continued(analysis["stored"], analysis["continued"], now, url)


def assert_events_go_on(site, experiments, earlier, later, sent):
    client = site.client
    for url, experiment in experiments.items():
        assert client.put(url, json=experiment["config"]).status_code == 200
        assert_stored(experiment["stored"], event_answers(client, url), url)
        assert client.get(f"{url}/units/{ERASED[0]}").status_code == 404
    erased = [event for event in earlier if event.get("unit") in ERASED]
    again = site.send(*earlier)
    assert (again["accepted"], again["skipped"]) == (0, len(erased))
    assert_kept(sent, send_through(site, later, LAST_HOUR), "events")
    for url, experiment in experiments.items():
        now = event_answers(client, url)
        assert_continued(experiment["stored"], experiment["continued"], now, url)
    stored = next(e for e in earlier if e.get("id") and "revenue" in e and e not in erased)
    mended = site.send(stored | {"revenue": stored["revenue"] + 1})
    assert (mended["accepted"], mended["replaced"], mended["duplicates"]) == (0, 1, 0)


def assert_notices_go_on(client, receiver, notices, webhook):
    """The pending delivery arrives, signed with the secret that the release gave out."""
    listed = ok(client.get("/v1/notices?limit=1000"))["items"]
    assert_kept(notices, listed[: len(notices)], "notices")
    url = f"/v1/webhooks/{webhook['id']}"
    client.post(f"{url}/deliveries/1/retry")  # In case this clock is behind the recorder's.
    [test] = eventually(lambda: [r for r in receiver.received if b"webhook.test" in r.body][:1])
    assert Webhook(webhook["secret"]).verify(test.body, test.headers)["type"] == "webhook.test"
    assert client.delete(url).is_success
