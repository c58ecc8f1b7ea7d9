import assert from "node:assert/strict";
import { execFile } from "node:child_process";
import { describe, test, type TestContext } from "node:test";
import { promisify } from "node:util";
import type { RecorderCounts, RecorderOptions, Row, Undelivered } from "waitstream-client";
import {
  after,
  answer,
  cut,
  direct,
  drop,
  eventually,
  failure,
  hang,
  numbered,
  problem,
  range,
  relay,
  setUp,
} from "./support.js";

const NEVER = 3_600_000;
const tally = (counts: RecorderCounts) =>
  Object.fromEntries(Object.entries(counts).filter(([, n]) => n));

async function setUpRecording(t: TestContext) {
  const context = await setUp(t, { retries: 1 });
  const lost: Undelivered[] = [];
  return {
    ...context,
    lost,
    values: (reason: string) =>
      lost.flatMap((loss) => (loss.reason === reason ? loss.rows.map((row) => row.value) : [])),
    sizes: () => context.seen.map(({ body }) => JSON.parse(String(body)).length),
    recording(rows: Row[], options: RecorderOptions = {}) {
      const defaults = { intervalMs: NEVER, onUndelivered: (loss: Undelivered) => lost.push(loss) };
      const recorder = context.client.streams.recorder(context.id, { ...defaults, ...options });
      for (const row of rows) recorder.record(row);
      return recorder;
    },
  };
}

