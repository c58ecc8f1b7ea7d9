// For an experiment that events feed: its units, and a look-up of one.

import { get, queryOf } from "../../lib/api.js";
import { h, patch } from "../../lib/dom.js";
import * as format from "../../lib/format.js";
import { disclosure, message, note, table, tag } from "../../parts/basics.js";
import { finality } from "../../parts/feed.js";
import { field, fields, form, textInput } from "../../parts/form.js";

export function unitCounts({ events, config }) {
  const arms = Object.entries(events.arms).map(([arm, units]) => [
    h("bdi", {}, arm),
    ...[units.exposed, units.late, units.in_two_arms].map(format.count),
  ]);
  const metrics = Object.entries(events.metrics).map(([metric, units]) => [
    h("bdi", {}, metric),
    format.count(units.waiting),
    format.dateTime(units.final_through),
  ]);
  return [
    h(
      "div",
      { class: "pair" },
      table("Units", ["Arm", "#Exposed", "#Late", "#In two arms"], arms),
      table("Waiting", ["Metric", "#Units waiting", "Scored if exposed by"], metrics),
    ),
    note(
      finality(config.events),
      events.last_event_at && ` The latest event is from ${format.dateTime(events.last_event_at)}.`,
      events.late_events > 0 &&
        ` Too late to count: ${format.counted(events.late_events, "event")}.`,
    ),
  ];
}

export function unitLookUp(path) {
  const unit = textInput("", { required: true });
  const answer = h("div", { class: "stack", "aria-live": "polite" });
  async function lookUp() {
    patch(answer);
    patch(answer, unitStory(await get(`${path}/units?${queryOf({ unit: unit.value.trim() })}`)));
  }
  const labels = ["Look up", "Looking…", "The unit cannot be shown"];
  return disclosure(
    "Look up a unit",
    form(labels, lookUp, fields(field("Unit's id", unit))),
    answer,
  );
}

function unitStory(unit) {
  const standing = ({ scored, scored_at, due_at }) => {
    if (scored) return scored_at ? `Scored ${format.dateTime(scored_at)}` : "Scored";
    if (unit.left_out) return "Never";
    return due_at ? `Due ${format.dateTime(due_at)}` : "Waits for the events to be complete";
  };
  const metrics = Object.entries(unit.metrics).map(([name, metric]) => [
    name,
    format.dateTime(metric.window_ends),
    standing(metric),
  ]);
  const events = unit.events.map((event) => [
    event.event,
    format.dateTime(event.time),
    Object.entries(event.properties)
      .map((pair) => pair.join(": "))
      .join(", ") || format.NONE,
    [
      event.fields.join(", ") || "nothing",
      event.missed.map((miss) => note(`${miss.field}: ${miss.message}`)),
    ],
  ]);
  const values = Object.entries(unit.fields).map(([name, value]) => `${name} = ${value}`);
  return [
    h(
      "p",
      { class: "row" },
      `${unit.unit} was exposed to ${unit.arm} on ${format.dateTime(unit.exposed_at)}.`,
      [unit.left_out && tag("Left out"), unit.in_two_arms && tag("In two arms")],
      unit.late && tag("Late"),
    ),
    unit.reason && message(unit.reason.message),
    h("p", {}, values.join(", ")),
    table("The unit's metrics", ["Metric", "Window ends", "Scoring"], metrics, "stacked"),
    table("The unit's events", ["Event", "Time", "Properties", "Counts for"], events, "stacked"),
  ];
}
