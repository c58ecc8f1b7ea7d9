import assert from "node:assert/strict";
import { test } from "node:test";
import type { Undelivered } from "waitstream-client";
import { direct, drop, newExperiment, newId, problem, setUp } from "./support.js";

test("retries change neither the counts nor the times of recorded events", async (t) => {
  const { client, next } = await setUp(t);
  const experiment = await newExperiment();
  const [unit, lost] = [newId(), [] as Undelivered[]];
  next(problem(503, "overloaded"), drop);
  const events = client.events.recorder({ onUndelivered: (report) => lost.push(report) });
  const before = Date.now();
  events.exposure(unit, experiment, "treatment", { platform: undefined });
  events.track(unit, "purchase", { revenue: 5, time: "noon" });
  events.track(unit, "purchase", { revenue: 5, time: "noon" });
  events.track(null, "purchase", { revenue: 100 });
  const after = Date.now();
  const { accepted, refused, conflicts, pending } = await events.close();
  assert.deepEqual([accepted, refused, conflicts, pending], [3, 1, 0, 0]);
  assert.deepEqual(lost[0]?.rows[0]?.properties, { revenue: 100 });
  await direct.experiments.complete(experiment, new Date());
  const view = await direct.experiments.unit(experiment, unit);
  assert.deepEqual([view.arm, view.fields], ["treatment", { revenue: 10 }]);
  for (const { time } of view.events)
    assert.ok(before <= Date.parse(time) && Date.parse(time) <= after);
});
