import { type Call, checkMs, checkTimeLimit } from "./calls.js";
import { type RequestError, WaitTimeout } from "./errors.js";
import { backoff, isTransient, sleep, type Transport } from "./transport.js";

export interface WaitOptions {
  /** By default there is no limit. */
  timeoutMs?: number;
  intervalMs?: number;
  signal?: AbortSignal;
}

/** GET the path until `isOver`. Once the server has answered, an outage does not end the wait. */
export async function poll<T>(
  transport: Transport,
  path: string,
  isOver: (state: T) => boolean,
  { timeoutMs = Infinity, intervalMs = 1000, signal }: WaitOptions,
): Promise<T> {
  checkMs({ intervalMs });
  checkTimeLimit(timeoutMs);
  const limits = { deadline: performance.now() + timeoutMs, signal };
  const call: Call = { method: "GET", path, expect: "id" };
  const timedOut = (state: unknown, cause?: RequestError) => {
    const message = `Still waiting for ${path} after ${timeoutMs} ms. ${cause?.detail ?? ""}`;
    return new WaitTimeout(message.trim(), state);
  };
  let latest = await transport.send(call, limits).catch((error) => {
    const isLate = isTransient(error) && performance.now() >= limits.deadline;
    throw isLate ? timedOut(undefined, error) : error;
  });
  let failure: RequestError | undefined;
  let failures = 0;
  while (!isOver(latest.json)) {
    const left = limits.deadline - performance.now();
    const pause = failure ? Math.max(intervalMs, backoff(failures, failure)) : intervalMs;
    await sleep(Math.max(0, Math.min(pause, left)), signal);
    if (left <= 0 || (failure && pause > left)) throw timedOut(latest.json, failure);
    const etag = latest.headers.get("ETag");
    const headers: Record<string, string> = etag ? { "If-None-Match": etag } : {};
    try {
      const answer = await transport.attempt({ ...call, headers }, false, limits);
      if (answer.status !== 304) latest = answer;
      [failure, failures] = [undefined, 0];
    } catch (error) {
      if (!isTransient(error)) throw error;
      [failure, failures] = [error, failures + 1];
    }
  }
  return latest.json;
}
