import assert from "node:assert/strict";
import { describe, test } from "node:test";
import {
  after,
  answer,
  direct,
  drop,
  EXPERIMENT,
  failure,
  hang,
  relay,
  setUp,
  winning,
} from "./support.js";

const often = { intervalMs: 10 };

describe("waiting", { concurrency: true }, () => {
  test("it polls with the ETag until the decision, and outlasts an outage", async (t) => {
    const { client, id, next, seen } = await setUp(t, { retries: 0 });
    next(
      relay,
      relay,
      drop,
      answer(502),
      relay,
      after(() => direct.streams.add(id, winning(2000))),
    );
    const { decision } = await client.streams.waitForDecision(id, often);
    assert.equal(decision?.direction, "greater");
    assert.deepEqual(
      [0, 1, 4, 5].map((n) => seen[n]?.out.statusCode),
      [200, 304, 304, 200],
    );
  });

  test("it waits while the recommendation is to continue", async (t) => {
    const { client, id, next } = await setUp(t);
    next(
      relay,
      after(() => direct.streams.add(id, winning(2000))),
    );
    const { recommendation } = await client.streams.waitForRecommendation(id, often);
    assert.equal(recommendation?.action, "ship");
    assert.equal((await client.streams.list({ search: id, action: "broken" }).next()).done, true);
  });

  test("the time runs out", async (t) => {
    const { client, id, next } = await setUp(t);
    next(answer(502));
    const unanswered = { name: "WaitTimeout", message: /502/, state: undefined };
    await assert.rejects(client.streams.waitForDecision(id, { timeoutMs: 0 }), unanswered);
    next(answer(200, await direct.streams.get(id)));
    const options = { timeoutMs: 200, intervalMs: 3_600_000 };
    const { name, state } = await failure(client.streams.waitForDecision(id, options));
    assert.deepEqual([name, state.status], ["WaitTimeout", "warming_up"]);
  });

  test("a signal ends the wait", async (t) => {
    const { client, id, next } = await setUp(t);
    const stop = new AbortController();
    next(relay, (request) => (stop.abort(new Error("enough")), hang(request)));
    const waiting = client.streams.waitForDecision(id, { ...often, signal: stop.signal });
    await assert.rejects(waiting, { message: "enough" });
  });

  test("so does a closed stream", async (t) => {
    const { client, id, next } = await setUp(t);
    next(
      relay,
      after(() => direct.streams.close(id)),
    );
    await assert.rejects(client.streams.waitForDecision(id, often), {
      name: "ClosedWithoutDecision",
    });
  });

  test("a decision under a split alarm is not returned", async (t) => {
    const { client, id } = await setUp(t);
    const lossy = winning(3000).filter((row, n) => row.arm === "control" || n % 3);
    await direct.streams.add(id, lossy);
    const { name, state } = await failure(client.streams.waitForDecision(id, often));
    assert.deepEqual([name, state.rejected], ["SplitAlarm", true]);
  });

  test("an experiment is decided by the comparisons asked for", async (t) => {
    const { client, id } = await setUp(t);
    await direct.experiments.create(id, EXPERIMENT);
    await direct.experiments.add(id, winning(2000));
    const state = await direct.experiments.close(id);
    const wait = (options = {}) => client.experiments.waitForDecision(id, options);
    assert.deepEqual(
      [await wait(), await wait({ metric: "value", arm: "treatment" })],
      [state, state],
    );
    await assert.rejects(wait({ metric: "noise" }), { name: "ClosedWithoutDecision" });
    await assert.rejects(wait({ metric: "nosie" }), /The metrics are value, noise/);
  });

  test("a job that ends otherwise throws", async (t) => {
    const { client, next } = await setUp(t);
    const failed = { id: "a", status: "failed", error: "Out of memory." };
    next(answer(200, { id: "a", status: "paused" }), answer(200, failed));
    const expected = { name: "SimulationFailed", message: /Out of memory/, state: failed };
    await assert.rejects(client.simulations.wait("a", often), expected);
  });
});
