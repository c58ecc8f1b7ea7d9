// One number for each unit, made from its events.

import { get } from "../../lib/api.js";
import {
  durationInput,
  durationOf,
  field,
  offer,
  select,
  suggestingInput,
  textInput,
  textOf,
} from "../form.js";
import { CONDITIONS_HINT, conditionsIn, conditionsText } from "./conditions.js";

const AGGREGATES = {
  any: "Whether it happened",
  count: "How often",
  days: "On how many days",
  sum: "The sum of a property",
  mean: "The mean of a property",
  max: "The largest of a property",
  min: "The least of a property",
  first: "The first of a property",
  last: "The last of a property",
  distinct: "The different values of a property",
};
const WITHOUT_PROPERTY = ["any", "count", "days"];

/** The names in the log. They are only suggestions, so they are empty until they come, if ever. */
export function namesSeen() {
  const seen = { events: [], experiments: [] };
  get("events/names").then(
    (names) => Object.assign(seen, names),
    () => {},
  );
  return seen;
}

/** `events()` gives those to suggest, each with its `properties`. `own` is the field to start from. */
export function fieldControls(events, own = { aggregate: "any", window: "7 days" }) {
  const names = () => events().map((each) => each.name);
  const [event, eventList] = suggestingInput(own.event, names, { name: "event", required: true });
  const known = () =>
    Object.keys(events().find((each) => each.name === event.value)?.properties ?? {});
  const [property, properties] = suggestingInput(own.property, known, {
    name: "property",
    required: true,
  });
  const aggregate = select(Object.entries(AGGREGATES), own.aggregate, { name: "aggregate" });
  const span = own.lookback ? "lookback" : "window";
  const length = durationInput(own[span], { name: span, required: true });
  const delay = durationInput(own.delay, { name: "delay" });
  const where = textInput(conditionsText(own.where), { name: "where" });
  const oncePer = textInput(own.once_per, { name: "once_per" });
  const parts = {
    fields: [
      field("Event", event, "Pick one that was seen, or type it."),
      field("Measure", aggregate),
      field("Property", property),
      field("Window", length, `${own.lookback ? "Before" : "From"} a unit's first exposure.`),
      [eventList, properties],
    ],
    more: [
      field("Only events with", where, CONDITIONS_HINT),
      field("Delay", delay, "From the exposure to the window's start."),
      field("Count once for each", oncePer, "A property, such as order_id."),
    ],
  };
  function show(isOffered = true) {
    for (const control of [event, aggregate, length, where, oncePer]) offer(control, isOffered);
    offer(delay, isOffered && !own.lookback);
    offer(property, isOffered && !WITHOUT_PROPERTY.includes(aggregate.value));
  }
  aggregate.oninput = () => show();
  show();
  const read = () => ({
    ...own,
    event: textOf(event),
    aggregate: aggregate.value,
    property: textOf(property),
    [span]: durationOf(length),
    delay: durationOf(delay),
    // A value that holds a comma would not come through its text.
    where: where.value === where.defaultValue ? own.where : conditionsIn(where.value),
    once_per: textOf(oncePer),
  });
  return { ...parts, show, read, isRate: () => aggregate.value === "any" };
}

/** A new metric's own field, with one to adjust by and one to divide by if they are asked for. */
export function definitionControls(events) {
  const main = fieldControls(events);
  const lookback = durationInput("", { name: "lookback" });
  const [per, pers] = suggestingInput("", () => events().map((each) => each.name));
  function read(name) {
    const own = main.read();
    const { window, delay, ...taken } = own;
    const before = durationOf(lookback) && [
      `${name}_before`,
      { ...taken, lookback: durationOf(lookback) },
    ];
    const below = textOf(per) && [
      `${name}_per`,
      { event: textOf(per), aggregate: "count", window, delay },
    ];
    const fields = Object.fromEntries([[name, own], before, below].filter(Boolean));
    return { value: name, covariate: before?.[0], denominator: below?.[0], fields };
  }
  return {
    read,
    fields: main.fields,
    more: [
      main.more,
      field("Adjust by the time before", lookback, "Such as 14 days. It takes out noise."),
      field("Divide by the count of", per, "Another event, such as visit."),
      pers,
    ],
    isRate: () => main.isRate() && !textOf(per),
    show(isOffered) {
      main.show(isOffered);
      for (const control of [lookback, per]) offer(control, isOffered);
    },
  };
}

/** The name of the field that holds a saved metric's value. */
export function mainField({ name, definition: { value, fields, ...own } }) {
  const names = Object.keys(fields);
  return value ?? (names.length === 1 ? names[0] : (own.name ?? name));
}

export function isSavedRate(saved) {
  const { fields, denominator, above } = saved.definition;
  return above != null || (!denominator && fields[mainField(saved)].aggregate === "any");
}

/** Resolves to every saved metric. */
export async function savedMetrics(signal, after = "") {
  const { items, next } = await get(`metrics?after=${after}`, signal);
  return next ? items.concat(await savedMetrics(signal, next)) : items;
}
