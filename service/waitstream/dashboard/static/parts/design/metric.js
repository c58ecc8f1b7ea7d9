// The options of one metric, for a test that is made from a file or from nothing.

import { h } from "../../lib/dom.js";
import { disclosure } from "../basics.js";
import { countInput, field, fields, numberInput, numberOf, offer, select } from "../form.js";

const ROLES = [
  ["goal", "Goal, to improve"],
  ["guardrail", "Guardrail, to protect"],
  ["info", "For information only"],
];
export const DIRECTIONS = [
  ["higher", "Higher is better"],
  ["lower", "Lower is better"],
];
const SIDES = [
  ["two_sided", "A change either way"],
  ["gain", "Only a gain"],
];

/**
 * `source` says where the values come from: its `fields` and `more` fields, and `isRate()`.
 * `read(place)` gives the options of the metric at that place in the configuration.
 */
export function metricOptions(label, source, { role: firstRole, oneSided, lower } = {}) {
  const role = select(ROLES, firstRole);
  const better = select(DIRECTIONS, lower ? "lower" : "higher");
  const sides = select(SIDES, oneSided ? "gain" : "two_sided");
  const scale = select([
    ["own", ""],
    ["relative", "% of control"],
  ]);
  const inputs = {
    margin: numberInput("", { min: 0 }),
    worthwhile: numberInput("", { min: 0 }),
    cap: numberInput(""),
    floor: numberInput(""),
    above: numberInput(""),
    weight: numberInput("", { min: 1e-6, max: 1e6, placeholder: 1 }),
    deadline: countInput(""),
    planned_n: countInput(""),
  };
  const { margin, worthwhile, cap, floor, above, weight, deadline, planned_n } = inputs;
  const element = h(
    "fieldset",
    { class: "stack tight", "aria-label": label },
    fields(
      source.fields,
      field("Role", role),
      field("Direction", better),
      field("Margin", margin),
      field("Counted in", scale),
    ),
    disclosure(
      "More about this metric",
      fields(
        field("Looks for", sides),
        field(
          "Smallest gain that matters (%)",
          worthwhile,
          "Relative. It lets the test say “no gain”.",
        ),
        field("Cap", cap, "Larger values count as it. Choose it before you see a result."),
        field("Floor", floor, "Smaller values count as it."),
        field("Count only whether it is above", above, "Such as 800, for “slower than 800 ms”."),
        source.more,
        field("Share of the false-alarm rate", weight, "A weight, against the other metrics'."),
        field("Its own deadline", deadline, "For a metric that only some units have."),
        field(
          "Size to tune for",
          planned_n,
          "Units in two arms. It changes speed, never validity.",
        ),
      ),
    ),
  );
  const isRate = () => source.isRate() || numberOf(above) != null;
  const isGuardrail = () => role.value === "guardrail";

  function refresh() {
    for (const input of [cap, floor, above]) offer(input, !source.isRate());
    offer(sides, !isGuardrail());
    offer(worthwhile, role.value === "goal");
    offer(margin, isGuardrail() || sides.value === "gain");
    [margin.required, margin.min] = [isGuardrail(), isGuardrail() ? 1e-9 : 0];
    offer(scale, !margin.disabled);
    margin.parentElement.firstChild.textContent = isGuardrail()
      ? "Harm to tolerate"
      : "Gain to exceed";
    scale.options[0].text = isRate() ? "Percentage points" : "The metric's own unit";
  }

  /** Take what a saved metric says of its direction and its margin. */
  function fill(saved, isSavedRate) {
    const size = saved.relative_margin || saved.margin;
    const isLower = saved.alternative === "less" || (saved.role === "guardrail" && size > 0);
    better.value = saved.better ?? (isLower ? "lower" : "higher");
    role.value = saved.role ?? role.value;
    if (!size) return;
    if (size > 0 === (better.value === "lower")) role.value = "guardrail";
    else sides.value = "gain";
    scale.value = saved.relative_margin ? "relative" : "own";
    const factor = saved.relative_margin || isSavedRate ? 100 : 1;
    margin.value = Number(Math.abs(size * factor).toPrecision(12));
  }

  const limits = () => ({ cap: numberOf(cap), floor: numberOf(floor), above: numberOf(above) });
  const aim = () => ({
    better: better.value,
    alternative: margin.disabled ? undefined : better.value === "higher" ? "greater" : "less",
  });

  function read(place) {
    const prefix = place == null ? "" : `metrics.${place}.`;
    element.name = prefix.slice(0, -1);
    for (const [name, input] of Object.entries(inputs)) input.name = prefix + name;
    const numbers = Object.entries(inputs).map(([name, input]) => [name, numberOf(input)]);
    const isRelative = scale.value === "relative";
    const size = numberOf(margin, isRelative || isRate() ? 100 : 1);
    const higher = better.value === "higher";
    return {
      ...Object.fromEntries(numbers),
      role: role.value,
      ...aim(),
      margin: undefined,
      // A guardrail's margin lies on the bad side of 0, and a goal's on the good side.
      [isRelative ? "relative_margin" : "margin"]:
        size && (higher === isGuardrail() ? -size : size),
      worthwhile: numberOf(worthwhile, 100),
    };
  }

  element.addEventListener("input", refresh);
  refresh();
  return { element, read, refresh, fill, limits, aim, isRate, role: () => role.value };
}

/** What a form says of its goals and guardrails, which share α. */
export function costOfMetrics(roles, arms) {
  const comparisons = roles.filter((role) => role !== "info").length * Math.max(1, arms - 1);
  const now =
    comparisons > 1 ? ` These ${comparisons} comparisons share one false-alarm rate.` : "";
  return `Each extra goal, guardrail or arm raises the bar for all of them.${now} Metrics for information and segments cost them nothing.`;
}