describe("a recorder", { concurrency: true }, () => {
  test("sends by size and in order, and the rest on closing", async (t) => {
    const { recording, sizes, stored } = await setUpRecording(t);
    const recorder = recording(numbered(250), { batchSize: 100 });
    await eventually(() => recorder.counts.accepted === 200);
    assert.deepEqual(tally(await recorder.close()), { accepted: 250 });
    assert.deepEqual([sizes(), await stored()], [[100, 100, 50], range(250)]);
    assert.throws(() => recorder.record({}), /closed/);
  });

  test("sends by time, and copies each row", async (t) => {
    const { recording, stored } = await setUpRecording(t);
    const recorder = recording([], { intervalMs: 50 });
    const row = { arm: "control", value: 0 };
    for (const round of [1, 2]) {
      for (; row.value < 3 * round; row.value++) recorder.record(row);
      await eventually(() => recorder.counts.accepted === 3 * round);
    }
    assert.deepEqual(await stored(), range(6));
  });

  test("loses and doubles nothing through lost answers and an outage", async (t) => {
    const { recording, next, keys, seen, stored } = await setUpRecording(t);
    next(answer(503, "", { "retry-after": "1" }), answer(502), drop, relay, cut, relay, drop);
    const counts = await recording(numbered(90), { batchSize: 30 }).close();
    assert.deepEqual(
      [tally(counts), await stored(), new Set(keys()).size],
      [{ accepted: 90 }, range(90), 3],
    );
    assert.ok(seen[1]!.at - seen[0]!.at >= 1000);
  });

  test("reports each bad row and stores the others", async (t) => {
    const { recording, stored, values } = await setUpRecording(t);
    const rows = numbered(500).map((row) => (row.value % 2 ? row : { ...row, arm: "nobody" }));
    const counts = await recording([...rows, { arm: "control", value: NaN }]).close();
    assert.deepEqual(tally(counts), { accepted: 250, refused: 251 });
    assert.deepEqual(
      await stored(),
      range(250).map((n) => 2 * n + 1),
    );
    assert.deepEqual(values("refused"), [...range(250).map((n) => 2 * n), NaN]);
  });

  test("halves a batch that is too large, but not one that is all wrong", async (t) => {
    const { recording, next, sizes, stored } = await setUpRecording(t);
    next(answer(413), answer(413));
    await recording(numbered(8)).close();
    assert.deepEqual(tally(await recording(numbered(9), { value: "revenue" }).close()), {
      refused: 9,
    });
    assert.deepEqual([sizes(), await stored()], [[8, 4, 2, 2, 4, 9], range(8)]);
  });

  test("is bounded, and a flush that times out loses nothing", async (t) => {
    const { recording, next, stored, values } = await setUpRecording(t);
    let isHeld = true;
    next(after(() => eventually(() => !isHeld)));
    const recorder = recording([], { batchSize: 2, capacity: 5 });
    assert.deepEqual(
      numbered(7).map((row) => recorder.record(row)),
      range(7).map((n) => n < 5),
    );
    await assert.rejects(recorder.flush({ timeoutMs: 10 }), /5 rows are still buffered/);
    isHeld = false;
    assert.deepEqual(tally(await recorder.close()), { accepted: 5, overflow: 2 });
    assert.deepEqual([await stored(), values("overflow")], [range(5), [5, 6]]);
  });

  test("tells unknown from unsent, and both can be settled", async (t) => {
    const { recording, id, next, seen, lost, stored, values } = await setUpRecording(t);
    next(hang);
    const recorder = recording(numbered(5), { batchSize: 3 });
    await eventually(async () => (await stored()).length);
    assert.deepEqual(tally(await recorder.close({ timeoutMs: 10 })), { unknown: 3, unsent: 2 });
    assert.deepEqual([values("unknown"), values("unsent")], [range(3), [3, 4]]);
    for (const { rows, idempotencyKey } of lost) {
      const { stream } = await direct.streams.add(id, rows, { idempotencyKey, shuffle: false });
      assert.equal(stream.t, Number(rows.at(-1)?.value) + 1);
    }
    assert.equal(seen[0]?.headers.prefer, "return=minimal");
    assert.deepEqual(
      [await stored(), tally(recorder.counts)],
      [range(5), { unknown: 3, unsent: 2 }],
    );
  });

  test("is not blocked by a failed batch", async (t) => {
    const { recording, next } = await setUpRecording(t);
    for (const [reason, ...faults] of [
      ["refused", problem(401, "invalid_key")],
      ["unknown", drop, problem(401, "invalid_key")],
      ["unknown", answer(500), answer(500)],
      ["unknown", answer(200, "<html>")],
    ] as const) {
      next(...faults);
      const counts = await recording(numbered(4), { batchSize: 2 }).close();
      assert.deepEqual(tally(counts), { accepted: 2, [reason]: 2 });
    }
  });

  test("logs and throws what no handler took", async (t) => {
    const { recording, client, stored } = await setUpRecording(t);
    const logged = t.mock.method(console, "error", () => {});
    for (const onUndelivered of [undefined, () => assert.fail(), async () => assert.fail()]) {
      logged.mock.resetCalls();
      recording([{ arm: "nobody", value: 1 }], { onUndelivered });
      recording(numbered(1));
      const { name, message } = await failure(client.close());
      assert.match(`${name} ${message}`, /^DeliveryError .*1 refused.*is not an arm/);
      assert.match(logged.mock.calls.at(-1)?.arguments[0], /refused, 1 so far/);
    }
    assert.equal((await stored()).length, 3);
  });

  test("refuses options that would break a promise", async (t) => {
    const { recording } = await setUpRecording(t);
    for (const option of [
      { shuffle: true },
      { time: "at" },
      { batchSize: 0 },
      { intervalMs: NaN },
    ]) {
      assert.throws(() => recording([], option), new RegExp(Object.keys(option).join()));
    }
  });

  for (const [ending, rows, said] of [
    ["", [1], /^$/],
    ["process.exit(0)", [], /unsent, 1 so far/],
  ] as const) {
    test(`flushes or reports when the process ends by ${ending || "itself"}`, async (t) => {
      const { url, id, next, stored } = await setUp(t);
      next(answer(503));
      const script = `import { Client } from "waitstream-client";
        const recorder = new Client("${url}").streams.recorder("${id}", { intervalMs: ${NEVER} });
        recorder.record({ arm: "control", value: 1 }); ${ending}`;
      const { stderr } = await promisify(execFile)(process.execPath, [
        "--input-type=module",
        "-e",
        script,
      ]);
      assert.match(stderr, said);
      assert.deepEqual(await stored(), rows);
    });
  }
});
