// tests/clients/test_typescript.py runs these tests, and gives them a real server.
import assert from "node:assert/strict";
import { once } from "node:events";
import { createServer, type IncomingHttpHeaders, type ServerResponse } from "node:http";
import type { AddressInfo } from "node:net";
import { buffer } from "node:stream/consumers";
import type { TestContext } from "node:test";
import { setTimeout as sleep } from "node:timers/promises";
import { Client, type ClientOptions } from "waitstream-client";

export const serverUrl = process.env.TEST_SERVER_URL ?? assert.fail("Run these through pytest.");
export const direct = new Client(serverUrl);
export const EXPERIMENT = { metrics: [{ name: "value" }, { name: "noise" }] };
export const QUICK_STUDY = { study: "e_power", params: { paths: 20 } } as const;

export interface Seen {
  method: string;
  path: string;
  headers: IncomingHttpHeaders;
  body: Buffer;
  at: number;
  out: ServerResponse;
}
export type Fault = (request: Seen) => unknown;

async function forward({ method, path, headers, body }: Seen) {
  const kept = Object.entries(headers).filter(([name]) => /^(content-t|i[df]|prefer)/.test(name));
  const request = { method, headers: kept as [string, string][], body: body.length ? body : null };
  const response = await fetch(serverUrl + path, request);
  const etag = response.headers.get("etag");
  const bytes = Buffer.from(await response.arrayBuffer());
  return { status: response.status, headers: etag ? { etag } : {}, bytes };
}

export const relay: Fault = async (request) => {
  const { status, headers, bytes } = await forward(request);
  request.out.writeHead(status, headers).end(bytes);
};

/** The server commits, and its answer never arrives. */
export const drop: Fault = (request) => forward(request).then(() => request.out.destroy());

/** The server commits, and half of its answer arrives. */
export const cut: Fault = async (request) => {
  const { status, bytes } = await forward(request);
  request.out.writeHead(status, { "content-length": bytes.length });
  request.out.write(bytes.subarray(0, bytes.length >> 1), () => request.out.destroy());
};

/** The server commits, and a gateway that did not wait for it answers. */
export const gatewayTimeout: Fault = (request) => forward(request).then(() => answer(504)(request));

/** The server commits, and the connection stays silent. */
export const hang: Fault = forward;

/** The server never sees the request. */
export function answer(status: number, body: unknown = "", headers = {}): Fault {
  const text = typeof body === "string" ? body : JSON.stringify(body);
  return ({ out }) => out.writeHead(status, headers).end(text);
}

export function problem(status: number, code: string): Fault {
  return answer(status, { code, detail: `It is ${code}.`, errors: [] });
}

export function after(action: () => Promise<unknown>): Fault {
  return (request) => action().then(() => relay(request));
}

/** A new stream, and a client behind a proxy that gives each request the next fault. */
export async function setUp(t: TestContext, options: ClientOptions = {}) {
  const faults: Fault[] = [];
  const seen: Seen[] = [];
  const proxy = createServer(async (incoming, out) => {
    const { method = "", url: path = "", headers } = incoming;
    const body = await buffer(incoming).catch(() => undefined);
    if (!body) return;
    const request = { method, path, headers, body, at: performance.now(), out };
    seen.push(request);
    await (faults.shift() ?? relay)(request);
  });
  await once(proxy.listen(0, "127.0.0.1"), "listening");
  const url = `http://127.0.0.1:${(proxy.address() as AddressInfo).port}`;
  const stop = () => proxy.close().closeAllConnections();
  t.after(stop);
  const { id } = await direct.streams.create(newId());
  return {
    ...{ id, url, seen, stop, client: new Client(url, options) },
    next: (...planned: Fault[]) => void (seen.splice(0), faults.push(...planned)),
    keys: () => seen.map(({ headers }) => headers["idempotency-key"]),
    stored: async (field = "value") =>
      (await all(direct.streams.observations(id))).map((row) => row[field]),
  };
}

export async function newExperiment() {
  const revenue = {
    event: "purchase",
    aggregate: "sum",
    property: "revenue",
    window: "1d",
  } as const;
  const events = { lateness: null, fields: { revenue } };
  return (await direct.experiments.create(newId(), { metrics: [{ name: "revenue" }], events })).id;
}

export const newId = () => `t${crypto.randomUUID()}`;
export const range = (count: number, start = 0) =>
  Array.from({ length: count }, (_, n) => start + n);

/** Sorted by outcome, which the server would shuffle unless told not to. */
export const numbered = (count: number, start = 0) =>
  range(count, start).map((value) => ({ arm: value % 2 ? "treatment" : "control", value }));

/** Control converts a third of the time and treatment two thirds. `noise` is alike in both. */
export const winning = (count: number) =>
  numbered(count).map(({ arm, value: n }) => {
    const value = (n % 3 === 0) === (arm === "control");
    return { arm, value, noise: (n >> 1) % 7 };
  });

export async function all<T>(items: AsyncIterable<T>): Promise<T[]> {
  const found = [];
  for await (const item of items) found.push(item);
  return found;
}

export async function eventually(condition: () => unknown): Promise<void> {
  const deadline = performance.now() + 60_000;
  while (!(await condition())) {
    assert.ok(performance.now() < deadline, "it never happened");
    await sleep(10);
  }
}

export function failure(pending: Promise<unknown>): Promise<any> {
  return pending.then(
    () => assert.fail("it did not fail"),
    (error) => error,
  );
}
