import { Analytics } from "@segment/analytics-node";

const [host, writeKey, experiment, userId] = process.argv.slice(2);
const analytics = new Analytics({ host, writeKey });
analytics.on("error", (error) => {
  console.error(error.reason);
  process.exitCode = 1;
});
const properties = { experimentId: experiment, variationId: "treatment" };
analytics.track({
  userId,
  event: "Experiment Viewed",
  properties,
  timestamp: new Date(Date.now() - 1000),
});
analytics.track({ userId, event: "purchase", properties: { revenue: 31.5 } });
await analytics.closeAndFlush();
