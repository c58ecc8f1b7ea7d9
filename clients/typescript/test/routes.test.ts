// Every route has a call, and those of notices, webhooks and the server itself work.
import assert from "node:assert/strict";
import { test } from "node:test";
import { Client, NotFound } from "waitstream-client";
import { direct, serverUrl } from "./support.js";

const OTHER_TOOLS_ROUTES = ["/v1/batch", "/batch/", "/i/v1/analytics/events"];
const NO_REQUESTS = ["constructor", "recorder", "path", "items"];
const ARGUMENTS = [["1"], ["1", "1"], ["1", "1", "png"], ["1", [{}]], [[{}]]];

function methodsOf(resource: object): string[] {
  const parent = Object.getPrototypeOf(resource);
  if (parent === Object.prototype) return [];
  return [...Object.getOwnPropertyNames(parent), ...methodsOf(parent)];
}

async function all<T>(items: AsyncIterable<T>): Promise<T[]> {
  const found = [];
  for await (const item of items) found.push(item);
  return found;
}

test("every route has a call", async () => {
  const called: string[] = [];
  const refuse: typeof fetch = async (url, request) => {
    called.push(`${request?.method?.toLowerCase()} ${new URL(String(url)).pathname}`);
    return new Response("", { status: 418 });
  };
  const client = new Client(serverUrl, { fetch: refuse });
  for (const resource of [client, ...Object.values(client)]) {
    for (const name of methodsOf(resource).filter((name) => !NO_REQUESTS.includes(name))) {
      for (const given of ARGUMENTS) {
        const call = async () => all(await resource[name](...given));
        await call().catch(() => {});
      }
    }
  }
  const { paths }: any = await (await fetch(`${serverUrl}/openapi.json`)).json();
  const routes = Object.keys(paths)
    .filter((path) => !OTHER_TOOLS_ROUTES.includes(path))
    .flatMap((path) => Object.keys(paths[path]).map((method) => `${method} ${path}`));
  const isCalled = (route: string) => {
    const pattern = new RegExp(`^${route.replace(/\{\w+\}/g, "[^/]+")}$`);
    return called.some((call) => pattern.test(call));
  };
  assert.deepEqual(
    routes.filter((route) => !isCalled(route)),
    [],
  );
});

test("notices are read from where one left off", async () => {
  const id = crypto.randomUUID();
  await direct.streams.create(id);
  await direct.streams.close(id);
  const notices = await all(direct.notices.list());
  const own = notices.find(({ data }) => data.id === id) ?? assert.fail();
  assert.deepEqual((await direct.notices.list({ after: own.id - 1 }).next()).value, own);
});

test("the server itself", async () => {
  assert.deepEqual(await direct.health(), { status: "ok" });
  assert.deepEqual(await direct.access(), { scope: "admin" });
  assert.match(await direct.metrics(), /waitstream_requests_total/);
  const { columns } = await direct.preview([{ arm: "a", spend: 1 }]);
  assert.deepEqual(
    columns.map(({ name }) => name),
    ["arm", "spend"],
  );
  assert.deepEqual(await all(direct.webhooks.list()), []);
  await assert.rejects(direct.webhooks.get("none"), NotFound);
  await assert.rejects(direct.webhooks.put("inner", { url: serverUrl }), /loopback/);
});
