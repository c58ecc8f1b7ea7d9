import assert from "node:assert/strict";
import { describe, test } from "node:test";
import { gzipSync } from "node:zlib";
import { direct, setUp } from "./support.js";

interface Visit {
  arm: string;
  value: number;
  id?: string;
}
const CSV = "arm,value\ncontrol,0.1\ntreatment,2\n";
const arm = ["control", "treatment"];
const ROWS: Visit[] = [
  { arm: "control", value: 0.1 },
  { arm: "treatment", value: 2 },
];

describe("data", { concurrency: true }, () => {
  test("every shape gives the same rows", async (t) => {
    const { id, stored } = await setUp(t);
    const columns = { arm, value: Float64Array.of(0.1, 2) };
    await direct.streams.add(id, ROWS);
    await direct.streams.add(id, new Set(ROWS).values());
    for (const row of ROWS) await direct.streams.add(id, row);
    const blob = new Blob([CSV]);
    const files = [CSV, JSON.stringify(ROWS), gzipSync(CSV), blob, await blob.arrayBuffer()];
    for (const shape of [{ columns }, ...files]) {
      await direct.streams.add(id, shape, { new_units: true });
    }
    assert.deepEqual(await stored(), Array(9).fill([0.1, 2]).flat());
  });

  test("big ids keep their digits", async (t) => {
    const { id, stored } = await setUp(t);
    const ids = [2n ** 53n + 1n, 2n ** 63n, 2n ** 100n + 1n, -(2n ** 70n), 2 ** 53 - 1, "007"];
    await direct.streams.add(
      id,
      ids.map((each) => ({ arm: "control", value: 3n, id: each })),
    );
    assert.deepEqual(await stored("id"), ids.map(String));
  });

  test("an id that JavaScript has already rounded is refused, and a large value is not", async (t) => {
    const { id, stored } = await setUp(t);
    const row = { arm: "control", value: 2 ** 60 };
    await assert.rejects(direct.streams.add(id, { ...row, id: 2 ** 53 + 1 }), /lost digits/);
    await direct.streams.add(id, [row, { arm: "control", value: 5e-324 }]);
    assert.deepEqual(await stored(), [2 ** 60, 5e-324]);
  });

  test("NaN and Infinity do not pass as empty", async (t) => {
    const { id, stored } = await setUp(t);
    const add = (value: number | null, options = {}) =>
      direct.streams.add(id, { columns: { arm, value: [1, value] } }, options);
    await assert.rejects(add(NaN), /row 2, value: NaN is not a number/);
    await assert.rejects(add(null), /row 2, value: is empty/);
    await assert.rejects(add(Infinity, { missing: "zero" }), /row 2/);
    await assert.rejects(add(-Infinity, { missing: "zero" }), /row 2/);
    const share = { arm: "control", value: 1, treatment_share: NaN };
    await assert.rejects(direct.streams.add(id, share), /NaN/);
    await assert.rejects(
      direct.streams.create(id, { test: { kind: "ab", cap: NaN } }),
      /InvalidRequest/,
    );
    await add(null, { missing: "zero" });
    assert.deepEqual(await stored(), [1, 0]);
  });

  test("what JSON would drop or empty is named", async (t) => {
    const { client, id, seen } = await setUp(t);
    const endless: any = {};
    endless.self = endless;
    const cases: [any, RegExp][] = [
      [[ROWS[0], { value: undefined }], /Row 2\["value"\] is undefined/],
      [{ columns: { value: [1, , 2] } }, /\["value"\]\[1\] is undefined/],
      [{ value: new Map() }, /no Map/],
      [{ value: () => 1 }, /no Function/],
      [{ at: new Date(NaN) }, /invalid Date/],
      [endless, /without end/],
      [[1], /Row 1 must be an object/],
      [Promise.resolve(ROWS), /must be an object/],
      ["data/visits.csv", /not its path/],
      [new Blob([CSV]).stream(), /or a stream/],
      [null, /must be an object/],
    ];
    for (const [data, message] of cases) {
      await assert.rejects(client.streams.add(id, data), { name: "UsageError", message });
    }
    // @ts-expect-error: the types refuse it too.
    await assert.rejects(client.streams.add(id, [{ arm: "control", value: undefined }]));
    assert.equal(seen.length, 0);
  });

  test("options reach the server", async (t) => {
    const { id, stored } = await setUp(t);
    const at = [new Date(2000), new Date(1000)];
    await direct.streams.add(
      id,
      { columns: { "a&b=c": arm, "é ?": [1, 2], at } },
      {
        arm: "a&b=c",
        value: "é ?",
        time: "at",
        allocation: { control: 9, treatment: 1 },
        missing: undefined,
      },
    );
    assert.deepEqual(
      [await stored(), await stored("treatment_share")],
      [
        [2, 1],
        [0.1, 0.1],
      ],
    );
  });
});
