import assert from "node:assert/strict";
import { describe, test } from "node:test";
import {
  all,
  answer,
  cut,
  direct,
  drop,
  failure,
  gatewayTimeout,
  hang,
  numbered,
  problem,
  QUICK_STUDY,
  range,
  setUp,
} from "./support.js";

describe("retries", { concurrency: true }, () => {
  test("rows count once when answers are lost", async (t) => {
    const { client, id, next, keys, stored } = await setUp(t);
    const used = new Set();
    for (const [n, faults] of [[drop], [cut], [gatewayTimeout, drop]].entries()) {
      next(...faults);
      assert.equal((await client.streams.add(id, numbered(5, 5 * n).values())).accepted, 5);
      assert.deepEqual(keys(), Array(faults.length + 1).fill(keys()[0]));
      used.add(keys()[0]);
    }
    assert.deepEqual([await stored(), used.size], [range(15), 3]);
  });

  test("a silent server times out, and a file changed meanwhile goes as it was", async (t) => {
    const { client, id, next, stored } = await setUp(t, { timeoutMs: 1000, retries: 9 });
    const file = Buffer.from("arm,value\ncontrol,1\n");
    next(hang);
    const added = client.streams.add(id, file);
    file.fill(0);
    assert.deepEqual([(await added).accepted, await stored()], [1, [1]]);
  });

  test("after the last retry the error says how to go on", async (t) => {
    const { client, id, next, keys, stored } = await setUp(t, { retries: 1 });
    next(drop, problem(503, "overloaded"));
    const { maybeApplied, idempotencyKey, message } = await failure(
      client.streams.add(id, numbered(3)),
    );
    assert.deepEqual([maybeApplied, ...keys()], [true, idempotencyKey, idempotencyKey]);
    assert.ok(message.includes(idempotencyKey));
    await client.streams.add(id, numbered(3), { idempotencyKey });
    assert.deepEqual(await stored(), range(3));
  });

  test("doubt is told from refusal", async (t) => {
    const { client, id, next, seen } = await setUp(t, { retries: 1 });
    for (const [maybeApplied, ...faults] of [
      [false, problem(503, "database_unavailable"), answer(429)],
      [true, problem(503, "commit_unconfirmed"), problem(401, "invalid_key")],
      [false, answer(502), problem(422, "invalid_observations")],
    ] as const) {
      next(...faults);
      await assert.rejects(client.streams.add(id, numbered(1)), { maybeApplied });
      assert.equal(seen.length, 2);
    }
  });

  test("a refused connection changed nothing", async (t) => {
    const { client, id, stop } = await setUp(t, { retries: 0 });
    stop();
    const expected = { name: "ConnectionFailed", maybeApplied: false, message: /ECONNREFUSED/ };
    await assert.rejects(client.streams.add(id, numbered(1)), expected);
  });

  test("Retry-After is honoured, and pauses grow", async (t) => {
    const { client, id, next, seen } = await setUp(t);
    next(answer(429, "", { "retry-after": "1" }), answer(502), answer(502));
    await client.streams.get(id);
    const [first = 0, , third = 0] = seen.slice(1).map(({ at }, n) => at - seen[n]!.at);
    assert.ok(first >= 1000 && third >= 490, `${first} and ${third}`);
  });

  test("a long Retry-After is handed back", async (t) => {
    const { client, id, next } = await setUp(t);
    for (const header of ["3600", new Date(Date.now() + 3_600_000).toUTCString()]) {
      next(answer(503, "", { "retry-after": header }));
      const { retryAfterMs } = await failure(client.streams.get(id));
      assert.ok(Math.abs(retryAfterMs - 3_600_000) < 60_000);
    }
  });

  test("a simulation starts once and is cancelled once", async (t) => {
    const { client, next, seen } = await setUp(t);
    const seed = Date.now();
    next(drop);
    const { id } = await client.simulations.start({ ...QUICK_STUDY, seed });
    const jobs = (await all(direct.simulations.list())).filter((job) => job.seed === seed);
    assert.deepEqual(
      jobs.map((job) => job.id),
      [id],
    );
    next(problem(503, "overloaded"), drop);
    await assert.rejects(client.simulations.delete(id), { maybeApplied: true });
    assert.equal(seen.length, 2);
  });
});
