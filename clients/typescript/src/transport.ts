// Sending and retrying.
import { type Answer, errorOf, readAnswer } from "./answers.js";
import { type Call, queryString } from "./calls.js";
import { ApiError, ConnectionFailed, type RequestError, Unavailable } from "./errors.js";

const FIRST_PAUSE_MS = 250;
const LONGEST_PAUSE_MS = 10_000;
/** Asked to wait longer than this, a call fails at once, with `retryAfterMs` in its error. */
const LONGEST_RETRY_WAIT_MS = 60_000;
/** The least time that a request gets, however near the deadline. */
const SHORTEST_TIMEOUT_MS = 5000;
const NEVER_SENT = /^(ECONNREFUSED|ENOTFOUND|EAI_AGAIN|UND_ERR_CONNECT_TIMEOUT)$|CERT/;
const NOTHING_CHANGED = ["overloaded", "database_unavailable"];
/** Error codes which prove that no earlier attempt was applied. */
const NEVER_APPLIED = ["closed", "invalid_observations", "invalid_config"];

export interface Limits {
  /** On the clock of `performance.now()`. */
  deadline?: number;
  signal?: AbortSignal | undefined;
}

export class Transport {
  readonly #headers: Record<string, string>;
  readonly #fetch: typeof fetch;

  constructor(
    readonly url: string,
    headers: Record<string, string>,
    readonly timeoutMs: number,
    readonly retries: number,
    send: typeof fetch,
  ) {
    this.#headers = headers;
    this.#fetch = (...request) => send(...request);
  }

  async json<T>(call: Call): Promise<T> {
    return (await this.send(call)).json;
  }

  async page<T>(path: string, query: object): Promise<{ items: T[]; next: string | null }> {
    return this.json({ method: "GET", path, query: { ...query }, expect: "items" });
  }

  async *items<T>(path: string, query: object = {}, start?: string): AsyncGenerator<T, void> {
    let after = start ?? null;
    do {
      const page: { items: T[]; next: string | null } = await this.page(path, { ...query, after });
      yield* page.items;
      after = page.next ?? null;
    } while (after !== null);
  }

  /** Send the call, with retries. Every attempt has the same idempotency key. */
  async send(call: Call, limits: Limits = {}): Promise<Answer> {
    // A second DELETE would remove a job that the first cancelled, or a stream made anew.
    const repeatable = call.method !== "DELETE";
    let maybeApplied = false;
    for (let failures = 1; ; failures++) {
      try {
        return await this.attempt(call, maybeApplied, limits);
      } catch (error) {
        if (!isTransient(error)) throw error;
        maybeApplied = error.maybeApplied;
        const pause = backoff(failures, error);
        const left = (limits.deadline ?? Infinity) - performance.now();
        const tooLate = pause > Math.min(LONGEST_RETRY_WAIT_MS, left);
        if (failures > this.retries || tooLate || (maybeApplied && !repeatable)) throw error;
        await sleep(pause, limits.signal);
      }
    }
  }

  /** Send the call once. `maybeApplied` says that an earlier attempt may have been applied. */
  async attempt(call: Call, maybeApplied: boolean, limits: Limits = {}): Promise<Answer> {
    const request = `${call.method} ${this.url}${call.path}`;
    let error: RequestError | undefined;
    try {
      const answer = await this.#exchange(call, limits);
      error = errorOf(answer, request, call.expect);
      if (!error) return answer;
      const code = (error instanceof ApiError && error.code) || "";
      maybeApplied &&= !NEVER_APPLIED.includes(code);
      maybeApplied ||=
        answer.status < 300 || (answer.status >= 500 && !NOTHING_CHANGED.includes(code));
    } catch (failure: any) {
      limits.signal?.throwIfAborted();
      const cause = failure?.cause ?? failure;
      const why = cause?.message || cause?.code;
      error = new ConnectionFailed(`No answer to ${request}: ${why}.`, { cause: failure });
      maybeApplied ||= !NEVER_SENT.test(cause?.code);
    }
    const key = (error.idempotencyKey = call.headers?.["Idempotency-Key"]);
    error.maybeApplied = maybeApplied && call.method !== "GET";
    if (error.maybeApplied) {
      error.message += " The change may have been made.";
      if (key) error.message += ` To make it once, repeat it with idempotencyKey '${key}'.`;
    }
    throw error;
  }

  async #exchange(call: Call, { deadline = Infinity, signal }: Limits): Promise<Answer> {
    signal?.throwIfAborted();
    const ms = Math.min(
      this.timeoutMs,
      Math.max(deadline - performance.now(), SHORTEST_TIMEOUT_MS),
    );
    const stop = new AbortController();
    const abort = () => stop.abort(new Error(`timed out after ${Math.round(ms)} ms`));
    const timer = setTimeout(abort, ms);
    signal?.addEventListener("abort", abort);
    try {
      const response = await this.#fetch(this.url + call.path + queryString(call.query), {
        method: call.method,
        headers: { ...this.#headers, ...call.headers },
        body: call.body ?? null,
        // Followed, a redirect could turn a POST into a GET, and its success into ours.
        redirect: "manual",
        signal: stop.signal,
      });
      return await readAnswer(response, call.expect !== undefined);
    } finally {
      clearTimeout(timer);
      signal?.removeEventListener("abort", abort);
    }
  }
}

export function isTransient(error: unknown): error is ConnectionFailed | Unavailable {
  return error instanceof ConnectionFailed || error instanceof Unavailable;
}

/** Milliseconds before the next attempt: never fewer than the server asked for. */
export function backoff(failures: number, error: RequestError): number {
  const ceiling = Math.min(FIRST_PAUSE_MS * 2 ** (failures - 1), LONGEST_PAUSE_MS);
  const asked = error instanceof ApiError ? (error.retryAfterMs ?? 0) : 0;
  return asked + ceiling * (0.5 + Math.random() / 2);
}

/** A sleep in the background does not keep the process alive. */
export function sleep(ms: number, signal?: AbortSignal, background = false): Promise<void> {
  return new Promise((resolve, reject) => {
    signal?.throwIfAborted();
    const abort = () => {
      clearTimeout(timer);
      reject(signal?.reason);
    };
    const timer = setTimeout(() => {
      signal?.removeEventListener("abort", abort);
      resolve();
    }, ms);
    if (background) timer.unref?.();
    signal?.addEventListener("abort", abort, { once: true });
  });
}
