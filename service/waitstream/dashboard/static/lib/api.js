// Calls to the public API. Paths are relative, so a proxy may serve it under a prefix.

import { allows, askForKey, currentKey } from "./key.js";

const READ_TIMEOUT_MS = 20_000;
const FILE_CHANGED = "The file has changed or moved. Choose it again: your choices are kept.";

/** A refusal, with its problem details. The status is 0 when no answer came. */
export class ApiError extends Error {
  constructor(status, problem, scope = "read") {
    super(problem.detail ?? `The server answered with status ${status}.`);
    this.status = status;
    this.code = problem.code;
    this.errors = problem.errors ?? [];
    this.remedies = problem.remedies ?? [];
    /** The scope to ask for, if a key is what is missing. */
    this.scopeNeeded = (status === 401 || this.code === "insufficient_scope") && scope;
  }

  get isOutage() {
    return this.status === 0 || this.status === 429 || this.status >= 500;
  }
}

/** Resolves to `{status, headers, body}`. It asks for a key where one is needed. */
export async function request(path, options = {}) {
  const scope = options.scope ?? usualScope(path, options);
  for (;;) {
    const key = currentKey();
    const answer = await send(path, key, options);
    if (answer.status < 400) return answer;
    const error = new ApiError(answer.status, answer.body ?? {}, scope);
    if (answer.status !== 401) throw error;
    const why = key ? "The key in use is unknown or was revoked." : "";
    if (key === currentKey() && !(await askForKey(scope, why))) throw error;
  }
}

function usualScope(path, { method = "GET" }) {
  if (path.startsWith("webhooks")) return "admin";
  return method === "GET" ? "read" : "write";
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
  return allows(await scopeInUse(needed), needed) || askForKey(needed);
}

/** Resolves to the scope of the key in use. With no key, it asks for one that has `needed`. */
export function scopeInUse(needed, signal) {
  // If this fails, so does what it is for, which then says why.
  return request("access", { scope: needed, signal }).then(
    ({ body }) => body.scope,
    () => needed,
  );
}

/** A POST that changes nothing, so that a key which only reads is enough. */
export async function workOut(path, json, signal) {
  return (await request(path, { method: "POST", json, signal, scope: "read" })).body;
}

/** Refuses a name that is taken, where a PUT would replace what has it without a word. */
export async function requireFree(path) {
  const isFree = await get(path).then(
    () => false,
    (error) => error.status === 404 || Promise.reject(error),
  );
  if (!isFree) throw new ApiError(409, { detail: "That name is in use. Choose another." });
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
