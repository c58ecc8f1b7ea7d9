// A recorder's batch, what is left of it after a refusal, and what is said about its rows.
import { ApiError, type RequestError } from "./errors.js";
import type { Row } from "./json.js";

/** Rows that a recorder gave up on. Only those that are `unknown` may have been stored. */
export interface Undelivered {
  /**
   * - `refused`: the server would not take them.
   * - `unknown`: they were sent, and no answer said what became of them. `add` with these rows,
   *   this `idempotencyKey`, `shuffle: false` and the recorder's options counts them once.
   * - `unsent`: the recorder closed before the server could take them.
   * - `overflow`: the buffer was full.
   */
  reason: "refused" | "unknown" | "unsent" | "overflow";
  message: string;
  rows: Row[];
  idempotencyKey?: string;
}

export const OUTCOMES = ["accepted", "duplicates", "conflicts", "skipped"] as const;

/** Every row that was recorded is in exactly one of these. */
export type RecorderCounts = Record<
  "pending" | (typeof OUTCOMES)[number] | Undelivered["reason"],
  number
>;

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
