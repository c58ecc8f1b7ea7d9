"""Events: the plain calls, the recorder and the OpenFeature hook."""

from datetime import UTC, datetime, timedelta

import pytest
from openfeature import api as openfeature
from openfeature.evaluation_context import EvaluationContext
from openfeature.flag_evaluation import FlagResolutionDetails, Reason
from openfeature.provider.in_memory_provider import InMemoryFlag, InMemoryProvider

from tests.clients.proxy import drop, problem
from tests.clients.samples import fed_experiment, finished
from waitstream_client import Client, NotFound, RecorderCounts, UsageError
from waitstream_client import openfeature as hooks

START = datetime(2025, 3, 1, tzinfo=UTC)
DAY = timedelta(days=1)


@pytest.fixture
def experiment(direct, new_id):
    return direct.experiments.create(new_id(), fed_experiment()).id


@pytest.mark.parametrize("name", ["plain", "a/b c?é#.", "x/../y"])
def test_the_plain_calls(client, experiment, name):
    unit = f"{experiment}{name}"
    exposure = {"event": "exposure", "experiment": experiment, "arm": "control"}
    events = [
        {"user": unit, "time": START, **exposure},
        {"user": unit, "time": START + DAY / 2, "event": "purchase", "revenue": 31.5},
    ]
    assert client.events.add(events, unit="user").accepted == 2
    assert client.events.add(events, unit="user").duplicates == 2
    seen = next(item for item in client.events.names().experiments if item.name == experiment)
    assert (seen.arms, seen.last_time) == ({"control": 1}, START)

    state = client.experiments.change_allocation(experiment, None, START + 3 * DAY)
    [change] = state.events.allocations
    assert (change.from_, change.allocation) == (START + 3 * DAY, None)
    assert client.experiments.complete(experiment, (START + DAY).date()).t == 1
    view = client.experiments.unit(experiment, unit)
    assert (view.unit, view.fields, view.exposed_at) == (unit, {"revenue": 31.5}, START)
    assert view.metrics["revenue"].scored

    assert client.events.erase([unit]).events == 2
    with pytest.raises(NotFound):
        client.experiments.unit(experiment, unit)


def test_a_time_without_a_zone_and_a_bare_unit_are_refused(direct):
    with pytest.raises(UsageError, match="through must have a time zone"):
        direct.experiments.complete("any", datetime(2025, 3, 1))
    with direct.events.recorder() as events, pytest.raises(UsageError, match="time zone"):
        events.track("u1", "purchase", time=datetime(2025, 3, 1))
    with pytest.raises(UsageError, match="list of units"):
        direct.events.erase("u1")


def test_retries_change_neither_counts_nor_times(proxy, direct, experiment):
    lost, unit = [], f"{experiment}u"
    proxy.next(problem(503, "overloaded"), drop)
    with Client(proxy.url) as client:
        events = client.events.recorder(interval=60, on_undelivered=lost.append)
        before = datetime.now(UTC)
        events.exposure(unit, experiment, "treatment", {"platform": "mobile"})
        for _ in range(2):
            events.track(unit, "purchase", {"revenue": 5, "time": "noon"})
        events.track(None, "purchase", {"revenue": 100})
        after = datetime.now(UTC)
    assert events.counts == RecorderCounts(accepted=3, refused=1)
    assert [row["properties"] for report in lost for row in report.rows] == [{"revenue": 100}]
    finished(direct, experiment)
    view = direct.experiments.unit(experiment, unit)
    assert (view.arm, view.fields) == ("treatment", {"revenue": 10})
    assert all(before <= event.time <= after for event in view.events)


def test_events_of_unknown_fate_can_be_recorded_again(proxy, direct, experiment):
    lost = []
    proxy.next(drop, problem(401, "invalid_key"))
    with Client(proxy.url) as client:
        client.events.recorder(on_undelivered=lost.append).track(experiment, "purchase")
    with direct.events.recorder() as again:
        again.record(lost[0].rows[0])
    assert (lost[0].reason, again.counts) == ("unknown", RecorderCounts(duplicates=1))


@pytest.fixture
def flags(direct, experiment):
    """An OpenFeature client whose context says which variant a user gets, and why."""

    def assign(flag, context):
        arm, reason = context.attributes["arm"], context.attributes.get("reason", Reason.SPLIT)
        return FlagResolutionDetails(flag.variants[arm], variant=arm, reason=reason)

    flag = InMemoryFlag("control", {"control": False, "treatment": True}, context_evaluator=assign)
    openfeature.set_provider_and_wait(InMemoryProvider({experiment: flag, "other": flag}))
    client = openfeature.get_client()
    with direct.events.recorder() as recorder:
        client.add_hooks([hooks.ExposureHook(recorder, [experiment], attributes=["platform"])])

        def evaluate(user, arm, flag=experiment, **more):
            context = EvaluationContext(user and f"{experiment}{user}", {"arm": arm, **more})
            return client.get_boolean_value(flag, False, context)

        yield evaluate, recorder
    openfeature.clear_providers()


def test_the_hook_records_each_assignment_once(flags, direct, experiment, caplog):
    evaluate, recorder = flags
    for _ in range(3):
        assert evaluate("a", "treatment", platform="mobile", email="a@example.com")
        assert not evaluate("b", "control")
        evaluate("c", "treatment", reason=Reason.STATIC)
        evaluate("d", "no such variant")
        evaluate("e", "control", flag="other")
        evaluate(None, "control")
    evaluate("b", "treatment")
    assert recorder.flush().accepted == 3
    arms = finished(direct, experiment).events.arms
    assert [(arm.exposed, arm.in_two_arms) for arm in arms.values()] == [(1, 1), (1, 0)]
    [event] = direct.experiments.unit(experiment, f"{experiment}a").events
    assert event.properties == {"experiment": experiment, "arm": "treatment", "platform": "mobile"}
    assert caplog.text.count("is no exposure") == 3


def test_the_hook_counts_a_cached_evaluation_only_if_it_was_randomised(flags, monkeypatch):
    evaluate, recorder = flags
    monkeypatch.setattr(hooks, "_REMEMBERED_SECONDS", 0)
    for user, reason in (("a", Reason.STATIC), ("b", Reason.TARGETING_MATCH), ("c", Reason.SPLIT)):
        evaluate(user, "treatment", reason=reason)
        evaluate(user, "treatment", reason=Reason.CACHED)
    assert recorder.close().accepted == 2


def test_the_hook_forgets_and_never_changes_a_flag(flags, monkeypatch):
    evaluate, recorder = flags
    monkeypatch.setattr(hooks, "_REMEMBERED", 1)
    for user in "aaba":
        evaluate(user, "control")
    monkeypatch.setattr(hooks, "_REMEMBERED_SECONDS", 0)
    evaluate("a", "control")
    assert recorder.close().accepted == 4
    assert evaluate("c", "treatment") is True
