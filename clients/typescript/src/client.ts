import { Experiments, Streams } from "./analyses.js";
import { checkCount, checkMs, headerValue, jsonCall, type ReadOptions } from "./calls.js";
import { UsageError } from "./errors.js";
import { Events } from "./events.js";
import { encodeObservations } from "./json.js";
import { SavedMetrics } from "./metrics.js";
import { Sources } from "./sources.js";
import { Notices, Webhooks } from "./notices.js";
import type { Recorder } from "./recorder.js";
import type { Observations } from "./rows.js";
import { Schedules } from "./schedules.js";
import { Simulations } from "./simulations.js";
import { Transport } from "./transport.js";
import type { Plan, PlanRequest, Schemas } from "./types.js";

export interface ClientOptions {
  /** By default WAITSTREAM_API_KEY. */
  apiKey?: string | undefined;
  /** For each attempt; 60,000 by default. */
  timeoutMs?: number;
  /** The attempts after the first; 5 by default. */
  retries?: number;
  headers?: Record<string, string>;
  fetch?: typeof fetch;
}

export class Client {
  readonly streams: Streams;
  readonly experiments: Experiments;
  readonly events: Events;
  readonly savedMetrics: SavedMetrics;
  readonly sources: Sources;
  readonly simulations: Simulations;
  readonly schedules: Schedules;
  readonly notices: Notices;
  readonly webhooks: Webhooks;
  readonly #transport: Transport;
  readonly #recorders = new Set<Recorder>();

  /** `url` is by default WAITSTREAM_URL, or else http://localhost:8000. */
  constructor(url?: string, options: ClientOptions = {}) {
    const env = globalThis.process?.env ?? {};
    const { apiKey = env.WAITSTREAM_API_KEY, timeoutMs = 60_000, retries = 5 } = options;
    checkMs({ timeoutMs });
    checkCount(0, { retries });
    const headers: Record<string, string> = {};
    for (const [name, text] of Object.entries(options.headers ?? {})) {
      headers[name.toLowerCase()] = headerValue(text, name);
    }
    if (apiKey) headers.authorization = `Bearer ${headerValue(apiKey, "apiKey")}`;
    const address = checked(url ?? (env.WAITSTREAM_URL || "http://localhost:8000"));
    this.#transport = new Transport(address, headers, timeoutMs, retries, options.fetch ?? fetch);
    this.streams = new Streams(this.#transport, this.#recorders);
    this.experiments = new Experiments(this.#transport, this.#recorders);
    this.events = new Events(this.#transport, this.#recorders);
    this.savedMetrics = new SavedMetrics(this.#transport);
    this.sources = new Sources(this.#transport);
    this.simulations = new Simulations(this.#transport);
    this.schedules = new Schedules(this.#transport);
    this.notices = new Notices(this.#transport);
    this.webhooks = new Webhooks(this.#transport);
  }

  /** How long an A/B test will take, as in `plan({ baseline: 0.1, lift: 0.05 })`. */
  async plan(request: PlanRequest): Promise<Plan> {
    return this.#transport.json(jsonCall("POST", "/v1/plans", request, "median"));
  }

  /** A file's columns and first rows, as the server reads them. Nothing is stored. */
  async preview(data: Observations, query: ReadOptions = {}): Promise<Schemas["Preview"]> {
    const { body, type } = encodeObservations(data);
    const call = { path: "/v1/previews", query, body, headers: { "Content-Type": type } };
    return this.#transport.json({ method: "POST", ...call, expect: "columns" });
  }

  /** The scope of this client's key. */
  async access(): Promise<Schemas["Access"]> {
    return this.#transport.json({ method: "GET", path: "/v1/access", expect: "scope" });
  }

  /** It throws `Unavailable` while the server's database does not answer. */
  async health(): Promise<Schemas["Health"]> {
    return this.#transport.json({ method: "GET", path: "/health", expect: "status" });
  }

  /** The server's counters, in Prometheus's text format. */
  async metrics(): Promise<string> {
    const { bytes } = await this.#transport.send({ method: "GET", path: "/metrics" });
    return new TextDecoder().decode(bytes);
  }

  /** Close its recorders, which flushes them. Nothing else needs closing. */
  async close(): Promise<void> {
    const outcomes = await Promise.allSettled([...this.#recorders].map((each) => each.close()));
    for (const outcome of outcomes) if (outcome.status === "rejected") throw outcome.reason;
  }
}

function checked(url: string): string {
  const parts = URL.canParse(url) ? new URL(url) : undefined;
  const extra = parts && (parts.username || parts.password || parts.search || parts.hash);
  if (!parts || extra || !["http:", "https:"].includes(parts.protocol)) {
    throw new UsageError("url must be the server's address alone, such as http://localhost:8000.");
  }
  return parts.origin + parts.pathname.replace(/\/$/, "");
}
