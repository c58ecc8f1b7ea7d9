import assert from "node:assert/strict";
import { describe, test } from "node:test";
import { Client, type ClientOptions, InvalidRequest, WaitstreamError } from "waitstream-client";
import {
  all,
  answer,
  direct,
  EXPERIMENT,
  failure,
  newExperiment,
  newId,
  numbered,
  QUICK_STUDY,
  range,
  serverUrl,
  setUp,
  winning,
} from "./support.js";

const text = (bytes: Uint8Array) => new TextDecoder().decode(bytes);

async function tourPlansAndSchedules(client: Client, id: string) {
  const plan = await client.plan({ baseline: 0.3, lift: 0.2, sd: undefined });
  assert.equal(plan.effect, 0.06);
  assert.equal((await client.streams.create(id, plan.config)).status, "warming_up");
  assert.equal((await all(client.schedules.list()))[0]?.kind, "anchored");
  const schedule = { kind: "custom" as const, levels: [{ alpha: 0.05, weight: 20 }] };
  const { log_w } = await client.schedules.profile({ schedule, x: [1, 4] });
  assert.deepEqual([log_w[0], log_w[1]?.toFixed(4)], [null, "2.9957"]);
}

async function tourStreams({ streams }: Client, id: string) {
  const { accepted, stream } = await streams.add(id, winning(3000));
  assert.deepEqual([accepted, stream], [3000, await streams.get(id)]);
  assert.equal(stream.arms?.treatment?.mean?.toFixed(4), "0.6667");
  assert.equal((await streams.thresholds(id))[0]?.threshold_time, stream.decision?.t);
  assert.deepEqual(
    (await streams.thresholds(id, 0.1, 0.01)).map((item) => item.alpha),
    [0.1, 0.01],
  );
  assert.deepEqual(
    (await streams.levels(id, { after: 2, limit: 2 })).map(({ k }) => k),
    [3, 4],
  );
  assert.equal((await streams.history(id, { points: 5 })).at(-1)?.t, 3000);
  assert.equal(
    text(await streams.export(id))
      .trim()
      .split("\n").length,
    3001,
  );
  assert.deepEqual(await all(streams.list({ search: id })), [stream]);
  const copy = await streams.copy(id, `copy-${id}`, { through: 10 });
  assert.deepEqual([copy.t, copy.feed.accepted, copy.copied_from?.id], [10, 10, id]);
  const tagged = await streams.update(id, { owner: id, tags: ["a", "b"] });
  assert.deepEqual(await all(streams.list({ owner: id, tags: ["b", "a"] })), [tagged]);
  assert.equal((await streams.close(id, { action: "no_gain" })).closing?.advice?.action, "ship");
  await streams.create(`timed-${id}`, { test: { kind: "ab", deadline: 100 } });
  assert.equal((await streams.moveDeadline(`timed-${id}`, 200)).deadline?.n, 200);
  await streams.delete(id);
  await assert.rejects(streams.get(id), { name: "NotFound" });
}

async function tourMetricsAndEdits(client: Client, id: string) {
  const { savedMetrics, experiments, events, sources } = client;
  const fields = { seen: { event: id, aggregate: "count", window: "1h" } } as const;
  assert.deepEqual(await savedMetrics.put(id, { fields }), await savedMetrics.get(id));
  assert.ok((await all(savedMetrics.list())).some(({ name }) => name === id));
  await events.add([1, 2, 3].map((unit) => ({ unit, event: id, time: `2024-05-0${unit} 09:00` })));
  const asked = { use: id, through: "2024-05-03", exposure: { event: id } };
  assert.equal((await savedMetrics.preview(asked)).units, 2);
  await experiments.create(id, { metrics: [{ use: id }] });
  await savedMetrics.delete(id);
  const from = new Date("2025-03-09");
  await experiments.changeAllocation(id, null, from);
  assert.deepEqual((await experiments.withdrawAllocation(id, from)).events?.allocations, []);
  assert.ok((await experiments.edit(id, { alpha: 0.01 })).revising);
  assert.ok((await experiments.revise(id)).revising);
  assert.deepEqual((await experiments.revisions(id)).edits.at(-1)?.changes, { alpha: 0.01 });
  assert.deepEqual((await sources.list()).items, []);
  await assert.rejects(sources.tables("shop"), /no source 'shop'/);
  await assert.rejects(sources.names("shop", { orders: {} }), /no source 'shop'/);
  await assert.rejects(experiments.refresh(id), /no `source`/);
}

