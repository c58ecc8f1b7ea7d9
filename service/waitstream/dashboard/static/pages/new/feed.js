// Where a new test's data comes from, and which exposures put a unit in it.

import { get } from "../../lib/api.js";
import { h } from "../../lib/dom.js";
import { CONDITIONS_HINT, conditionsIn } from "../../parts/design/conditions.js";
import { namesSeen } from "../../parts/design/field.js";
import {
  durationInput,
  durationOf,
  field,
  offer,
  select,
  suggestingInput,
  textInput,
  textOf,
  timeInput,
  timeOf,
} from "../../parts/form.js";
import { sourceControls } from "./source.js";

const FEEDS = [
  ["events", "Events, as they happen"],
  ["exports", "Events, from exported files"],
  ["rows", "A final row for each unit"],
];
const ROW_IDS = [
  ["", "Take them"],
  ["true", "Refuse them"],
];
const SOURCE = "source:";

/** `onArms` is given the exposures of each arm, when an experiment that was seen is picked. */
export function feedControls(onArms, onChange) {
  const [log, tables] = [namesSeen(), sourceControls(takeSurvey)];
  const seenEvents = () => (source() ? tables.events() : log.events);
  const seenExperiments = () => (source() ? tables.experiments() : log.experiments);
  const pickedExperiment = () => seenExperiments().find(({ name }) => name === experiment.value);
  const kind = select(FEEDS);
  const named = (items) => items.map((each) => each.name);
  const [experiment, experiments] = suggestingInput("", () => named(seenExperiments()), {
    name: "experiment",
  });
  const [exposure, exposures] = suggestingInput("", () => named(seenEvents()), {
    placeholder: "exposure",
  });
  const [entry, entries] = suggestingInput("", () => named(log.events), {
    placeholder: "Its exposure, or any event",
  });
  const [assignedBy, ids] = suggestingInput("unit", () => ["unit", "anonymous_id"], {
    name: "assigned_by",
  });
  const lateness = durationInput("1 hour", { name: "lateness", required: true });
  const [where, start] = [textInput(""), timeInput(null, { name: "from" })];
  const rowIds = select(ROW_IDS, "", { name: "require_ids" });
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
  kind.oninput = () => tables.choose(source());
  experiment.onchange = () => pickedExperiment() && onArms(pickedExperiment().arms);

  /** Where a table holds one experiment, or names none, there is nothing to pick. */
  function takeSurvey() {
    const [only, another] = tables.experiments();
    if (only && !another && !experiment.value) experiment.value = only.name;
    if (source()) experiment.onchange();
    onChange();
  }

  const ofSource = (events) => source() && { source: source(), tables: tables.read(events) };
  const ownExposure = () => {
    const own = { event: textOf(exposure), where: conditionsIn(where.value) };
    return own.event || own.where ? own : undefined;
  };
  return {
    hasEvents,
    fields: [
      field("Data comes as", kind),
      tables.fields,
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
    ownColumns: tables.ownColumns,
    otherColumns: tables.otherColumns,
    events: seenEvents,
    /** The units on which to preview a metric of these events. A source is not asked in vain. */
    population(events) {
      const isKnown = (event) => named(seenEvents()).includes(event);
      if (source() && !(tables.experiments().length && events.every(isKnown))) return null;
      const own = textOf(entry)
        ? { exposure: { event: textOf(entry) } }
        : { exposure: ownExposure(), experiment: pickedExperiment()?.name || undefined };
      return { ...own, ...ofSource(events), assigned_by: textOf(assignedBy) };
    },
    refresh(events) {
      for (const control of [experiment, exposure, where, assignedBy, start])
        offer(control, hasEvents());
      offer(entry, hasEvents() && !source());
      offer(lateness, hasEvents() && kind.value !== "exports");
      offer(rowIds, !hasEvents());
      tables.refresh(events);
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
