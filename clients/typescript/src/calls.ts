// Building a request. Nothing here does any I/O.
import { UsageError } from "./errors.js";
import { encodeRequest, isObject } from "./json.js";

export interface Call {
  method: "GET" | "PUT" | "PATCH" | "POST" | "DELETE";
  path: string;
  query?: Record<string, unknown>;
  body?: string | Blob;
  headers?: Record<string, string>;
  /** A field that the answer must have, or it is not waitstream's. */
  expect?: string;
}

/** The query parameters that say how to read rows. Any other name is a field, given its column. */
export interface ReadOptions {
  arm?: string;
  value?: string;
  id?: string;
  /** The split under which these rows were assigned. */
  allocation?: Record<string, number> | string;
  missing?: "skip" | "zero";
  [parameter: string]: unknown;
}

export function jsonCall(
  method: Call["method"],
  path: string,
  body: unknown,
  expect: string,
): Call {
  const headers = { "Content-Type": "application/json" };
  return { method, path, body: encodeRequest(body), headers, expect };
}

/** A POST of rows or events. */
export function uploadCall(
  path: string,
  rows: { body: string | Blob; type: string },
  query: ReadOptions,
  key?: string,
  otherHeaders: Record<string, string> = {},
): Call {
  const headers = { "Content-Type": rows.type, ...otherHeaders };
  const call = { path, query, body: rows.body, headers, expect: "accepted" };
  return withKey({ method: "POST", ...call }, key);
}

export function withKey(call: Call, key: string = crypto.randomUUID()): Call {
  const headers = { ...call.headers, "Idempotency-Key": headerValue(key, "idempotencyKey") };
  return { ...call, headers };
}

/** The text, checked for use in a header. The error never quotes it: it may be a secret. */
export function headerValue(text: string, name: string): string {
  if (typeof text !== "string" || !/^[ -~]+$/.test(text.trim())) {
    throw new UsageError(`${name} must be one line of ASCII text.`);
  }
  return text.trim();
}

/** An id as one segment of a path. A slash or dots would reach another route. */
export function segment(id: string): string {
  if (typeof id !== "string" || /^\.{0,2}$|[/\p{Cc}\p{Cs}]/u.test(id)) {
    const rule = "An id is text: letters, digits, '.', '_' and '-'.";
    throw new UsageError(`'${String(id).slice(0, 80)}' cannot be an id. ${rule}`);
  }
  return encodeURIComponent(id);
}

export function queryString(query: Record<string, unknown> = {}): string {
  const pairs = new URLSearchParams();
  for (const [name, given] of Object.entries(query)) {
    for (const value of [given ?? []].flat()) {
      const weights = isObject(value) && Object.entries(value).map((pair) => pair.join(":"));
      pairs.append(name, String(weights || value));
    }
  }
  const text = pairs.toString();
  return text && `?${text}`;
}

export function checkMs(given: Record<string, number>): void {
  for (const [name, ms] of Object.entries(given)) {
    if (typeof ms !== "number" || !(ms > 0 && ms <= 86_400_000)) {
      throw new UsageError(`${name} must be milliseconds, above 0 and up to a day, not ${ms}.`);
    }
  }
}

export function checkCount(least: number, given: Record<string, number>): void {
  for (const [name, count] of Object.entries(given)) {
    if (!Number.isInteger(count) || count < least) {
      throw new UsageError(`${name} must be a whole number from ${least} up, not ${count}.`);
    }
  }
}

export function checkTimeLimit(timeoutMs: number): void {
  if (typeof timeoutMs !== "number" || !(timeoutMs >= 0)) {
    throw new UsageError(`timeoutMs must be 0 or more milliseconds, not ${timeoutMs}.`);
  }
}