async function tourExperiments({ experiments }: Client, id: string) {
  await experiments.create(id, EXPERIMENT);
  const { experiment } = await experiments.add(id, winning(3000));
  assert.deepEqual(
    experiment.comparisons.map((c) => c.discovered),
    [true, false],
  );
  assert.deepEqual(await experiments.get(id), experiment);
  assert.equal((await experiments.history(id, 1)).at(-1)?.n, 3000);
  assert.equal((await all(experiments.observations(id))).length, 3000);
  assert.deepEqual(await all(experiments.list({ search: id })), [experiment]);
  assert.equal((await experiments.copy(id, `copy-${id}`)).copied_from?.without, 0);
  assert.ok((await experiments.close(id)).closed);
  await experiments.create(`timed-${id}`, { ...EXPERIMENT, deadline: "7d" });
  const moved = await experiments.moveDeadline(`timed-${id}`, new Date("2030-01-01"));
  assert.equal(moved.deadline?.time, "2030-01-01T00:00:00Z");
  await experiments.delete(id);
}

async function tourEvents(client: Client) {
  const experiment = await newExperiment();
  const user = `${experiment}/a b?é`;
  const events = [
    { user, time: "2025-03-01T00:00:00Z", event: "exposure", experiment, arm: "control" },
    { user, time: "2025-03-01T12:00:00Z", event: "purchase", revenue: 31.5 },
  ];
  assert.equal((await client.events.add(events, { unit: "user" })).accepted, 2);
  const { experiments } = await client.events.names();
  assert.deepEqual(experiments.find(({ name }) => name === experiment)?.arms, { control: 1 });
  const changed = await client.experiments.changeAllocation(
    experiment,
    null,
    new Date("2025-03-04"),
  );
  assert.deepEqual(changed.events?.allocations, [
    { from: "2025-03-04T00:00:00Z", allocation: null },
  ]);
  assert.equal((await client.experiments.complete(experiment, "2025-03-02")).t, 1);
  assert.deepEqual((await client.experiments.unit(experiment, user)).fields, { revenue: 31.5 });
  const order = { id: user, unit: user, event: user, time: "2025-03-01T10:00Z" };
  assert.equal((await client.events.replace(order)).accepted, 1);
  assert.equal((await client.events.delete({ ids: [user] })).events, 1);
  const erasure = await client.events.erase([user]);
  assert.deepEqual([erasure.events, await client.events.erasure(erasure.id)], [2, erasure]);
  await assert.rejects(client.experiments.unit(experiment, user), { name: "NotFound" });
  await tourMetricsAndEdits(client, `saved-${experiment}`);
}

async function tourNotices({ notices, webhooks }: Client, id: string) {
  const own = (await all(notices.list())).find(({ data }) => data.id === id) ?? assert.fail();
  assert.deepEqual((await notices.list({ after: own.id - 1 }).next()).value, own);
  const created = await webhooks.put(id, { url: `${serverUrl}/health`, types: ["data.stalled"] });
  assert.match(created.secret ?? "", /^whsec_/);
  assert.ok((await all(webhooks.list())).some((listed) => listed.id === id));
  assert.equal((await webhooks.get(id)).secret, undefined);
  assert.equal((await webhooks.retry(id, (await webhooks.test(id)).n)).status, "pending");
  assert.equal((await all(webhooks.deliveries(id)))[0]?.type, "webhook.test");
  await webhooks.delete(id);
}

async function tourTheServer(client: Client) {
  assert.deepEqual(await client.health(), { status: "ok" });
  assert.deepEqual(await client.access(), { scope: "admin" });
  assert.match(await client.metrics(), /waitstream_requests_total/);
  assert.equal((await client.preview([{ arm: "a", spend: 1 }])).columns[1]?.name, "spend");
}

async function tourSimulations({ simulations }: Client) {
  assert.ok((await all(simulations.studies())).some(({ name }) => name === QUICK_STUDY.study));
  const { id } = await simulations.start({ ...QUICK_STUDY, seed: 7 });
  const job = await simulations.wait(id, { timeoutMs: 200_000, intervalMs: 100 });
  assert.deepEqual([job.status, job.seed], ["done", 7]);
  const [path = ""] = job.results?.[QUICK_STUDY.study]?.figures ?? [];
  assert.match(text(await simulations.figure(id, QUICK_STUDY.study)), /<svg/);
  assert.match(text(await simulations.figure(id, path, "png")), /^.PNG/);
  assert.ok((await all(simulations.list())).some((listed) => listed.id === id));
  assert.equal((await simulations.cancel(id)).status, "done");
  await simulations.delete(id);
}

