// What the pages of a stream and of an experiment share.

import { request } from "../lib/api.js";
import { h, patch } from "../lib/dom.js";
import * as format from "../lib/format.js";
import {
  apiAddress,
  callout,
  code,
  disclosure,
  message,
  note,
  refusal,
  table,
  tag,
} from "./basics.js";

const DEMO_PREFIX = "demo-generated-";
const SHOWN_PROBLEMS = 10;
// Warnings that a verdict's badge does not tell of.
const ASIDES = {
  outlier_dominates: "One outlier dominates",
  few_changes: "The outcome hardly changes",
  means_not_comparable: "The arms' means cannot be compared",
  interval_stricter: "The interval is stricter than the decision",
};
const WARNING_TITLES = {
  ...ASIDES,
  split_alarm: "Split alarm: do not act on this result",
  interval_covers_null: "Take care before acting",
  effect_reversed: "Take care before acting",
  threshold_unreachable: "This test can never decide",
  uncorrected: "No correction for many comparisons",
};

const receipts = new Map();

export function tags({ id, closed }) {
  return [id.startsWith(DEMO_PREFIX) && tag("Generated data"), closed && tag("Closed")];
}

/** `trail` is the links that lead here, each a text and an address. */
export function subjectHeading(state, title, facts, trail = []) {
  const links = [["Overview", "#/"], ...trail].map(([text, href]) => h("a", { href }, text));
  return h(
    "header",
    { class: "heading" },
    h("nav", { class: "trail", "aria-label": "Trail" }, links),
    h("div", { class: "row" }, h("h1", { class: "name" }, title), tags(state)),
    note(facts.filter(Boolean).join(" · ")),
  );
}

export function warningList(warnings) {
  const one = (warning) => {
    const tone = warning.code === "split_alarm" ? "alarm" : "caution";
    return callout(tone, WARNING_TITLES[warning.code] ?? "Worth knowing", message(warning.message));
  };
  return h("div", { class: "stack" }, warnings.map(one));
}

/** For a row of a table, which has room only for titles. */
export function warningNotes({ warnings }) {
  return warnings.filter(({ code }) => code in ASIDES).map(({ code }) => note(ASIDES[code]));
}

/** Have the page at `path` say, once, what became of an upload. */
export function keepReceipt(path, receipt) {
  receipts.set(path, receipt);
}

export function takeReceipt(path) {
  const receipt = receipts.get(path);
  receipts.delete(path);
  if (!receipt) return "";
  const others = [
    [receipt.skipped, "skipped"],
    [receipt.duplicates, "left out as repeats of an id"],
    [receipt.conflicts, "left out because their id came before with other values"],
  ].filter(([rows]) => rows);
  const title = [
    `Took ${format.counted(receipt.accepted, "row")}`,
    ...others.map(([rows, why]) => `${format.count(rows)} ${why}`),
  ];
  const tone = others.length || receipt.warnings.length ? "caution" : "decided";
  return callout(
    tone,
    title.join("; "),
    receipt.warnings.map((warning) => message(warning.message)),
  );
}

/** The first rows at fault. */
export function problemTable(problems) {
  const placed = problems.filter((problem) => problem.row != null).slice(0, SHOWN_PROBLEMS);
  const rows = placed.map(({ row, line, field, message: text }) => [
    line == null ? `Row ${format.count(row)}` : `Line ${format.count(line)}`,
    field ?? format.NONE,
    message(text),
  ]);
  return rows.length > 1 && table("Rows at fault", ["Where", "Column", "What is wrong"], rows);
}

/** The configuration, and the buttons that end things. `kind` is "stream" or "experiment". */
export function settingsCard(kind, id) {
  const path = `${kind}s/${id}`;
  const [config, failure] = [h("div"), h("div")];
  const action = (name, question, suffix, method, then) => {
    async function send() {
      try {
        await request(path + suffix, { method });
        patch(failure);
        then?.();
      } catch (error) {
        patch(failure, refusal("That did not work", error, send));
      }
    }
    return h("button", { type: "button", onclick: () => confirm(question) && send() }, name);
  };
  const close = action(
    "Close…",
    `Close ${id}? It will take no more observations, for good.`,
    "/close",
    "POST",
  );
  const remove = action(
    "Delete…",
    `Delete ${id} and all its observations, for good?`,
    "",
    "DELETE",
    () => {
      location.hash = "#/";
    },
  );
  const content = disclosure(
    "Configuration and actions",
    note("Observations go to ", h("code", {}, `POST ${apiAddress(path)}/observations`)),
    config,
    h("div", { class: "row" }, close, remove),
    failure,
  );
  const element = h("section", { class: "card", hidden: true }, content);
  function show(state) {
    element.hidden = false;
    close.disabled = state.closed;
    patch(config, code(JSON.stringify(state.config, null, 2)));
  }
  return [element, show];
}

/** Each arm's size beside its declared share. `extra` adds a column: a header, and a cell by arm. */
export function armTable(counts, allocation, control, extra) {
  const sum = (values) => Object.keys(counts).reduce((total, arm) => total + values[arm], 0);
  const [units, weight] = [sum(counts), sum(allocation)];
  const arms = Object.keys(counts).sort((a, b) => (b === control) - (a === control));
  const rows = arms.map((arm) => [
    [h("bdi", {}, arm), " ", arm === control && arm !== "control" && tag("Control")],
    ...(extra ? [extra[1](arm)] : []),
    format.count(counts[arm]),
    units ? format.percent(counts[arm] / units) : format.NONE,
    format.percent(allocation[arm] / weight),
  ]);
  return table(
    "Arms",
    ["Arm", ...(extra ? [extra[0]] : []), "#Units", "#Share", "#Declared"],
    rows,
  );
}

export function splitNote(split) {
  if (!split?.alarm)
    return note("The split check has found no mismatch with the declared allocation.");
  return h(
    "p",
    { class: "refusal" },
    `The split check raised its alarm at ${format.counted(split.alarm_time, "observation")}. It stands even if the totals have evened out since.`,
  );
}
