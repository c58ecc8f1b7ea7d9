// Starting a test, from a plan or from nothing.

import { ApiError, get, request } from "../../lib/api.js";
import { h, patch } from "../../lib/dom.js";
import * as format from "../../lib/format.js";
import { card, disclosure, heading, note } from "../../parts/basics.js";
import { costOfMetrics, metricOptions } from "../../parts/design/metric.js";
import { testSettings } from "../../parts/design/settings.js";
import {
  countInput,
  durationInput,
  fault,
  field,
  fields,
  form,
  goTo,
  group,
  nameField,
  numberOf,
  offer,
  select,
  textInput,
  textOf,
  timeInput,
  timeOf,
} from "../../parts/form.js";
import { scopeNotice } from "../../parts/refusal.js";
import { toast } from "../../parts/toast.js";
import { armList } from "./arms.js";
import { conditionsIn, metricSource, suggestingInput } from "./sources.js";

const FEEDS = [
  ["rows", "A row for each unit"],
  ["events", "Events, as they happen"],
  ["exports", "Events, from exports"],
];
const IDS = [
  ["unit", "The unit's id"],
  ["anonymous_id", "The anonymous id"],
];
const ROW_IDS = [
  ["", "Take them"],
  ["true", "Refuse them"],
];

export function showNew(view, { query, signal, keep }) {
  view.append(
    heading("New test", "Say what will count before the data comes. It cannot be changed later."),
    scopeNotice("write", "Starting a test", signal),
    keep(() => card(null, testForm(planIn(query)))),
  );
}

/** What the planner's link says. `n` counts the units in the two arms of one comparison. */
function planIn(query) {
  const number = (name) => Number(query.get(name)) || undefined;
  const share = number("share");
  return {
    n: number("n"),
    alpha: number("alpha"),
    comparisons: number("comparisons"),
    allocation: { control: share ? Number((100 - share).toFixed(6)) : 1, treatment: share ?? 1 },
    goal: { oneSided: query.has("one_sided"), lower: query.has("lower") },
    isAmount: query.has("amount"),
  };
}

function testForm(plan) {
  let seen = { events: [], experiments: [] };
  // The names are only suggestions, so the form works without them.
  get("events/names").then(
    (names) => (seen = names),
    () => {},
  );
  const [nameBox, name] = nameField();
  const feed = select(FEEDS);
  const deadline = countInput("", { name: "deadline" });
  const [exposures, known] = suggestingInput(() => seen.experiments.map((each) => each.name));
  const lateness = durationInput("1h", { name: "lateness", required: true });
  const [assignedBy, start] = [select(IDS), timeInput({ name: "from" })];
  const rowIds = select(ROW_IDS, "", { name: "require_ids" });
  const segments = textInput("", { name: "segments" });
  const settings = testSettings(plan.alpha);
  const arms = armList(plan.allocation, refresh);
  const [list, cost, planned] = [h("div", { class: "stack tight" }), note(), note()];
  const metrics = new Set();
  let made = 0;

  function addMetric(first) {
    const source = metricSource(() => seen.events, plan.isAmount && !made);
    const metric = { source, ...metricOptions(`Metric ${++made}`, source, first) };
    const onclick = () => {
      metrics.delete(metric);
      metric.element.remove();
      refresh();
    };
    metric.element.classList.add("metric");
    metric.element.append(
      h("button", { type: "button", class: "link note", onclick }, "Remove this metric"),
    );
    metrics.add(metric);
    list.append(metric.element);
    refresh();
    metric.element.querySelector("input").focus();
  }

  function refresh() {
    const byEvents = feed.value !== "rows";
    for (const control of [exposures, assignedBy, start]) offer(control, byEvents);
    offer(lateness, feed.value === "events");
    offer(rowIds, !byEvents);
    for (const metric of metrics) {
      metric.source.show(byEvents);
      metric.refresh();
    }
    const weights = arms.weights().filter(Boolean);
    patch(
      cost,
      costOfMetrics(
        [...metrics].map((metric) => metric.role()),
        weights.length,
      ),
    );
    if (plan.n) followPlan(weights);
  }

  /** Until the user types a deadline, it gives the smallest comparison the plan's size. */
  function followPlan(weights) {
    const control = arms.controlWeight();
    const others = weights.toSpliced(weights.indexOf(control), 1);
    const total = weights.reduce((sum, weight) => sum + weight, 0);
    const size = plan.n * (total / (control + Math.min(...others)));
    if (size >= 1) deadline.defaultValue = Math.ceil(size - 1e-6);
    const comparisons = format.counted(plan.comparisons ?? 1, "comparison");
    patch(
      planned,
      `The plan needs ${format.count(plan.n)} units in each pair of arms, and allows for ${comparisons}.`,
    );
  }

  function read() {
    if (!metrics.size) throw fault("Add at least one metric.");
    const parts = [...metrics].map((metric) => metric.source.read());
    const events = {
      fields: Object.fromEntries(parts.flatMap(([, made]) => made)),
      experiment: textOf(exposures),
      assigned_by: assignedBy.value,
      lateness: textOf(lateness) ?? null,
      from: timeOf(start),
    };
    return {
      ...arms.read(),
      ...settings.read(),
      metrics: [...metrics].map((metric, place) => ({ ...parts[place][0], ...metric.read(place) })),
      deadline: numberOf(deadline),
      segments: conditionsIn(segments.value),
      require_ids: textOf(rowIds) && true,
      events: feed.value === "rows" ? undefined : events,
    };
  }

  async function create() {
    const [id, path] = [name.value, `experiments/${name.value}`];
    const answer = await request(path, { method: "PUT", json: read() }).catch((error) => {
      const taken = new ApiError(409, { detail: "That name is in use. Choose another." });
      throw error.status === 409 ? taken : error;
    });
    if (answer.status !== 201)
      toast("decided", `${id} was there already, with this configuration.`);
    goTo(path, element, `${id} has started.`);
  }

  const adder = (text, first) =>
    h("button", { type: "button", onclick: () => addMetric(first) }, text);
  const element = form(
    ["Start the test", "Starting…", "The test was not started"],
    create,
    fields(
      nameBox,
      field("Data will come as", feed),
      field("Deadline (units in all arms)", deadline, [
        "Optional, and it makes a decision by then likelier. ",
        h("a", { href: "#/planner" }, "Plan it"),
        ".",
      ]),
      field(
        "Experiment in the exposures",
        exposures,
        "Pick one that was seen. By default, the name.",
      ),
      known,
    ),
    planned,
    arms.element,
    group(
      "Metrics",
      list,
      h(
        "div",
        { class: "row" },
        adder("Add a goal", { role: "goal" }),
        adder("Add a guardrail", { role: "guardrail", lower: true }),
      ),
      cost,
    ),
    fields(
      field(
        "Segments",
        segments,
        "Optional, such as “platform: mobile, desktop”. Each must be fixed before assignment.",
      ),
    ),
    disclosure(
      "More options",
      fields(
        settings.fields,
        field("Rows without an id", rowIds, "With ids, a unit that is sent twice counts once."),
        field("Events may be late by", lateness),
        field("The id that is randomised", assignedBy),
        field("Ignore exposures before (UTC)", start),
      ),
    ),
  );
  exposures.onchange = () => {
    const names = Object.keys(
      seen.experiments.find((each) => each.name === exposures.value)?.arms ?? {},
    );
    if (names.length > 1) arms.fill(Object.fromEntries(names.map((arm) => [arm, 1])));
  };
  element.addEventListener("input", refresh);
  addMetric(plan.goal);
  return element;
}
