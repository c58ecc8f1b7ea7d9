// Saved metrics.
import { jsonCall, segment } from "./calls.js";
import type { Transport } from "./transport.js";
import type { Schemas } from "./types.js";

const pathOf = (name: string) => `/v1/metrics/${segment(name)}`;

/** Metrics that an experiment takes with `{ use: NAME }`. */
export class SavedMetrics {
  constructor(private readonly transport: Transport) {}

  /** Save a metric with its `fields`. Experiments that use it already keep their copies. */
  async put(name: string, metric: Schemas["MetricDefinition"]): Promise<Schemas["SavedMetric"]> {
    return this.transport.json(jsonCall("PUT", pathOf(name), metric, "definition"));
  }

  async get(name: string): Promise<Schemas["SavedMetric"]> {
    return this.transport.json({ method: "GET", path: pathOf(name), expect: "definition" });
  }

  list({ pageSize = 100 } = {}): AsyncGenerator<Schemas["SavedMetric"], void> {
    return this.transport.items("/v1/metrics", { limit: pageSize });
  }

  async delete(name: string): Promise<void> {
    await this.transport.send({ method: "DELETE", path: pathOf(name) });
  }

  /** A definition's, or a `use`'s, mean, spread and daily units over recent events. */
  async preview(request: Schemas["MetricPreviewRequest"]): Promise<Schemas["MetricPreview"]> {
    return this.transport.json(jsonCall("POST", "/v1/metrics/preview", request, "mean"));
  }
}
