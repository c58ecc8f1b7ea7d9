// Raw events: exposures and outcomes, which the server turns into experiments' rows.
import type { AddOptions } from "./analyses.js";
import { jsonCall, segment, uploadCall } from "./calls.js";
import { encodeObservations } from "./json.js";
import { type BufferOptions, Recorder } from "./recorder.js";
import type { Cell, Fields, Id, Observations, Row } from "./rows.js";
import type { Transport } from "./transport.js";
import type { Schemas } from "./types.js";
import { poll } from "./waiting.js";

const PATH = "/v1/events";

/** One that is undefined is left out. */
export type Properties = { readonly [name: string]: Cell | undefined };

export interface EventOptions {
  /** In place of the unit, or beside it to link the two. */
  anonymousId?: Id | undefined;
  /** By default a new UUID. */
  id?: Id | undefined;
  /** By default now. */
  time?: Date | string | undefined;
}

/**
 * A `Recorder` of events. An event gets its id and its time when it is recorded, so neither a retry
 * nor an outage changes what it counts for.
 */
export class EventRecorder extends Recorder {
  /** Record that the unit saw this arm. False if the buffer is full. */
  exposure(
    unit: Id | null | undefined,
    experiment: string,
    arm: string,
    properties: Properties = {},
    options: EventOptions = {},
  ): boolean {
    return this.record({ ...eventOf(unit, "exposure", properties, options), experiment, arm });
  }

  /** Record that the unit did something, such as `purchase`. False if the buffer is full. */
  track(
    unit: Id | null | undefined,
    event: string,
    properties: Properties = {},
    options: EventOptions = {},
  ): boolean {
    return this.record(eventOf(unit, event, properties, options));
  }

  /** Record an event in the API's own form, such as one that was undelivered. */
  override record<R extends Fields<R>>(event: Row | R): boolean {
    const { id, time } = event as Row;
    return super.record<Row>({ ...event, id: id ?? crypto.randomUUID(), time: time ?? new Date() });
  }
}

function eventOf(
  unit: Id | null | undefined,
  event: string,
  properties: Properties,
  { anonymousId, id, time }: EventOptions,
): Row {
  const given = Object.entries(properties).filter(([, value]) => value !== undefined);
  return {
    ...{ event, unit: unit ?? null, anonymous_id: anonymousId ?? null },
    ...{ id: id ?? null, time: time ?? null, properties: Object.fromEntries(given) as Row },
  };
}

/** Events belong to the server, and serve every experiment that has `events`. */
export class Events {
  constructor(
    private readonly transport: Transport,
    private readonly recorders: Set<Recorder>,
  ) {}

  /** Store events, all or none. They count once, however often this is retried. */
  async add<R extends Fields<R>>(
    data: Observations | Observations<R>,
    { idempotencyKey, ...query }: AddOptions = {},
  ): Promise<Schemas["EventReceipt"]> {
    return this.transport.json(uploadCall(PATH, encodeObservations(data), query, idempotencyKey));
  }

  /**
   * As `add`, and delete all other events of each name from its first time here to its last. It is
   * one change, and needs an admin key.
   */
  async replace<R extends Fields<R>>(
    data: Observations | Observations<R>,
    query: Omit<AddOptions, "idempotencyKey"> = {},
  ): Promise<Schemas["ReplacementReceipt"]> {
    const body = encodeObservations(data);
    return this.transport.json(uploadCall(`${PATH}/replacements`, body, query, undefined));
  }

  /** Delete events by their `ids`, or by `event`, `from` and `to`. It needs an admin key. */
  async delete(which: Partial<Schemas["DeletionRequest"]>): Promise<Schemas["Deletion"]> {
    return this.transport.json(jsonCall("POST", `${PATH}/deletions`, which, "events"));
  }

  /** The events and experiments that the server has seen. */
  async names(): Promise<Schemas["EventNames"]> {
    return this.transport.json({ method: "GET", path: `${PATH}/names`, expect: "events" });
  }

  /** Remove these units from everything, and wait until that is done. It needs an admin key. */
  async erase(units: readonly Id[]): Promise<Schemas["Erasure"]> {
    const call = jsonCall("POST", "/v1/erasures", { units }, "units");
    const erasure = await this.transport.json<Schemas["Erasure"]>(call);
    const hasEnded = ({ status }: Schemas["Erasure"]) => status !== "running";
    if (hasEnded(erasure)) return erasure;
    return poll(this.transport, `/v1/erasures/${segment(erasure.id)}`, hasEnded, {});
  }

  /** How an erasure stands. */
  async erasure(id: string): Promise<Schemas["Erasure"]> {
    const path = `/v1/erasures/${segment(id)}`;
    return this.transport.json({ method: "GET", path, expect: "units" });
  }

  /** A buffer with `exposure` and `track`, which sends events in the background. */
  recorder(options: BufferOptions = {}): EventRecorder {
    return new EventRecorder(this.transport, PATH, { ...options }, this.recorders);
  }
}
