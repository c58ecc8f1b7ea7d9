// The saved metrics: what each counts, its recent figures, and saving or changing one.

import { request, requireFree } from "../lib/api.js";
import { h, patch } from "../lib/dom.js";
import * as format from "../lib/format.js";
import { rewatch } from "../lib/live.js";
import { actionButton, removal } from "../parts/action.js";
import { card, disclosure, heading, note, table } from "../parts/basics.js";
import { conditionsText } from "../parts/design/conditions.js";
import {
  definitionControls,
  fieldControls,
  isSavedRate,
  mainField,
  namesSeen,
  savedMetrics,
} from "../parts/design/field.js";
import { DIRECTIONS } from "../parts/design/metric.js";
import { metricPreview } from "../parts/design/preview.js";
import { askThen } from "../parts/dialog.js";
import {
  field,
  fields,
  form,
  nameField,
  numberInput,
  numberOf,
  select,
  textInput,
  textOf,
} from "../parts/form.js";
import { showRefusal } from "../parts/refusal.js";
import { toast } from "../parts/toast.js";

const MEASURES = {
  any: "Any",
  count: "The number of",
  days: "The days with",
  distinct: "The different",
};

export function showMetrics(view, { signal, keep }) {
  const [list, failure, seen] = [h("div"), h("div"), namesSeen()];
  const lead = "Define a metric once, and pick it in any test. A test keeps its own copy.";
  view.append(
    heading("Metrics", lead),
    card("Saved", failure, list),
    keep(() => addCard(seen)),
  );

  function row(saved) {
    const { name, description, definition, updated_at } = saved;
    const edit = h("button", { type: "button", onclick: () => change(saved, seen) }, "Edit…");
    const remove = actionButton({
      labels: ["Delete…", "Deleting…"],
      scope: "write",
      question: `Delete the metric ${name}? Tests keep their copies.`,
      ...removal(`metrics/${name}`),
      done: `The metric ${name} is deleted.`,
      then: load,
      failure,
    });
    const cells = [
      [h("strong", {}, name), note(description)],
      Object.entries(definition.fields).map(([each, own], _, all) =>
        h("p", {}, all.length > 1 && `${each}: `, fieldWords(own)),
      ),
      format.date(updated_at),
      h("div", { class: "row" }, edit, remove),
    ];
    return { key: name, cells };
  }

  async function refresh(turn) {
    const rows = (await savedMetrics(turn)).map(row);
    patch(
      list,
      rows.length
        ? table("Saved metrics", ["Metric", "Counts", "Saved", ""], rows, "stacked")
        : note("None yet."),
    );
  }
  const load = rewatch(signal, 10, refresh, showRefusal(view));
  addEventListener("metricsaved", load, { signal });
}

function fieldWords({ sum_of, event, aggregate, property, window, lookback, where }) {
  if (sum_of)
    return Object.entries(sum_of)
      .map(([name, factor]) => `${factor} × ${name}`)
      .join(" + ");
  const measure = [
    MEASURES[aggregate] ?? `The ${aggregate} of`,
    property && `${property} in`,
    event,
  ];
  const filter = conditionsText(where);
  const span = window
    ? `within ${format.duration(window)}`
    : `in the ${format.duration(lookback)} before`;
  return [...measure, span, filter && `(${filter})`].filter(Boolean).join(" ");
}

async function save(name, json) {
  await request(`metrics/${name}`, { method: "PUT", json });
  toast("good", `The metric ${name} is saved.`);
  dispatchEvent(new Event("metricsaved"));
}

/** What any metric has beside its fields, and a preview. `madeOf(name)` gives the rest. */
function metricForm(own, controls, madeOf, isRate, nameBox) {
  const description = textInput(own.description, {
    name: "description",
    maxlength: 2000,
    autocapitalize: null,
  });
  const better = select(DIRECTIONS, own.better, { name: "better" });
  const cap = numberInput(own.cap, { name: "cap" });
  const content = h(
    "div",
    { class: "stack" },
    fields(nameBox, field("Description", description), field("Direction", better)),
    fields(controls?.fields),
    disclosure(
      "More about this metric",
      fields(controls?.more, field("Cap", cap, "Larger values count as it.")),
    ),
  );
  const limited = (name) => ({ ...madeOf(name), cap: numberOf(cap) });
  const preview = metricPreview(
    () => !content.querySelector("[name]:invalid") && limited("value"),
    isRate,
  );
  content.append(preview.element);
  content.addEventListener("input", preview.update);
  preview.update();
  // Left out, the direction follows a guardrail's margin, so it is sent only once it is chosen.
  const direction = () => (own.better || better.value === "lower" ? better.value : undefined);
  const read = (name) => ({
    ...limited(name),
    better: direction(),
    description: textOf(description),
  });
  return { content, read, update: preview.update };
}

function addCard(seen) {
  const [nameBox, name] = nameField();
  const controls = definitionControls(() => seen.events);
  const metric = metricForm({}, controls, controls.read, controls.isRate, nameBox);
  async function add() {
    await requireFree(`metrics/${name.value}`);
    await save(name.value, metric.read(name.value));
    element.reset();
    controls.show(true);
    metric.update();
  }
  const element = form(["Save", "Saving…", "The metric was not saved"], add, metric.content);
  return card("Add a metric", element);
}

/** Its main field can be changed here, and whatever else it has stays. */
function change(saved, seen) {
  const { name, definition } = saved;
  const main = mainField(saved);
  const controls = definition.fields[main].sum_of
    ? null
    : fieldControls(() => seen.events, definition.fields[main]);
  const madeOf = () => ({
    ...definition,
    value: main,
    fields: { ...definition.fields, ...(controls && { [main]: controls.read() }) },
  });
  const metric = metricForm(definition, controls, madeOf, () =>
    isSavedRate({ name, definition: madeOf() }),
  );
  askThen(
    `Edit ${name}`,
    ["Save", "Saving…", "The metric was not saved"],
    () => save(name, metric.read()),
    metric.content,
  );
}
