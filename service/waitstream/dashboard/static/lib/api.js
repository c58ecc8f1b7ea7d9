// Calls to the public API. Paths are relative, so a proxy may serve it under a prefix.

import { askForKey, currentKey } from "./key.js";

const READ_TIMEOUT_MS = 20_000;

/** A refusal, with its problem details. The status is 0 when no answer came. */
export class ApiError extends Error {
  constructor(status, problem) {
    super(problem.detail ?? `The server answered with status ${status}.`);
    this.status = status;
    this.errors = problem.errors ?? [];
  }

  get isOutage() {
    return this.status === 0 || this.status === 429 || this.status >= 500;
  }
}

/** Resolves to `{status, etag, body}`. It asks for a key where one is needed. */
export async function request(path, options = {}) {
  for (;;) {
    const key = currentKey();
    const answer = await send(path, key, options);
    if (answer.status < 400) return answer;
    const error = new ApiError(answer.status, answer.body ?? {});
    if (answer.status !== 401) throw error;
    if (key === currentKey() && !(await askForKey(key ? error.message : ""))) throw error;
  }
}

export async function get(path, signal) {
  return (await request(path, { signal })).body;
}

export async function post(path, json, signal) {
  return (await request(path, { method: "POST", json, signal })).body;
}

/** A query string of the parameters that are not null. */
export function queryOf(parameters) {
  return new URLSearchParams(Object.entries(parameters).filter(([, value]) => value != null));
}

async function send(path, key, { method = "GET", json, file, etag, signal }) {
  const headers = new Headers();
  if (key) headers.set("Authorization", `Bearer ${key}`);
  if (etag) headers.set("If-None-Match", etag);
  // Browsers mislabel files (a CSV may be "ms-excel"), so the server goes by the content.
  if (file) headers.set("Content-Type", "application/octet-stream");
  if (json) headers.set("Content-Type", "application/json");
  const limits = [signal, method === "GET" && AbortSignal.timeout(READ_TIMEOUT_MS)];
  try {
    const response = await fetch(`v1/${path}`, {
      method,
      headers,
      body: file ?? (typeof json === "object" ? JSON.stringify(json) : json),
      cache: "no-store",
      signal: AbortSignal.any(limits.filter(Boolean)),
    });
    const type = response.headers.get("Content-Type") ?? "";
    const hasJson = type.includes("json") && ![204, 304].includes(response.status);
    const body = await (hasJson ? response.json() : response.blob());
    return { status: response.status, etag: response.headers.get("ETag"), body };
  } catch {
    throw new ApiError(0, { detail: "The server cannot be reached." });
  }
}
