// Where a new test's data comes from, and which exposures put a unit in it.

import { get } from "../../lib/api.js";
import { h, patch } from "../../lib/dom.js";
import { message } from "../../parts/basics.js";
import { CONDITIONS_HINT, conditionsIn } from "../../parts/design/conditions.js";
import { namesSeen } from "../../parts/design/field.js";
import {
  durationInput,
  durationOf,
  field,
  fields,
  offer,
  question,
  select,
  suggestingInput,
  textInput,
  textOf,
  timeInput,
  timeOf,
} from "../../parts/form.js";

const FEEDS = [
  ["events", "Events, as they happen"],
  ["exports", "Events, from exported files"],
  ["rows", "A final row for each unit"],
];
const ROW_IDS = [
  ["", "Take them"],
  ["true", "Refuse them"],
];
const COLUMNS = { unit: "units", time: "times", arm: "arms" };
const SOURCE = "source:";

/** `onArms` is given the exposures of each arm, when an experiment that was seen is picked. */
export function feedControls(onArms, onChange) {
  const seen = namesSeen();
  const kind = select(FEEDS);
  const named = (items) => items.map((each) => each.name);
  const [experiment, experiments] = suggestingInput("", () => named(seen.experiments), {
    name: "experiment",
  });
  const [exposure, exposures] = suggestingInput("", () => named(seen.events), {
    placeholder: "exposure",
  });
  const [entry, entries] = suggestingInput("", () => named(seen.events), {
    placeholder: "Any event",
  });
  const [assignedBy, ids] = suggestingInput("unit", () => ["unit", "anonymous_id"], {
    name: "assigned_by",
  });
  const lateness = durationInput("1 hour", { name: "lateness", required: true });
  const [where, start] = [textInput(""), timeInput(null, { name: "from" })];
  const rowIds = select(ROW_IDS, "", { name: "require_ids" });
  const table = question([]);
  const [columns, trouble] = [h("div", { class: "stack tight" }), h("div", { class: "refusal" })];
  const mappings = new Map();
  let tables = [];
  const source = () =>
    kind.value.startsWith(SOURCE) ? kind.value.slice(SOURCE.length) : undefined;
  const hasEvents = () => kind.value !== "rows";

  // A server may have no sources, and then the form offers none.
  get("sources").then(
    ({ items }) =>
      kind.append(
        ...items.map(({ name }) => h("option", { value: SOURCE + name }, `The tables of ${name}`)),
      ),
    () => {},
  );
  kind.oninput = async () => {
    const name = source();
    const read =
      name && (await get(`sources/${encodeURIComponent(name)}/tables`).catch((error) => error));
    if (name !== source()) return;
    tables = read?.items ?? [];
    patch(trouble, read?.message && message(read.message));
    table.replaceChildren(...question(named(tables)).options);
    table.value = "";
    mappings.clear();
    onChange();
  };
  experiment.onchange = () => {
    const arms = !source() && seen.experiments.find((each) => each.name === experiment.value)?.arms;
    if (arms) onArms(arms);
  };

  /** The table of exposures and those that hold these events, each with its columns' controls. */
  function mappingsOf(events) {
    const used = tables.filter(({ name }) => name === table.value || events.includes(name));
    return used.map((own) => {
      const key = JSON.stringify([own.name, own.name === table.value]);
      if (!mappings.has(key)) mappings.set(key, tableMapping(own, own.name === table.value));
      return mappings.get(key);
    });
  }

  const ofSource = (events) => ({
    source: source(),
    tables: source() && Object.fromEntries(mappingsOf(events).map((each) => each.read())),
  });
  const ownExposure = () => {
    const own = { event: textOf(exposure), where: conditionsIn(where.value) };
    return own.event || own.where ? own : undefined;
  };
  return {
    hasEvents,
    /** Only the server's own log has previews. */
    hasLog: () => hasEvents() && !source(),
    fields: [
      field("Data comes as", kind),
      field("Table of exposures", table),
      field("Event that exposes a unit", exposure, "It must say the unit's arm."),
      field(
        "Experiment in the exposures",
        experiment,
        "Pick one that was seen. By default, the short name.",
      ),
      field(
        "Wait for late events",
        lateness,
        "A unit shows in the results this long after its window ends.",
      ),
      [experiments, exposures, entries, ids],
    ],
    more: [
      field("Only exposures with", where, CONDITIONS_HINT),
      field("The id that is randomised", assignedBy, "Or a property, such as account_id."),
      field("Ignore exposures before (UTC)", start),
      field("Rows without an id", rowIds, "With ids, a unit that is sent twice counts once."),
    ],
    entry: field(
      "Plan for the units that do",
      entry,
      "The event at which the test would take them in.",
    ),
    trouble,
    columns,
    events: () =>
      source()
        ? tables.map(({ name, columns }) => ({
            name,
            properties: Object.fromEntries(columns.map((each) => [each.name])),
          }))
        : seen.events,
    /** The units that a metric is previewed on. */
    population: () => ({
      exposure: textOf(entry) ? { event: textOf(entry) } : ownExposure(),
      assigned_by: textOf(assignedBy),
    }),
    refresh(events) {
      for (const control of [experiment, where, assignedBy, start]) offer(control, hasEvents());
      for (const control of [exposure, entry]) offer(control, hasEvents() && !source());
      offer(lateness, hasEvents() && kind.value !== "exports");
      offer(rowIds, !hasEvents());
      offer(table, Boolean(source()));
      const wanted = mappingsOf(events).map((each) => each.element);
      if (
        wanted.length !== columns.children.length ||
        wanted.some((each) => !columns.contains(each))
      )
        columns.replaceChildren(...wanted);
    },
    read(eventFields, events) {
      if (!hasEvents()) return { require_ids: textOf(rowIds) && true };
      return {
        events: {
          ...ofSource(events),
          fields: eventFields,
          experiment: textOf(experiment),
          exposure: ownExposure(),
          assigned_by: textOf(assignedBy),
          lateness: durationOf(lateness) ?? null,
          from: timeOf(start),
        },
      };
    },
  };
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
    element: fields(
      controls.map(([role, control]) => field(`Column of ${COLUMNS[role]} in ${name}`, control)),
    ),
    read: () => [
      name,
      Object.fromEntries(controls.map(([role, control]) => [role, textOf(control)])),
    ],
  };
}
