// Choosing a test's arms and metrics from a file's columns.

import { h, patch } from "../../lib/dom.js";
import * as format from "../../lib/format.js";
import { note, table } from "../../parts/basics.js";
import { costOfMetrics, metricOptions } from "../../parts/design/metric.js";
import { armControls, readSplit, testSettings } from "../../parts/design/settings.js";
import {
  checkbox,
  countInput,
  fault,
  field,
  fields,
  group,
  numberOf,
  offer,
  question,
  select,
  textOf,
} from "../../parts/form.js";

const SIZES = [
  ["planned", "Yes, and the test is over"],
  ["open", "No, or more rows will come"],
];

/** The controls, and `read`, which gives the kind, configuration and columns that they say. */
export function designControls({ columns, guess }) {
  const splitting = columns.filter((column) => column.arms);
  const names = (some) => some.map(({ name }) => name);
  const armColumn = select(names(splitting), guess.arm, { name: "arm", required: true });
  const optional = (name, chosen, none) =>
    select([["", none], ...names(columns)], chosen, { name });
  const idColumn = optional("id", guess.id, "None");
  const timeColumn = optional("time", null, "The file's order");
  const [size, deadline] = [question(SIZES), countInput("", { name: "deadline" })];
  const settings = testSettings();
  const [armsPlace, strays, cost] = [h("div"), note(), note()];
  const numbers = columns.filter(({ type }) => type === "number");
  // A column of a few words, such as won and lost, is an outcome once `true` names one.
  const worded = columns.filter(({ type, values }) => type === "text" && values?.length);
  const metrics = [...numbers, ...worded].map((column) =>
    metricControls(column, column.name === guess.value, names(numbers)),
  );
  const segments = splitting.map((column) => ({
    column,
    ...tickBox(column.name, false, "Segment by "),
  }));
  let arms = [];

  function showArms() {
    const column = splitting.find(({ name }) => name === armColumn.value);
    arms = (column?.arms ?? [])
      .map(({ value: name, count }) => ({
        name,
        count,
        ...armControls(name, name === column.control),
      }))
      .sort((a, b) => a.name.localeCompare(b.name));
    const rows = arms.map((arm) => [
      h("bdi", {}, arm.name),
      format.count(arm.count),
      arm.isControl,
      arm.weight,
    ]);
    const none = "No column has from 2 to 20 different values, so none can hold the arms.";
    const header = ["Arm", "#Rows", "Control", "Intended weight"];
    armsPlace.replaceChildren(column ? table("Arms", header, rows) : note(none));
    const others = column?.values?.filter(({ value }) => !names(arms).includes(value)) ?? [];
    const listed = others.map(({ value, count }) => `${value} (${format.counted(count, "row")})`);
    patch(
      strays,
      others.length > 0 && `Too rare to be arms, and so bad rows: ${listed.join(", ")}.`,
    );
  }

  const ticked = (all) => all.filter((each) => each.box.checked && !each.element.hidden);
  const usedArms = () => arms.filter((arm) => numberOf(arm.weight) > 0);

  function refresh() {
    const taken = [armColumn.value, idColumn.value];
    for (const { column, element } of metrics) element.hidden = taken.includes(column.name);
    for (const metric of metrics) metric.options.element.disabled = !ticked([metric]).length;
    taken.push(...ticked(metrics).map(({ column }) => column.name));
    for (const { column, element } of segments) element.hidden = taken.includes(column.name);
    offer(deadline, size.value === "open");
    const roles = ticked(metrics).map(({ options }) => options.role());
    patch(cost, costOfMetrics(roles, usedArms().length));
  }

  function read() {
    const [split, chosen] = [readSplit(arms), ticked(metrics)];
    if (!chosen.length) throw fault("Choose at least one metric.");
    const end = size.value === "planned" ? "all" : numberOf(deadline);
    // An empty `id` turns off the default, which is a column of that name.
    const query = { arm: armColumn.value, id: idColumn.value, time: textOf(timeColumn) };
    if (usedArms().length < arms.length)
      query.allocation = arms.map((arm) => `${arm.name}:${numberOf(arm.weight)}`).join(",");
    const { correction, ...shared } = settings.read();
    const sliced = ticked(segments).map(({ column }) => [
      column.name,
      column.arms.map(({ value }) => value),
    ]);
    const [first] = chosen;
    if (
      usedArms().length === 2 &&
      chosen.length === 1 &&
      !sliced.length &&
      first.options.role() !== "info"
    ) {
      // A stream's role follows from its margin, and it has no other metric to weigh.
      const { name, role, weight, better, worthwhile, ...test } = first.read();
      test.deadline ??= end;
      const config = { test: { ...split, ...test }, better, worthwhile, ...shared };
      return { kind: "stream", config, query: { ...query, value: name } };
    }
    const config = {
      ...split,
      ...shared,
      correction,
      metrics: chosen.map((metric, place) => metric.read(place)),
      deadline: end,
      segments: sliced.length ? Object.fromEntries(sliced) : undefined,
    };
    return { kind: "experiment", config, query };
  }

  armColumn.oninput = showArms;
  showArms();
  const elements = (all) =>
    h(
      "div",
      { class: "metrics" },
      all.map(({ element }) => element),
    );
  return {
    read,
    refresh,
    metricColumns: () => ticked(metrics).map(({ column }) => column),
    valueColumns: () => {
      const used = ticked(metrics).flatMap((metric) => Object.values(metric.columnNames()));
      return columns.filter(({ name }) => used.includes(name));
    },
    main: [
      group(
        "Arms",
        fields(field("Column of arms", armColumn)),
        armsPlace,
        strays,
        note(
          "The weights are the split that you meant to run, such as 9 and 1, not the counts that came out. With 0, an arm's rows are left out.",
        ),
      ),
      group("Metrics", metrics.length ? elements(metrics) : note("No column holds numbers."), cost),
    ],
    size: [
      field(
        "Was this size the plan?",
        size,
        "Yes only if it was fixed before anyone saw a result. The test then finds more.",
      ),
      field("Deadline (rows in all arms)", deadline, "Optional: the size that was planned."),
    ],
    units: [
      field("Column of ids", idColumn, "A repeated id counts once."),
      field("Sort by", timeColumn, "A column of times."),
    ],
    more: settings.fields,
    segments:
      segments.length > 1 &&
      group("Segments", elements(segments), note("Each must be fixed before assignment.")),
  };
}

function tickBox(name, checked, prefix = "") {
  const [label, box] = checkbox(prefix + name, checked);
  return { box, element: h("div", {}, label) };
}

function metricControls(column, checked, numbers) {
  const { name, type, values } = column;
  const others = () => select([["", "None"], ...numbers.filter((each) => each !== name)]);
  const [covariate, denominator] = [others(), others()];
  // Words, such as true or oui, are read as 1 or 0.
  const isBinary =
    type === "text" ||
    values?.every(({ value }) => Number(value) === 0 || Number(value) === 1 || !/\d/.test(value));
  const options = metricOptions(`Metric ${name}`, {
    isRate: () => isBinary && !denominator.value,
    more: [
      field("Covariate", covariate, "A column from before the test, which takes out noise."),
      field("Denominator", denominator, "A column to divide by, such as visits."),
    ],
  });
  const { box, element } = tickBox(name, checked);
  element.append(options.element);
  const columnNames = () => ({
    name,
    covariate: textOf(covariate),
    denominator: textOf(denominator),
  });
  const read = (place) => ({ ...columnNames(), ...options.read(place) });
  return { column, box, element, options, columnNames, read };
}
