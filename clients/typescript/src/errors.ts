import type { RecorderCounts } from "./reports.js";
import type { Schemas } from "./types.js";

/** Base of every error that this package throws. */
export class WaitstreamError extends Error {
  override name = this.constructor.name;
}

/** The call cannot be made as it is written. */
export class UsageError extends WaitstreamError {}

/** A request failed, after any retries. */
export class RequestError extends WaitstreamError {
  /** True if the server may have made the change all the same, as when its answer was lost. */
  maybeApplied = false;
  /** Pass it to the same call again, and the change is made at most once. */
  idempotencyKey: string | undefined;
  /** The message, without the advice that goes with `maybeApplied`. */
  readonly detail = this.message;
}

/** No whole answer came, or none in time. */
export class ConnectionFailed extends RequestError {}

/** The answer is not one of waitstream's. */
export class UnexpectedAnswer extends RequestError {}

/** The server answered with an error. Its message is the server's explanation. */
export class ApiError extends RequestError {
  constructor(
    detail: string,
    readonly status: number,
    /** For programs, such as `closed`. Undefined if the answer came from a proxy. */
    readonly code?: string,
    /** Each field or row at fault, up to a hundred. */
    readonly errors: Schemas["ProblemItem"][] = [],
    readonly retryAfterMs?: number,
  ) {
    super(detail);
  }
}

/** 400, 413 or 422: the input was refused. */
export class InvalidRequest extends ApiError {}

/** 401 or 403: the API key is missing or wrong, or may not do this. */
export class NotAllowed extends ApiError {}

/** 404. */
export class NotFound extends ApiError {}

/** 409: the id has another configuration, or is closed. */
export class Conflict extends ApiError {}

/** 408, 429 or 5xx: the server is busy, down or at fault. */
export class Unavailable extends ApiError {}

/** What was waited for did not come. `state` is the last one seen, if any. */
export class WaitError extends WaitstreamError {
  constructor(
    message: string,
    readonly state: unknown,
  ) {
    super(message);
  }
}

/** The time ran out. */
export class WaitTimeout extends WaitError {}

/** The test was closed first. */
export class ClosedWithoutDecision extends WaitError {}

/** The arms' sizes contradict the declared split, so no decision can be trusted. */
export class SplitAlarm extends WaitError {}

/** The job failed or was cancelled. */
export class SimulationFailed extends WaitError {}

/** A recorder closed with rows undelivered that no `onUndelivered` function had taken. */
export class DeliveryError extends WaitstreamError {
  constructor(
    message: string,
    readonly counts: RecorderCounts,
  ) {
    super(message);
  }
}
