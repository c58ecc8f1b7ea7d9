// A new test's metrics: saved ones, new ones made from events, or fields of the rows that are sent.

import { h, patch } from "../../lib/dom.js";
import { note } from "../../parts/basics.js";
import { definitionControls, isSavedRate, savedMetrics } from "../../parts/design/field.js";
import { costOfMetrics, metricOptions } from "../../parts/design/metric.js";
import { ifWhole, metricPreview } from "../../parts/design/preview.js";
import { fault, field, group, offer, select, textInput, textOf } from "../../parts/form.js";

const OUTCOMES = [
  ["rate", "Yes or no"],
  ["amount", "An amount"],
];

/** `feed` says where the data comes from. `onChange` runs when the list or a preview has changed. */
export function metricList(feed, plan, onChange) {
  const [list, cost] = [h("div", { class: "stack tight" }), note()];
  const metrics = new Set();
  let [made, saved] = [0, []];

  function add(first, isAmount) {
    const metric = metricEditor(`Metric ${++made}`, feed, first, isAmount, onChange);
    const onclick = () => {
      metrics.delete(metric);
      metric.element.remove();
      onChange();
    };
    metric.element.append(
      h("button", { type: "button", class: "link note", onclick }, "Remove this metric"),
    );
    metric.offerSaved(saved);
    metrics.add(metric);
    list.append(metric.element);
    return metric;
  }

  function adder(text, first) {
    const onclick = () => {
      const { element } = add(first);
      onChange();
      element.querySelector(":is(select, input):enabled").focus();
    };
    return h("button", { type: "button", onclick }, text);
  }

  add(plan.goal, plan.isAmount);
  // Without them, new metrics can still be made.
  savedMetrics().then(
    (items) => {
      saved = items;
      for (const metric of metrics) metric.offerSaved(saved);
      onChange();
    },
    () => {},
  );
  const roles = () => [...metrics].map((metric) => metric.role());
  const adders = [
    adder("Add a goal", { role: "goal" }),
    adder("Add a guardrail", { role: "guardrail", lower: true }),
  ];
  return {
    element: group("What will count?", list, h("div", { class: "row" }, adders), cost),
    deciding: () => roles().filter((role) => role !== "info").length,
    firstGoal: () => [...metrics].find((metric) => metric.role() === "goal"),
    /** The names of the events that the metrics count. */
    events: () => [...metrics].flatMap((metric) => metric.events()),
    refresh(arms) {
      for (const metric of metrics) metric.refresh();
      patch(cost, costOfMetrics(roles(), arms));
    },
    read() {
      if (!metrics.size) throw fault("Add at least one metric.");
      const all = [...metrics].map((metric, place) => metric.read(place));
      return {
        metrics: all.map(({ fields, ...metric }) => metric),
        fields: Object.assign({}, ...all.map(({ fields }) => fields)),
      };
    },
  };
}

function metricEditor(label, feed, first, isAmount, onPreview) {
  const [use, name] = [select([]), textInput("", { required: true })];
  const outcome = select(OUTCOMES, isAmount ? "amount" : "rate");
  const [covariate, denominator] = [textInput(""), textInput("")];
  const definition = definitionControls(feed.events);
  const about = note();
  let saved = [];
  const chosen = () => (feed.hasEvents() ? saved.find((each) => each.name === use.value) : null);
  const isRate = () => {
    if (chosen()) return isSavedRate(chosen());
    return feed.hasEvents()
      ? definition.isRate()
      : outcome.value === "rate" && !textOf(denominator);
  };
  const options = metricOptions(
    label,
    {
      isRate,
      fields: [
        field("Metric", use),
        field("Metric's name", name),
        field("Outcome", outcome),
        definition.fields,
      ],
      more: [
        field("Covariate", covariate, "A field from before the test, which takes out noise."),
        field("Denominator", denominator, "A field to divide by, such as visits."),
        definition.more,
      ],
    },
    first,
  );

  /** What it is made from, apart from what it is for. */
  function source(metric = textOf(name)) {
    if (chosen()) return { use: use.value };
    if (feed.hasEvents()) return { name: metric, ...definition.read(metric) };
    const binary = isRate() || undefined;
    return { name: metric, binary, covariate: textOf(covariate), denominator: textOf(denominator) };
  }

  function previewed() {
    const isWhole =
      chosen() ||
      !options.element.querySelector(
        "[name=event]:invalid, [name=property]:invalid, [name=window]:invalid",
      );
    const population = feed.hasEvents() && isWhole && feed.population(events());
    return population && { ...source("value"), ...options.limits(), ...population };
  }

  function events() {
    const fields = chosen()?.definition.fields ?? ifWhole(() => source("value").fields) ?? {};
    return Object.values(fields).flatMap(({ event }) => event ?? []);
  }

  const preview = metricPreview(previewed, options.isRate, onPreview);
  options.element.classList.add("metric");
  options.element.append(about, preview.element);
  use.oninput = () => chosen() && options.fill(chosen().definition, isRate());
  return {
    ...options,
    preview,
    events,
    name: () => chosen()?.name ?? textOf(name) ?? "the first goal",
    read(place) {
      const own = options.read(place);
      // Null takes away what a saved metric has, where the form has something else.
      const cleared = ["alternative", "margin", "relative_margin"].map((key) => [
        key,
        own[key] ?? null,
      ]);
      return { ...source(), ...own, ...(chosen() && Object.fromEntries(cleared)) };
    },
    offerSaved(items) {
      saved = items;
      use.replaceChildren(
        ...select([["", "A new one"], ...items.map((each) => each.name)]).options,
      );
      use.value = "";
    },
    refresh() {
      offer(use, feed.hasEvents() && saved.length > 0);
      offer(name, !chosen());
      for (const control of [outcome, covariate, denominator]) offer(control, !feed.hasEvents());
      definition.show(feed.hasEvents() && !chosen());
      patch(about, chosen()?.description);
      options.refresh();
      preview.update();
    },
  };
}
