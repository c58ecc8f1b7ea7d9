// A source's tables, as a new test reads them.

import { get, post } from "../../lib/api.js";
import { h, patch } from "../../lib/dom.js";
import { callout, message } from "../../parts/basics.js";
import { field, fields, offer, question, select, textOf } from "../../parts/form.js";

const COLUMNS = { unit: "units", time: "times", arm: "arms" };
const NO_ARMS = "No exposures were found in that table. Choose its column of arms.";

/** `onSeen` runs when the tables, or the events and experiments that they hold, have come. */
export function sourceControls(onSeen) {
  const [exposures, others] = [question([]), select([])];
  const [own, rest] = [h("div", { class: "stack tight" }), h("div", { class: "stack tight" })];
  const trouble = h("div", { "aria-live": "polite" });
  const mappings = new Map();
  let [source, tables, seen, asked] = [undefined, [], null, undefined];
  const path = () => `sources/${encodeURIComponent(source)}`;
  const warn = (text) => patch(trouble, text && callout("caution", null, message(text)));

  async function choose(name) {
    [source, tables] = [name, []];
    mappings.clear();
    const answer = name && (await get(`${path()}/tables`).catch((error) => error));
    if (name !== source) return;
    tables = answer?.items ?? [];
    const names = tables.map((each) => each.name);
    exposures.replaceChildren(...question(names).options);
    others.replaceChildren(...select([["", "A table for each event"], ...names]).options);
    exposures.value = others.value = "";
    onSeen();
    warn(answer?.message);
  }

  /** The chosen tables and those that are named as these events, each with its columns' controls. */
  function mappingsOf(events = []) {
    const wanted = [exposures.value, others.value, ...events];
    return tables
      .filter(({ name }) => wanted.includes(name))
      .map((table) => {
        const holdsExposures = table.name === exposures.value;
        const key = JSON.stringify([table.name, holdsExposures]);
        if (!mappings.has(key)) mappings.set(key, tableMapping(table, holdsExposures));
        return mappings.get(key);
      });
  }

  const read = (events) => Object.fromEntries(mappingsOf(events).map((each) => each.read()));

  /** Ask what the chosen tables hold, unless that is known. */
  async function survey() {
    const body = tables.length && exposures.value ? JSON.stringify({ tables: read() }) : undefined;
    if (body === asked) return;
    [asked, seen] = [body, null];
    warn(null);
    if (!body) return;
    const answer = await post(`${path()}/names`, body).catch((error) => error);
    if (body !== asked) return;
    seen = answer.experiments ? answer : null;
    warn(answer.message ?? (!answer.experiments.length && NO_ARMS));
    onSeen();
  }

  /** Replacing a control that is there already would drop its focus. */
  function place(parent, shown) {
    const wanted = shown.map((each) => each.element);
    if (wanted.length !== parent.children.length || wanted.some((each) => !parent.contains(each)))
      parent.replaceChildren(...wanted);
  }

  return {
    choose,
    read,
    fields: [field("Table of exposures", exposures), field("Other events are in", others)],
    ownColumns: [own, trouble],
    otherColumns: rest,
    experiments: () => seen?.experiments ?? [],
    events: () => [
      ...tables.map(({ name, columns }) => ({ name, properties: columnsOf(columns) })),
      ...(seen?.events ?? [])
        .filter(({ name }) => !tables.some((table) => table.name === name))
        .map(({ name }) => ({
          name,
          properties: columnsOf(mappingsOf().flatMap((each) => each.columns)),
        })),
    ],
    refresh(events) {
      for (const control of [exposures, others]) offer(control, Boolean(source));
      const chosen = mappingsOf();
      place(own, chosen);
      place(
        rest,
        mappingsOf(events).filter((each) => !chosen.includes(each)),
      );
      survey();
    },
  };
}

function columnsOf(columns) {
  return Object.fromEntries(columns.map(({ name }) => [name, null]));
}

/** Which of a table's columns holds what. The server finds those that have a usual name. */
function tableMapping({ name, columns }, holdsExposures) {
  const choices = [["", "Find it"], ...columns.map((each) => each.name)];
  const roles = Object.keys(COLUMNS).filter((role) => holdsExposures || role !== "arm");
  const controls = roles.map((role) => [
    role,
    select(choices, "", { name: `tables.${name}.${role}` }),
  ]);
  return {
    columns,
    element: fields(
      controls.map(([role, control]) => field(`Column of ${COLUMNS[role]} in ${name}`, control)),
    ),
    read: () => [
      name,
      Object.fromEntries(controls.map(([role, control]) => [role, textOf(control)])),
    ],
  };
}
