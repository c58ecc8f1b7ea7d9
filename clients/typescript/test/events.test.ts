import assert from "node:assert/strict";
import { test } from "node:test";
import { NotFound, type Undelivered } from "waitstream-client";
import { direct, drop, failure, newId, problem, setUp } from "./support.js";

async function newExperiment() {
  const revenue = {
    event: "purchase",
    aggregate: "sum",
    property: "revenue",
    window: "1d",
  } as const;
  const events = { lateness: null, fields: { revenue } };
  return (await direct.experiments.create(newId(), { metrics: [{ name: "revenue" }], events })).id;
}

test("the plain calls for events", async () => {
  const experiment = await newExperiment();
  const user = `${experiment}/a b?é`;
  const events = [
    { user, time: "2025-03-01T00:00:00Z", event: "exposure", experiment, arm: "control" },
    { user, time: "2025-03-01T12:00:00Z", event: "purchase", revenue: 31.5 },
  ];
  assert.equal((await direct.events.add(events, { unit: "user" })).accepted, 2);
  const { experiments } = await direct.events.names();
  assert.deepEqual(experiments.find(({ name }) => name === experiment)?.arms, { control: 1 });
  const changed = await direct.experiments.changeAllocation(
    experiment,
    null,
    new Date("2025-03-04"),
  );
  assert.deepEqual(changed.events?.allocations, [
    { from: "2025-03-04T00:00:00Z", allocation: null },
  ]);
  assert.equal((await direct.experiments.complete(experiment, "2025-03-02")).t, 1);
  assert.deepEqual((await direct.experiments.unit(experiment, user)).fields, { revenue: 31.5 });
  assert.equal((await direct.events.erase([user])).events, 2);
  assert.ok((await failure(direct.experiments.unit(experiment, user))) instanceof NotFound);
});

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
