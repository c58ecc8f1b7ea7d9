// Calls to the public API. Paths are relative, so a proxy may serve it under a prefix.

import { allows, askForKey, currentKey } from "./key.js";

const READ_TIMEOUT_MS = 20_000;
const FILE_CHANGED = "The file has changed or moved. Choose it again: your choices are kept.";

/** A refusal, with its problem details. The status is 0 when no answer came. */
export class ApiError extends Error {
  constructor(status, problem) {
    super(problem.detail ?? `The server answered with status ${status}.`);
    this.status = status;
    this.code = problem.code;
    this.errors = problem.errors ?? [];
  }

  /** The scope to ask for, if a key is what is missing. */
  get scopeNeeded() {
    if (this.status === 401) return "read";
    return this.status === 403 && this.message.match(/with the scope (\w+)/)?.[1];
  }

  get isOutage() {
    return this.status === 0 || this.status === 429 || this.status >= 500;
  }
}

/** Resolves to `{status, headers, body}`. It asks for a key where one is needed. */
export async function request(path, options = {}) {
  for (;;) {
    const key = currentKey();
    const answer = await send(path, key, options);
    if (answer.status < 400) return answer;
    const error = new ApiError(answer.status, answer.body ?? {});
    if (answer.status !== 401) throw error;
    const why = key ? "The key in use is unknown or was revoked." : "";
    if (key === currentKey() && !(await askForKey("read", why))) throw error;
  }
}

export async function get(path, signal) {
  return (await request(path, { signal })).body;
}

export async function post(path, json, signal) {
  return (await request(path, { method: "POST", json, signal })).body;
}

/** Resolves to whether the key in use has this scope, or one that has it was given instead. */
export async function askForScope(needed) {
  if (!needed || !currentKey()) return true;
  // If this fails, so does what it is for, which then says why.
  const { scope } = await get("access").catch(() => ({ scope: needed }));
  return allows(scope, needed) || askForKey(needed);
}

/** The address at which programs reach the API. */
export function apiAddress(path) {
  return new URL(`v1/${path}`, location.href).href;
}

/** A query string of the parameters that are not null. */
export function queryOf(parameters) {
  return new URLSearchParams(Object.entries(parameters).filter(([, value]) => value != null));
}

/** `once` is an idempotency key. A `patient` read has no time limit. */
async function send(path, key, { method = "GET", json, file, etag, once, patient, signal }) {
  const headers = new Headers();
  if (key) headers.set("Authorization", `Bearer ${key}`);
  if (etag) headers.set("If-None-Match", etag);
  if (once) headers.set("Idempotency-Key", once);
  // Browsers mislabel files (a CSV may be "ms-excel"), so the server goes by the content.
  if (file) headers.set("Content-Type", "application/octet-stream");
  if (json) headers.set("Content-Type", "application/json");
  const limits = [signal, method === "GET" && !patient && AbortSignal.timeout(READ_TIMEOUT_MS)];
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
    return { status: response.status, headers: response.headers, body };
  } catch {
    if (file && !(await isReadable(file))) throw new ApiError(412, { detail: FILE_CHANGED });
    throw new ApiError(0, { detail: "The server cannot be reached." });
  }
}

/** A browser will not read a file that has changed since it was chosen. */
function isReadable(file) {
  const reading = file.slice(0, 1).arrayBuffer();
  return reading.then(
    () => true,
    () => false,
  );
}
