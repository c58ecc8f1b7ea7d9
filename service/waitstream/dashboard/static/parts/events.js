// For an experiment that events feed: its units, a look-up of one, and what can be declared.

import { get, post } from "../lib/api.js";
import { h, patch } from "../lib/dom.js";
import * as format from "../lib/format.js";
import { card, disclosure, note, table, tag } from "./basics.js";
import { finality } from "./feed.js";
import {
  field,
  fields,
  form,
  numberInput,
  numberOf,
  textInput,
  timeInput,
  timeOf,
} from "./form.js";
import { toast } from "./toast.js";

/** The element, and a function that shows a state in it. The forms are made once. */
export function eventsCard(path) {
  const [counts, declarations] = [h("div", { class: "stack" }), h("div", { class: "stack" })];
  const tools = h("div", { class: "stack controls" }, unitLookUp(path), declarations);
  const element = card("Events", counts, tools);
  element.hidden = true;
  function show(state) {
    element.hidden = !state.events;
    if (!state.events) return;
    patch(counts, unitCounts(state));
    declarations.hidden = state.closed;
    if (!declarations.firstChild) declarations.append(completion(path), splitChange(path, state));
  }
  return [element, show];
}

function unitCounts({ events, config }) {
  const arms = Object.entries(events.arms).map(([arm, units]) => [
    h("bdi", {}, arm),
    ...[units.exposed, units.late, units.in_two_arms].map(format.count),
  ]);
  const metrics = Object.entries(events.metrics).map(([metric, units]) => [
    h("bdi", {}, metric),
    format.count(units.waiting),
    format.dateTime(units.final_through),
  ]);
  const changes = events.allocations.map(({ from, allocation }) => {
    const weights = Object.entries(allocation ?? {}).map((pair) => pair.join(" "));
    return note(`From ${format.dateTime(from)}: ${weights.join(", ") || "no more units enrol"}.`);
  });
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
    changes,
  ];
}

function unitLookUp(path) {
  const unit = textInput("", { required: true });
  const answer = h("div", { class: "stack", "aria-live": "polite" });
  async function lookUp() {
    patch(answer);
    patch(answer, unitStory(await get(`${path}/units/${encodeURIComponent(unit.value.trim())}`)));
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
    event.fields.join(", ") || "nothing",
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
    h("p", {}, values.join(", ")),
    table("The unit's metrics", ["Metric", "Window ends", "Scoring"], metrics, "stacked"),
    table("The unit's events", ["Event", "Time", "Properties", "Counts for"], events, "stacked"),
  ];
}

function completion(path) {
  const through = timeInput({ name: "through", required: true });
  async function complete() {
    await post(`${path}/complete`, { through: timeOf(through) });
    toast("good", `Every window that ends by ${format.dateTime(timeOf(through))} is scored.`);
  }
  const hint = "For exports. An earlier event that comes afterwards will not count.";
  return disclosure(
    "Declare the events complete",
    form(
      ["Score", "Scoring…", "Nothing was declared"],
      complete,
      fields(field("All are sent up to (UTC)", through, hint)),
    ),
  );
}

function splitChange(path, { config }) {
  const from = timeInput({ name: "from", required: true });
  const weights = Object.entries(config.allocation).map(([arm, weight]) => [
    arm,
    numberInput(weight, { required: true, min: 0 }),
  ]);
  async function declare() {
    const given = weights.map(([arm, input]) => [arm, numberOf(input)]);
    const allocation = given.some(([, weight]) => weight) ? Object.fromEntries(given) : null;
    await post(`${path}/allocations`, { from: timeOf(from), allocation });
    toast("good", "The change is declared.");
  }
  return disclosure(
    "Declare a change of the split",
    form(
      ["Declare", "Declaring…", "Nothing was declared"],
      declare,
      fields(
        field("From (UTC)", from, "Declare it before it starts."),
        weights.map(([arm, input]) => field(`Weight of ${arm}`, input)),
      ),
      note("A weight of 0 drops an arm. With all at 0, no more units enrol."),
    ),
  );
}