describe("calls", { concurrency: true }, () => {
  test("a tour takes every route", async (t) => {
    const { client, seen } = await setUp(t);
    const id = newId();
    for (const tour of [
      tourPlansAndSchedules,
      tourStreams,
      tourExperiments,
      tourEvents,
      tourSimulations,
      tourNotices,
      tourTheServer,
    ]) {
      await tour(client, id);
    }
    const { paths } = (await (await fetch(`${serverUrl}/openapi.json`)).json()) as any;
    const otherTools = ["/v1/batch", "/batch/", "/i/v1/analytics/events"];
    const unused = Object.keys(paths)
      .filter((path) => !otherTools.includes(path))
      .filter((path) => !path.endsWith("/units/{unit}")) // The same as ?unit=, for fewer ids.
      .flatMap((path) => Object.keys(paths[path]).map((method) => `${method} ${path}`))
      .filter((route) => {
        const pattern = new RegExp(`^${route.replace(/\{\w+\}/g, "[^/]+")}(\\?|$)`, "i");
        return !seen.some(({ method, path }) => pattern.test(`${method} ${path}`));
      });
    assert.deepEqual(unused, []);
  });

  test("lists go through their pages", async (t) => {
    const { client, id, seen } = await setUp(t);
    const ids = [id, ...range(4).map((n) => `${id}-${n}`)];
    await Promise.all(ids.map((each) => direct.streams.create(each)));
    const states = await all(client.streams.list({ search: id, pageSize: 2 }));
    assert.deepEqual([states.map((state) => state.id), seen.length], [ids, 3]);
  });

  test("errors carry the explanation", async (t) => {
    const { client, id, seen } = await setUp(t);
    const error = await failure(client.streams.add(id, [...numbered(1), { arm: "x", value: 1 }]));
    assert.ok(error instanceof InvalidRequest && error instanceof WaitstreamError);
    assert.match(error.message, /"x" is not an arm/);
    assert.deepEqual(
      [error.status, error.code, error.errors[0]?.row, error.maybeApplied, seen.length],
      [422, "invalid_observations", 2, false, 1],
    );
    await assert.rejects(client.streams.create(id, { alpha: 0.01 }), { name: "Conflict" });
    // @ts-expect-error: the types know a configuration's fields.
    await assert.rejects(client.streams.create(id, { alfa: 0.01 }), /alfa/);
    // @ts-expect-error: and their values.
    await assert.rejects(client.streams.create(id, { better: "more" }), /better/);
  });

  test("an odd id reaches no other route", async (t) => {
    const { client, id, seen } = await setUp(t);
    for (const odd of ["", ".", "..", `${id}/levels`, "\ud800", undefined]) {
      await assert.rejects(client.streams.get(odd as string), { name: "UsageError" });
    }
    assert.equal(seen.length, 0);
    for (const ending of ["?limit=1", "#x", "%2Flevels", "\\levels", " é"]) {
      await assert.rejects(client.streams.delete(id + ending), /InvalidRequest|NotFound/);
    }
    assert.equal((await client.streams.get(id)).id, id);
  });

  test("new fields and values are allowed", async (t) => {
    const { client, id, next } = await setUp(t);
    const newer = { ...(await direct.streams.get(id)), status: "paused", owner: "ada" };
    next(answer(200, newer));
    const state = await client.streams.get(id);
    assert.ok(state.status === "paused" && state.decision?.direction !== "sideways");
    assert.deepEqual(state, newer);
  });

  test("another server is not mistaken for ours", async (t) => {
    const { client, id, next, seen } = await setUp(t);
    next(answer(200, "<html>"), answer(200, { ok: true }), answer(302, "", { location: "/in" }));
    await assert.rejects(client.streams.get(id), { name: "UnexpectedAnswer" });
    await assert.rejects(client.streams.add(id, []), {
      name: "UnexpectedAnswer",
      maybeApplied: true,
    });
    await assert.rejects(client.streams.add(id, []), /302.*points to \/in/);
    assert.equal(seen.length, 3);
  });

  test("the URL may have a prefix, and the key is sent", async (t) => {
    const { url, next, seen } = await setUp(t);
    next(answer(403));
    const client = new Client(`${url}/tests/`, { apiKey: "ws_1\n" });
    await assert.rejects(client.streams.get("a"), { name: "NotAllowed" });
    assert.equal(seen[0]?.path, "/tests/v1/streams/a");
    assert.equal(seen[0]?.headers.authorization, "Bearer ws_1");
  });

  test("bad options are named", () => {
    for (const url of ["localhost:8000", "", serverUrl.replace("//", "//ada:secret@")]) {
      assert.throws(() => new Client(url), /^UsageError: url must/);
    }
    const bad: ClientOptions[] = [{ timeoutMs: NaN }, { retries: -1 }, { apiKey: "a\nb" }];
    for (const options of bad) {
      assert.throws(() => new Client(serverUrl, options), new RegExp(Object.keys(options).join()));
    }
  });
});
