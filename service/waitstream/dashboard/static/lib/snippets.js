// Commands to copy, which send a test what it needs.

import { apiAddress } from "./api.js";
import { rowFields } from "./fields.js";
import { currentKey } from "./key.js";

/** Users' names are in the body, which is quoted so that the shell reads nothing in it. */
export function curl(path, records, method = "POST") {
  const key = currentKey() ? ' -H "Authorization: Bearer $WAITSTREAM_API_KEY"' : "";
  const body = Array.isArray(records)
    ? `[\n${records.map((record) => `  ${JSON.stringify(record)}`).join(",\n")}]`
    : JSON.stringify(records);
  return `curl -X ${method} ${apiAddress(path)}${key} -d '${body.replaceAll("'", "'\\''")}'`;
}

export function snippetFor(path, { config, events }) {
  const control = config.control ?? config.test.control;
  const segments = Object.entries(config.segments ?? {}).map(([name, [first]]) => [name, first]);
  const assigned = { arm: control, ...Object.fromEntries(segments) };
  if (!events) {
    const known = new Map(Object.entries({ ...assigned, fired: [] }));
    const row = rowFields(config).map((name) => [name, known.get(name) ?? 1]);
    return curl(`${path}/observations`, [{ id: "u1", ...Object.fromEntries(row) }]);
  }
  const unit = { [config.events.assigned_by]: "u1" };
  const { exposure } = config.events;
  const outcomes = Map.groupBy(
    Object.values(config.events.fields).filter(({ event }) => event),
    ({ event }) => event,
  );
  return curl("events", [
    {
      ...unit,
      event: exposure.event,
      experiment: events.experiment,
      ...assigned,
      ...propertiesOf([exposure]),
    },
    ...[...outcomes].map(([event, fields]) => ({ ...unit, event, ...propertiesOf(fields) })),
  ]);
}

function propertiesOf(fields) {
  const pairs = fields.flatMap(({ property, where }) => [
    ...Object.entries(where ?? {})
      .filter(([, rule]) => rule.constructor !== Object)
      .map(([name, values]) => [name, [values].flat()[0]]),
    ...(property ? [[property, 1]] : []),
  ]);
  return pairs.length ? { properties: Object.fromEntries(pairs) } : {};
}
