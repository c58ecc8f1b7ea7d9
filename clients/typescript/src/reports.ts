// A recorder's counts, and its report of undelivered rows.
import type { Row } from "./rows.js";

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

/** Rows by outcome. Every row that was recorded is in exactly one of these. */
export type RecorderCounts = Record<
  "pending" | (typeof OUTCOMES)[number] | Undelivered["reason"],
  number
>;
