"""Other tools' browser SDKs, on another site's page, pointed at a local server."""

import json
import threading
from functools import partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path

import pytest

from tests.clients.packages import npm_ci
from tests.clients.samples import fed_experiment, finished
from tests.support import commands
from tests.support.databases import new_database_url
from tests.support.servers import Server
from waitstream_client import Client

PACKAGES = Path(__file__).parents[1] / "clients/sdks"
VIEWED = '"Experiment Viewed", {experiment_name: experiment, variation_name: "treatment"}'
SEGMENT = f"""
    const integrations = {{"Segment.io": {{apiKey: key, apiHost: new URL(url).host + "/v1",
        protocol: "http", deliveryStrategy: STRATEGY}}}};
    const settings = {{writeKey: key, cdnSettings: {{integrations}}}};
    const analytics = AnalyticsNext.AnalyticsBrowser.load(settings);
    await analytics.track({VIEWED});
    await analytics.identify(user, {{email: "a@example.com"}});
    await analytics.track("purchase", {{revenue: 31.5}});
    return (await analytics.user()).anonymousId();"""
SCRIPTS = {
    "posthog": (
        "posthog-js/dist/array.no-external.js",
        """
        posthog.init(key, {api_host: url, advanced_disable_flags: true,
            opt_out_useragent_filter: true, request_batching: false, autocapture: false,
            bootstrap: {featureFlags: {[experiment]: "treatment"}}});
        const visitor = posthog.get_distinct_id();
        posthog.getFeatureFlag(experiment);
        posthog.identify(user, {email: "a@example.com"});
        posthog.capture("purchase", {revenue: 31.5}, {transport: "sendBeacon"});
        return visitor;""",
    ),
    "segment": ("@segment/analytics-next/dist/umd/index.js", SEGMENT.replace("STRATEGY", "{}")),
    "segment in batches": (
        "@segment/analytics-next/dist/umd/index.js",
        SEGMENT.replace("STRATEGY", '{strategy: "batching", config: {timeout: 50}}'),
    ),
    "rudder": (
        "@rudderstack/analytics-js/dist/npm/modern/bundled/umd/index.js",
        f"""
        const analytics = new rudderanalytics.RudderAnalytics();
        const source = {{id: "site", enabled: true, config: {{}}, destinations: []}};
        analytics.load(key, url, {{getSourceConfig: () => ({{source}})}});
        await new Promise((ready) => analytics.ready(ready));
        analytics.track({VIEWED});
        analytics.identify(user, {{email: "a@example.com"}});
        analytics.track("purchase", {{revenue: 31.5}});
        return analytics.getAnonymousId();""",
    ),
}


@pytest.fixture(scope="module")
def server(request):
    url = new_database_url("sqlite", request)
    first = commands.run("keys", "create", "--scope", "admin", database=url).stdout.strip()
    second = commands.run("keys", "create", "--scope", "send", database=url).stdout.strip()
    with Server(url) as server:
        server.keys = {"admin": first, "send": second}
        yield server


@pytest.fixture(scope="module")
def shop():
    """The address of another site, which serves the SDKs' files."""
    npm_ci(PACKAGES)
    files = partial(SimpleHTTPRequestHandler, directory=PACKAGES / "node_modules")
    with ThreadingHTTPServer(("127.0.0.1", 0), files) as site:
        threading.Thread(target=site.serve_forever, daemon=True).start()
        yield f"http://localhost:{site.server_port}"
        site.shutdown()


@pytest.fixture
def visit(browser, shop):
    """A page of the shop. Its proxy is the shop too, so that nothing leaves the machine."""
    proxy = {"server": shop, "bypass": "<-loopback>,localhost,127.0.0.1"}
    with browser.new_context(proxy=proxy) as context:
        page = context.new_page()
        page.goto(f"{shop}/@segment/")
        yield page


@pytest.mark.parametrize("sdk", SCRIPTS)
def test_a_visitor_whose_clock_is_wrong_logs_in_and_buys(server, shop, visit, new_id, sdk):
    (file, script), user = SCRIPTS[sdk], new_id()
    config = fed_experiment(assigned_by="unit" if sdk == "posthog" else "anonymous_id")
    with Client(server.url, api_key=server.keys["admin"]) as admin:
        experiment = admin.experiments.create(new_id(), config).id
        visit.clock.set_system_time("2021-06-01T12:00:00Z")
        visit.add_script_tag(url=f"{shop}/{file}")
        given = [server.url, server.keys["send"], experiment, user]
        visitor = visit.evaluate(f"async ([url, key, experiment, user]) => {{{script}}}", given)
        for _ in range(100):
            visit.wait_for_timeout(200)
            if finished(admin, experiment).events.arms["treatment"].exposed:
                view = admin.experiments.unit(experiment, visitor)
                if view.fields.get("revenue"):
                    break
        else:
            pytest.fail(f"The exposure or the purchase did not count.\n{server.output}")
    assert (view.arm, view.fields, view.exposed_at.year > 2021) == (
        "treatment",
        {"revenue": 31.5},
        True,
    )
    stored = json.dumps(view.raw)
    assert "example.com" not in stored
    assert server.keys["send"] not in stored


def test_a_page_can_do_nothing_else(server, live_server, visit):
    def status(url, key, method="POST"):
        script = """([url, key, method]) => fetch(url, {method,
            headers: {Authorization: `Bearer ${key}`},
            body: method === "POST" ? '{"batch": []}' : null,
        }).then((r) => r.status, () => "blocked")"""
        return visit.evaluate(script, [url, key, method])

    send, admin = server.keys["send"], server.keys["admin"]
    assert [status(f"{server.url}/v1/b", key) for key in (send, admin, "x")] == [200, 403, 401]
    assert status(f"{server.url}/v1/events", send) == "blocked"
    assert status(f"{server.url}/v1/experiments", admin, "GET") == "blocked"
    assert status(f"{live_server.url}/v1/b", send) == "blocked"
    with live_server.client(headers={"Origin": "https://shop.example"}) as without_keys:
        assert without_keys.post("/e/", json={"batch": []}).json()["code"] == "foreign_site"
