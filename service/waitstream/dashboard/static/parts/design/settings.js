// What holds for a whole test: its description, its split and control, its α, and how soon it may ship.

import { h } from "../../lib/dom.js";
import { designOf, latestSplit } from "../../lib/results.js";
import {
  alphaField,
  durationInput,
  durationOf,
  fault,
  field,
  numberInput,
  numberOf,
  select,
  textInput,
  textOf,
} from "../form.js";
import { listIn } from "./conditions.js";

const CORRECTIONS = [
  ["fwer", "Limit any false alarm (FWER)"],
  ["fdr", "Limit their share (FDR)"],
  ["none", "None"],
];

/** What people write about a test, starting from what a `state` has. */
export function descriptionControls(state = {}) {
  const title = textInput(state.title, { name: "title", maxlength: 200, autocapitalize: null });
  const owner = textInput(state.owner, { name: "owner", maxlength: 200 });
  const tags = textInput(state.tags?.join(", "), { name: "tags" });
  const hypothesis = h(
    "textarea",
    { name: "hypothesis", rows: 2, maxlength: 2000 },
    state.hypothesis,
  );
  return {
    title,
    fields: [
      field("Title", title),
      field("Owner", owner),
      field("Tags", tags, "With commas between them."),
      field("Hypothesis", hypothesis),
    ],
    read: () => ({
      title: textOf(title) ?? null,
      owner: textOf(owner) ?? null,
      tags: listIn(tags.value, ","),
      hypothesis: textOf(hypothesis) ?? null,
    }),
  };
}

export function testSettings(alphaPercent) {
  const [alpha, alphaValue] = alphaField(alphaPercent);
  const correction = select(CORRECTIONS, "fwer", { name: "correction" });
  const notBefore = durationInput("", { name: "not_before" });
  return {
    fields: [
      alpha,
      field("Correction", correction, "For several arms or metrics."),
      field("Do not ship before", notBefore, "Such as 7 days, to see a whole week."),
    ],
    read: () => ({
      alpha: alphaValue(),
      correction: correction.value,
      not_before: durationOf(notBefore),
    }),
  };
}

/** The two controls of an arm. The control is never guessed: the wrong one turns the verdict round. */
export function armControls(label, checked, share = 1) {
  const isControl = h("input", {
    type: "radio",
    name: "control-arm",
    checked,
    "aria-label": `${label} is the control`,
  });
  const attributes = { required: true, min: 0, class: "short", "aria-label": `Weight of ${label}` };
  return { isControl, weight: numberInput(share, attributes) };
}

/** A weight for each of a test's arms, from its latest split. `given` has any that differ. */
export function weightControls(state, given = []) {
  const start = new Map([...Object.entries(latestSplit(state) ?? {}), ...given]);
  const inputs = Object.keys(designOf(state).allocation).map((arm) => [
    arm,
    numberInput(start.get(arm) ?? 0, { required: true, min: 0 }),
  ]);
  const read = () => inputs.map(([arm, input]) => [arm, numberOf(input)]);
  return {
    element: h(
      "div",
      { class: "fields weights" },
      inputs.map(([arm, input]) => field(`Weight of ${arm}`, input)),
    ),
    read,
    /** As the reading option `allocation`. */
    option: () =>
      read()
        .map((pair) => pair.join(":"))
        .join(","),
  };
}

/** The `allocation` and `control` that some arms say, each with a `name` and those controls. */
export function readSplit(arms) {
  const used = arms.filter((arm) => numberOf(arm.weight) > 0);
  const control = used.find((arm) => arm.isControl.checked)?.name;
  if (used.length < 2) throw fault("Give at least two arms a weight above 0.");
  if (new Set(used.map((arm) => arm.name)).size < used.length)
    throw fault("Two arms have one name.");
  if (!control) throw fault("Choose the control among the arms that have a weight.");
  const allocation = Object.fromEntries(used.map((arm) => [arm.name, numberOf(arm.weight)]));
  return { allocation, control };
}
