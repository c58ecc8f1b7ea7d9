import { jsonCall, segment, withKey } from "./calls.js";
import { SimulationFailed } from "./errors.js";
import type { Transport } from "./transport.js";
import type { Schemas, Simulation, SimulationRequest } from "./types.js";
import { poll, type WaitOptions } from "./waiting.js";

const ROOT = "/v1/simulations";
const pathOf = (id: string) => `${ROOT}/${segment(id)}`;

/** A status that is newer than this client has ended if the job says when. */
const hasEnded = (job: Simulation) =>
  ["done", "failed", "cancelled"].includes(job.status) || Boolean(job.finished_at);

export class Simulations {
  constructor(private readonly transport: Transport) {}

  /** Queue a study. One job starts, however often this is retried. */
  async start(
    request: SimulationRequest,
    { idempotencyKey }: { idempotencyKey?: string } = {},
  ): Promise<Simulation> {
    return this.transport.json(withKey(jsonCall("POST", ROOT, request, "id"), idempotencyKey));
  }

  async get(id: string): Promise<Simulation> {
    return this.transport.json({ method: "GET", path: pathOf(id), expect: "id" });
  }

  /** The job once it is done, or else `SimulationFailed` or `WaitTimeout`. */
  async wait(id: string, options: WaitOptions = {}): Promise<Simulation> {
    const job = await poll(this.transport, pathOf(id), hasEnded, { intervalMs: 500, ...options });
    if (job.status === "done") return job;
    const message = `The simulation ${id} ended as ${job.status}. ${job.error ?? ""}`;
    throw new SimulationFailed(message.trim(), job);
  }

  /** Every job, newest first, without its results. */
  list({ pageSize = 100 } = {}): AsyncGenerator<Schemas["SimulationSummary"], void> {
    return this.transport.items(ROOT, { limit: pageSize });
  }

  /** Cancel a job that is queued or running. One that has ended keeps its results. */
  async cancel(id: string): Promise<Simulation> {
    return this.transport.json({ method: "POST", path: `${pathOf(id)}/cancel`, expect: "id" });
  }

  /** Cancel a job that is queued or running. Remove one that has ended. */
  async delete(id: string): Promise<void> {
    await this.transport.send({ method: "DELETE", path: pathOf(id) });
  }

  /** One figure of a job that is done. `name` is its name, or its path in `figures`. */
  async figure(id: string, name: string, format: "svg" | "png" = "svg"): Promise<Uint8Array> {
    const file = `${name.replace(/^.*\/|\.svg$/g, "")}.${format}`;
    const path = `${pathOf(id)}/figures/${segment(file)}`;
    return (await this.transport.send({ method: "GET", path })).bytes;
  }

  /** What a job can run, each with its parameters. */
  studies(): AsyncGenerator<Schemas["StudyItem"], void> {
    return this.transport.items("/v1/studies");
  }
}
