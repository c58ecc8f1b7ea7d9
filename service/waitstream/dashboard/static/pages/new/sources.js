// Where a new test's metric comes from: a field of the rows that are sent, or events.

import { h } from "../../lib/dom.js";
import { durationInput, fault, field, offer, select, textInput, textOf } from "../../parts/form.js";

const OUTCOMES = [
  ["rate", "Yes or no"],
  ["amount", "An amount"],
];
const AGGREGATES = [
  ["any", "Whether it happened"],
  ["count", "How often"],
  ["sum", "The sum of a property"],
  ["max", "The largest of a property"],
];
let lists = 0;

/** A text input that offers `names()`, and takes any other. Its list must be in the page too. */
export function suggestingInput(names, attributes) {
  const list = h("datalist", { id: `names-${++lists}` });
  const input = textInput("", { list: list.id, autocomplete: "off", ...attributes });
  input.onfocus = () => list.replaceChildren(...names().map((value) => h("option", { value })));
  return [input, list];
}

/** The source that `metricOptions` takes. `seen()` gives the events that have been seen. */
export function metricSource(seen, isAmount) {
  const name = textInput("", { required: true });
  const outcome = select(OUTCOMES, isAmount ? "amount" : "rate");
  const [covariate, denominator] = [textInput(""), textInput("")];
  const eventNames = () => seen().map((each) => each.name);
  const [event, events] = suggestingInput(eventNames, { required: true });
  const own = () => seen().find((each) => each.name === event.value)?.properties ?? {};
  const [property, properties] = suggestingInput(() => Object.keys(own()), { required: true });
  const [per, pers] = suggestingInput(eventNames);
  const aggregate = select(AGGREGATES);
  const window = durationInput("7d", { required: true });
  const [delay, lookback, where] = [durationInput(""), durationInput(""), textInput("")];
  let byEvents = false;

  function show(fromEvents = byEvents) {
    byEvents = fromEvents;
    for (const input of [outcome, covariate, denominator]) offer(input, !byEvents);
    for (const input of [event, aggregate, window, where, delay, lookback, per]) {
      offer(input, byEvents);
    }
    offer(property, byEvents && ["sum", "max"].includes(aggregate.value));
  }

  /** The metric's name and adjustments, and the fields that events make for it. */
  function read() {
    const metric = textOf(name);
    if (!byEvents) {
      return [{ name: metric, covariate: textOf(covariate), denominator: textOf(denominator) }, []];
    }
    const taken = {
      event: textOf(event),
      aggregate: aggregate.value,
      property: textOf(property),
      where: conditionsIn(where.value),
    };
    const span = { window: textOf(window), delay: textOf(delay) };
    const before = textOf(lookback) && [
      `${metric}_before`,
      { ...taken, lookback: textOf(lookback) },
    ];
    const below = textOf(per) && [
      `${metric}_per`,
      { event: textOf(per), aggregate: "count", ...span },
    ];
    return [
      { name: metric, covariate: before?.[0], denominator: below?.[0] },
      [[metric, { ...taken, ...span }], before, below].filter(Boolean),
    ];
  }

  aggregate.oninput = () => show();
  return {
    show,
    read,
    isRate: () =>
      (byEvents ? aggregate.value === "any" : outcome.value === "rate") &&
      !textOf(per) &&
      !textOf(denominator),
    fields: [
      field("Metric's name", name),
      field("Outcome", outcome),
      field("Event", event, "Pick one that was seen, or type it."),
      field("Measure", aggregate),
      field("Property", property),
      field("Window", window, "From a unit's first exposure, such as 1h or 7d."),
      [events, properties, pers],
    ],
    more: [
      field("Covariate", covariate, "A field from before the test, which takes out noise."),
      field("Denominator", denominator, "A field to divide by, such as visits."),
      field("Only events with", where, "Such as “level: fatal, error; page: cart”."),
      field("Delay", delay, "From the exposure to the window's start."),
      field("Adjust by the time before", lookback, "Such as 14d. It takes out noise."),
      field("Divide by the count of", per, "Another event, such as visit."),
    ],
  };
}

/** From "level: fatal, error; page: cart" to each name's values. */
export function conditionsIn(text) {
  const pair = (part) => {
    const [, name, list = ""] = part.match(/^([^:=]+)[:=](.*)$/) ?? [];
    const values = list
      .split(",")
      .map((value) => value.trim())
      .filter(Boolean);
    if (!values.length) throw fault(`Write “${part}” as a name, a colon and its values.`);
    return [name.trim(), values];
  };
  const parts = text
    .split(";")
    .map((part) => part.trim())
    .filter(Boolean);
  return parts.length ? Object.fromEntries(parts.map(pair)) : undefined;
}
