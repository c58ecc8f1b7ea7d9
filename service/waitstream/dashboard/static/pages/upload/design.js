// Choosing a test's arms and metrics from a file's columns.

import { h } from "../../lib/dom.js";
import * as format from "../../lib/format.js";
import { note, table } from "../../parts/basics.js";
import { alphaField, field, fields, numberInput, numberOf, select } from "../../parts/form.js";

const CORRECTIONS = [
  ["fwer", "Limit any false alarm (FWER)"],
  ["fdr", "Limit their share (FDR)"],
  ["none", "None"],
];

/** The controls, and `read`, which gives the kind, configuration and columns that they say. */
export function designControls({ columns, guess }) {
  const splitting = columns.filter((column) => column.arms);
  const armColumn = select(
    splitting.map(({ name }) => name),
    guess.arm,
    { required: true },
  );
  const optional = (chosen, none) =>
    select([["", none], ...columns.map(({ name }) => name)], chosen);
  const [idColumn, timeColumn] = [optional(guess.id, "None"), optional(null, "The file's order")];
  const correction = select(CORRECTIONS);
  const [alpha, alphaValue] = alphaField();
  const planned = numberInput("", { min: 1, step: 1, placeholder: "Default" });
  const armsPlace = h("div");
  const metrics = columns
    .filter(({ type }) => type === "number")
    .map((column) => metricControls(column, column.name === guess.value));
  let arms = [];

  function showArms() {
    const column = splitting.find(({ name }) => name === armColumn.value);
    arms = (column?.arms ?? []).map((arm) => armControls(arm, column.control));
    arms.sort((a, b) => a.name.localeCompare(b.name));
    const none = "No column has from 2 to 20 different values, so none can hold the arms.";
    const header = ["Arm", "#Rows", "Control", "Intended weight"];
    armsPlace.replaceChildren(
      column
        ? table(
            "Arms",
            header,
            arms.map((arm) => arm.cells),
          )
        : note(none),
    );
    showMetrics();
  }

  function showMetrics() {
    const taken = [armColumn.value, idColumn.value];
    for (const metric of metrics) metric.element.hidden = taken.includes(metric.name);
  }

  const chosenMetrics = () =>
    metrics.filter((metric) => metric.chosen.checked && !metric.element.hidden);

  function read() {
    const used = arms.filter((arm) => numberOf(arm.weight) > 0);
    const control = used.find((arm) => arm.isControl.checked)?.name;
    const chosen = chosenMetrics();
    if (used.length < 2) return { missing: "Give at least two arms a weight above 0." };
    if (!control) return { missing: "Choose the control among the arms that have a weight." };
    if (!chosen.length) return { missing: "Choose at least one metric." };
    const allocation = Object.fromEntries(used.map((arm) => [arm.name, numberOf(arm.weight)]));
    // An empty `id` turns off the default, which is a column of that name.
    const query = { arm: armColumn.value, id: idColumn.value, time: timeColumn.value || null };
    const tuning = ({ cap }) => ({ cap: numberOf(cap), planned_n: numberOf(planned) });
    if (used.length === 2 && chosen.length === 1) {
      const config = {
        test: { control, allocation, ...tuning(chosen[0]) },
        better: chosen[0].better.value,
        alpha: alphaValue(),
      };
      return { kind: "stream", config, query: { ...query, value: chosen[0].name } };
    }
    const measured = chosen.map((metric) => ({
      name: metric.name,
      better: metric.better.value,
      ...tuning(metric),
    }));
    const config = {
      allocation,
      control,
      metrics: measured,
      correction: correction.value,
      alpha: alphaValue(),
    };
    return { kind: "experiment", config, query };
  }

  armColumn.onchange = showArms;
  idColumn.onchange = showMetrics;
  showArms();
  return {
    read,
    metricNames: () => chosenMetrics().map(({ name }) => name),
    main: [
      group(
        "Arms",
        fields(field("Column of arms", armColumn)),
        armsPlace,
        note(
          "The weights are the split that you meant to run, such as 9 and 1, not the counts that came out. With 0, an arm's rows count as bad rows, which you can skip.",
        ),
      ),
      group(
        "Metrics",
        metrics.length
          ? h(
              "div",
              { class: "metrics" },
              metrics.map((metric) => metric.element),
            )
          : note("No column holds numbers."),
        note("A cap is optional: larger values count as it. Choose it before you see a result."),
      ),
    ],
    units: [
      field("Column of ids", idColumn, "A repeated id counts once."),
      field("Sort by", timeColumn, "A column of times."),
    ],
    more: [
      alpha,
      field("Correction", correction, "For several arms or metrics."),
      field("Planned size", planned, "Units in two arms. It tunes speed, never validity."),
    ],
  };
}

function group(title, ...content) {
  return h("fieldset", { class: "stack tight" }, h("legend", {}, title), content);
}

function armControls({ value: name, count }, control) {
  // The control is never guessed from the order: the wrong one would turn the verdict round.
  const isControl = h("input", {
    type: "radio",
    name: "control",
    checked: name === control,
    "aria-label": `${name} is the control`,
  });
  const weight = numberInput(1, {
    required: true,
    min: 0,
    class: "short",
    "aria-label": `Weight of ${name}`,
  });
  return {
    name,
    isControl,
    weight,
    cells: [h("bdi", {}, name), format.count(count), isControl, weight],
  };
}

function metricControls({ name, values }, checked) {
  const better = select(
    [
      ["higher", "Higher is better"],
      ["lower", "Lower is better"],
    ],
    "higher",
    { "aria-label": `Direction of ${name}` },
  );
  const cap = numberInput("", {
    class: "short",
    placeholder: "Cap",
    "aria-label": `Cap of ${name}`,
    hidden: values?.length <= 2,
  });
  const options = h("div", { class: "row", hidden: !checked }, better, cap);
  const chosen = h("input", {
    type: "checkbox",
    checked,
    onchange: () => (options.hidden = !chosen.checked),
  });
  return {
    name,
    chosen,
    better,
    cap,
    element: h(
      "div",
      { class: "row spread" },
      h("label", { class: "check" }, chosen, name),
      options,
    ),
  };
}
