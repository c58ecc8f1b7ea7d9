// A recorder's rows, and the loop that sends them. One request is out at a time, which keeps
// the order. No timer here keeps the process alive, unless someone waits for a flush.
import { Batch } from "./batches.js";
import { type ReadOptions, uploadCall } from "./calls.js";
import { ApiError, RequestError } from "./errors.js";
import { stringify } from "./json.js";
import { type Unfinished, unwatchExit, watchExit } from "./lifetime.js";
import { OUTCOMES, type RecorderCounts, type Undelivered } from "./reports.js";
import type { Row } from "./rows.js";
import { backoff, isTransient, sleep, type Transport } from "./transport.js";
import type { Schemas } from "./types.js";

export const CLOSING_MS = 30_000;
const LONGEST_TIMER_MS = 2 ** 31 - 1;

/** Where a recorder posts its rows, its limits on batching, and its callbacks. */
export interface Route {
  transport: Transport;
  path: string;
  query: ReadOptions;
  batchSize: number;
  intervalMs: number;
  capacity: number;
  report(loss: Undelivered): void;
  warn(notice: Schemas["DataWarning"]): void;
}

export class Outbox implements Unfinished {
  readonly counts: RecorderCounts = {
    ...{ pending: 0, accepted: 0, duplicates: 0, conflicts: 0, skipped: 0 },
    ...{ refused: 0, unknown: 0, unsent: 0, overflow: 0 },
  };
  #waiting: { row: Row; due: number }[] = [];
  #sending: Batch[] = [];
  // Places in the sequence of rows: the last taken in, asked for by a flush, and dealt with.
  #taken = 0;
  #wanted = 0;
  #finished = 0;
  #flushes = new Set<() => void>();
  #timer: ReturnType<typeof setTimeout> | undefined;
  #abort: AbortController | undefined;
  #lastFailure = "";

  constructor(private readonly route: Route) {}

  put(row: Row): boolean {
    const { capacity, batchSize, intervalMs } = this.route;
    if (this.counts.pending >= capacity) {
      this.counts.overflow++;
      const message = `The buffer is full, at ${capacity} rows. ${this.#lastFailure}`.trim();
      this.route.report({ reason: "overflow", message, rows: [row] });
      return false;
    }
    const length = this.#waiting.push({ row, due: performance.now() + intervalMs });
    this.#taken++;
    this.counts.pending++;
    watchExit(this);
    if (length === 1 || length === batchSize) queueMicrotask(() => this.#advance());
    return true;
  }

  /** Send what was taken so far. False if that was not over in time. */
  drain(ms: number): Promise<boolean> {
    const last = (this.#wanted = this.#taken);
    return new Promise((resolve) => {
      const end = () => {
        clearTimeout(timer);
        this.#flushes.delete(check);
        resolve(this.#finished >= last);
      };
      const check = () => this.#finished >= last && end();
      const timer = setTimeout(end, Math.min(ms, LONGEST_TIMER_MS));
      this.#flushes.add(check);
      this.#advance();
      check();
    });
  }

  /** Give up on whatever is left. */
  stop(why: string): void {
    this.#abort?.abort();
    this.#abort = undefined;
    const batches = this.#sending.splice(0);
    if (this.#waiting.length)
      batches.push(new Batch(this.#waiting.splice(0).map(({ row }) => row)));
    const message = `${why} ${this.#lastFailure}`.trim();
    this.#finished = this.#taken;
    this.#lose(batches.map((batch) => batch.lost("unsent", message)));
    this.#advance();
  }

  finish(): void {
    void this.drain(CLOSING_MS).then((isOver) => isOver || this.abandon());
  }

  abandon(): void {
    this.stop("The process ended first.");
  }

  /** Wake the flushes that are over, and start the next batch or the timer for it. */
  #advance(): void {
    this.#flushes.forEach((check) => check());
    clearTimeout(this.#timer);
    if (this.#abort) return;
    const [first] = this.#waiting;
    if (!first) return unwatchExit(this);
    const { batchSize } = this.route;
    const left = first.due - performance.now();
    if (left > 0 && this.#waiting.length < batchSize && this.#wanted <= this.#finished) {
      this.#timer = setTimeout(() => this.#advance(), left);
      this.#timer.unref?.();
      return;
    }
    this.#sending = [new Batch(this.#waiting.splice(0, batchSize).map(({ row }) => row))];
    this.#abort = new AbortController();
    void this.#sendBatches(this.#abort.signal);
  }

  async #sendBatches(signal: AbortSignal): Promise<void> {
    try {
      while (this.#sending[0] && !signal.aborted) await this.#deliver(this.#sending[0], signal);
    } catch (error) {
      if (!signal.aborted) this.stop(`The recorder failed: ${error}.`);
    }
    if (signal.aborted) return;
    this.#abort = undefined;
    this.#finished = this.#taken - this.#waiting.length;
    this.#advance();
  }

  async #deliver(batch: Batch, signal: AbortSignal): Promise<void> {
    const { transport, path, query } = this.route;
    const rows = { body: stringify(batch.rows), type: "application/json" };
    const call = uploadCall(path, rows, query, batch.key, { Prefer: "return=minimal" });
    for (let failures = 1, faults = 0; ; failures++) {
      const maybeApplied = batch.maybeStored;
      batch.maybeStored = true;
      const outcome = await transport.attempt(call, maybeApplied, { signal }).catch((error) => {
        if (error instanceof RequestError) return error;
        throw error;
      });
      signal.throwIfAborted();
      if (!(outcome instanceof RequestError)) return this.#accept(outcome.json);
      batch.maybeStored = outcome.maybeApplied;
      // An outage is waited out. A 500 may be this batch's doing, and would block all.
      if (outcome instanceof ApiError && outcome.status === 500) faults++;
      if (faults > transport.retries || !isTransient(outcome)) {
        const { instead, losses } = batch.salvage(outcome);
        this.#sending.splice(0, 1, ...instead);
        this.#lastFailure = "";
        return this.#lose(losses);
      }
      this.#lastFailure = outcome.detail;
      await sleep(backoff(failures, outcome), signal, true);
    }
  }

  #accept(receipt: Schemas["EventReceipt"] & { conflicts?: number }): void {
    this.#sending.shift();
    this.#lastFailure = "";
    for (const name of OUTCOMES) this.#count(name, receipt[name] ?? 0);
    this.#count("accepted", receipt.replaced ?? 0); // They were stored too.
    receipt.warnings.forEach((notice) => this.route.warn(notice));
  }

  #lose(losses: Undelivered[]): void {
    for (const loss of losses) this.#count(loss.reason, loss.rows.length);
    for (const loss of losses) this.route.report(loss);
  }

  #count(name: keyof RecorderCounts, rows: number): void {
    this.counts[name] += rows;
    this.counts.pending -= rows;
  }
}
