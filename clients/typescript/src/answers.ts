// Reading an answer as a result or as an error.
import * as errors from "./errors.js";
import { isObject } from "./json.js";

export interface Answer {
  status: number;
  headers: Headers;
  bytes: Uint8Array;
  json: any;
}

const LONGEST_RETRY_AFTER_MS = 86_400_000;
const KINDS: Record<number, typeof errors.ApiError> = {
  400: errors.InvalidRequest,
  401: errors.NotAllowed,
  403: errors.NotAllowed,
  404: errors.NotFound,
  408: errors.Unavailable,
  409: errors.Conflict,
  413: errors.InvalidRequest,
  422: errors.InvalidRequest,
  429: errors.Unavailable,
};

export async function readAnswer(response: Response, wantsJson: boolean): Promise<Answer> {
  const bytes = new Uint8Array(await response.arrayBuffer());
  const json = wantsJson || !response.ok ? parsed(bytes) : undefined;
  return { status: response.status, headers: response.headers, bytes, json };
}

function parsed(bytes: Uint8Array): unknown {
  try {
    return JSON.parse(new TextDecoder().decode(bytes));
  } catch {
    return undefined;
  }
}

/** What is wrong with the answer, if anything. */
export function errorOf(answer: Answer, request: string, expect?: string) {
  const { status, headers, json } = answer;
  if (status === 304) return undefined;
  if (status < 300) {
    if (!expect || (isObject(json) && expect in json)) return undefined;
    return new errors.UnexpectedAnswer(
      `The answer to ${request} is not waitstream's. Check the URL.`,
    );
  }
  const Kind = KINDS[status] ?? (status >= 500 ? errors.Unavailable : errors.ApiError);
  const wait = retryAfterMs(headers.get("Retry-After") ?? "");
  if (typeof json?.detail === "string" && typeof json.code === "string") {
    const problems = Array.isArray(json.errors) ? json.errors.filter(isObject) : [];
    return new Kind(json.detail, status, json.code, problems, wait);
  }
  const location = headers.get("Location");
  const start = new TextDecoder().decode(answer.bytes.subarray(0, 200)).replace(/\s+/g, " ");
  const more = location
    ? ` It points to ${location}; give the client the server's own URL.`
    : start && ` The answer starts '${start}'.`;
  return new Kind(`${request} got ${status}.${more}`, status, undefined, [], wait);
}

/** The wait that a Retry-After header asks for, in seconds or as a date. */
function retryAfterMs(text: string): number | undefined {
  const ms = /^[\d.]+$/.test(text) ? Number(text) * 1000 : Date.parse(text) - Date.now();
  return Number.isNaN(ms) ? undefined : Math.min(Math.max(0, ms), LONGEST_RETRY_AFTER_MS);
}
