// A recorder's batch, and what is left of it after a refusal.
import { ApiError, type RequestError } from "./errors.js";
import type { Undelivered } from "./reports.js";
import type { Row } from "./rows.js";

export class Batch {
  readonly key: string = crypto.randomUUID();
  maybeStored = false;

  constructor(readonly rows: Row[]) {}

  lost(reason: Undelivered["reason"], message: string): Undelivered {
    const { rows, key } = this;
    if (this.maybeStored) return { reason: "unknown", message, rows, idempotencyKey: key };
    return { reason, message, rows };
  }

  /**
   * The batches to send in place of this one, in order, and the rows to give up on.
   *
   * `skip_invalid` would save a request, but its answer names only the first hundred bad rows.
   */
  salvage(error: RequestError): { instead: Batch[]; losses: Undelivered[] } {
    const { rows } = this;
    const isAboutRows =
      error instanceof ApiError && (error.code === "invalid_observations" || error.status === 413);
    if (isAboutRows && !this.maybeStored) {
      const faults = new Map(error.errors.map((problem) => [problem.row, problem]));
      const alike = new Map<string, Undelivered>();
      const rest = rows.filter((row, at) => {
        const fault = faults.get(at + 1);
        if (!fault) return true;
        const message = fault.field ? `${fault.field}: ${fault.message}` : fault.message;
        if (!alike.has(message)) alike.set(message, { reason: "refused", message, rows: [] });
        alike.get(message)?.rows.push(row);
        return false;
      });
      if (alike.size) {
        return { instead: rest.length ? [new Batch(rest)] : [], losses: [...alike.values()] };
      }
      // A field at fault with no row is one that every row lacks, and halving would not help.
      if (rows.length > 1 && !error.errors.some((problem) => problem.field)) {
        const half = rows.length >> 1;
        return {
          instead: [new Batch(rows.slice(0, half)), new Batch(rows.slice(half))],
          losses: [],
        };
      }
    }
    return { instead: [], losses: [this.lost("refused", error.detail)] };
  }
}
