import { checkCount, checkMs, checkTimeLimit, type ReadOptions } from "./calls.js";
import { DeliveryError, UsageError, WaitTimeout } from "./errors.js";
import { copyRow } from "./json.js";
import { CLOSING_MS, Outbox } from "./outbox.js";
import type { RecorderCounts, Undelivered } from "./reports.js";
import type { Fields, Row } from "./rows.js";
import type { Transport } from "./transport.js";

/** A lasting overflow, or warning from the server, is logged once in this time. */
const QUIET_MS = 10_000;

export interface RecorderOptions extends BufferOptions, ReadOptions {}

export interface BufferOptions {
  /** A batch goes out at this many rows; 1,000 by default. */
  batchSize?: number;
  /** Or once a row has waited this long; 1,000 by default. */
  intervalMs?: number;
  /** The most rows held; 100,000 by default. */
  capacity?: number;
  /** Gets the rows that were given up on. Without it they are logged, and `close` throws. */
  onUndelivered?: (undelivered: Undelivered) => unknown;
}

/** Takes rows at once and sends them in order. It waits out an outage, up to its capacity. */
export class Recorder {
  readonly #outbox: Outbox;
  readonly #onUndelivered: RecorderOptions["onUndelivered"];
  readonly #quietUntil = new Map<string, number>();
  #isClosed = false;
  #firstUnhandled = "";

  /** Make one with `client.streams.recorder(id)` or `client.experiments.recorder(id)`. */
  constructor(
    transport: Transport,
    private readonly path: string,
    options: RecorderOptions,
    private readonly open: Set<Recorder>,
  ) {
    const { batchSize = 1000, intervalMs = 1000, capacity = 100_000, ...others } = options;
    const { onUndelivered, ...query } = others;
    checkCount(1, { batchSize, capacity });
    checkMs({ intervalMs });
    const fixed = ["shuffle", "time", "skip_invalid", "idempotencyKey"].find(
      (name) => name in query,
    );
    if (fixed) {
      const why = "it keeps the order, makes its own keys and reports each bad row";
      throw new UsageError(`A recorder takes no \`${fixed}\`: ${why}.`);
    }
    this.#onUndelivered = onUndelivered;
    this.#outbox = new Outbox({
      ...{ transport, path, intervalMs, capacity, batchSize: Math.min(batchSize, capacity) },
      query: { ...query, shuffle: false },
      report: (loss) => this.#report(loss),
      warn: ({ code, message }) =>
        this.#isDue(code) && console.warn(`waitstream ${path}: ${message}`),
    });
    open.add(this);
  }

  /** Copy the row into the buffer. False if that is full, which is also reported. */
  record<R extends Fields<R>>(row: Row | R): boolean {
    if (this.#isClosed) throw new UsageError("This recorder is closed, and did not take the row.");
    return this.#outbox.put(copyRow(row, "The row"));
  }

  get counts(): RecorderCounts {
    return { ...this.#outbox.counts };
  }

  /** Wait until each row so far is delivered or reported. `WaitTimeout` loses none. */
  async flush({ timeoutMs = CLOSING_MS } = {}): Promise<RecorderCounts> {
    checkTimeLimit(timeoutMs);
    if (await this.#outbox.drain(timeoutMs)) return this.counts;
    const message = `${this.counts.pending} rows are still buffered after ${timeoutMs} ms.`;
    throw new WaitTimeout(message, this.counts);
  }

  /**
   * Flush, and report what is left after `timeoutMs`.
   *
   * Throws `DeliveryError` if any row was undelivered and not handed to `onUndelivered`.
   */
  async close({ timeoutMs = CLOSING_MS } = {}): Promise<RecorderCounts> {
    checkTimeLimit(timeoutMs);
    this.#isClosed = true;
    if (!(await this.#outbox.drain(timeoutMs))) this.#outbox.stop("The recorder closed first.");
    const { counts } = this;
    if (this.open.delete(this) && this.#firstUnhandled) {
      const tally = Object.entries(counts).flatMap(([name, rows]) =>
        rows ? `${rows} ${name}` : [],
      );
      const summary = `Not every row reached ${this.path}: ${tally.join(", ")}.`;
      throw new DeliveryError(`${summary} The first cause: ${this.#firstUnhandled}`, counts);
    }
    return counts;
  }

  #report(loss: Undelivered): void {
    if (!this.#onUndelivered) return this.#log(loss);
    const failed = (error: unknown) => {
      console.error("waitstream: onUndelivered failed.", error);
      this.#log(loss);
    };
    try {
      Promise.resolve(this.#onUndelivered(loss)).catch(failed);
    } catch (error) {
      failed(error);
    }
  }

  #log({ reason, message }: Undelivered): void {
    this.#firstUnhandled ||= message;
    if (reason !== "overflow" || this.#isDue(reason)) {
      const tally = `${reason}, ${this.counts[reason]} so far`;
      console.error(`waitstream ${this.path}: undelivered rows (${tally}). ${message}`);
    }
  }

  #isDue(topic: string): boolean {
    const now = performance.now();
    if (now < (this.#quietUntil.get(topic) ?? now)) return false;
    this.#quietUntil.set(topic, now + QUIET_MS);
    return true;
  }
}
