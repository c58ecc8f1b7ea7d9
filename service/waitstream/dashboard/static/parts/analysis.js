// What the pages of a stream and of an experiment share: the heading, warnings and configuration.

import { h } from "../lib/dom.js";
import * as format from "../lib/format.js";
import { callout, code, disclosure, message, note, progress, tag, trail } from "./basics.js";

const DEMO_PREFIX = "demo-generated-";
// Warnings that a verdict's badge does not tell of.
const ASIDES = {
  outlier_dominates: "One outlier dominates",
  few_changes: "The outcome hardly changes",
  means_not_comparable: "The arms' means cannot be compared",
  interval_stricter: "The interval is stricter than the decision",
};
const ALARMS = {
  split_alarm: "Split alarm: do not act on this result",
  repeated_units: "Units were counted twice: do not act on this result",
};
const WARNING_TITLES = {
  ...ASIDES,
  ...ALARMS,
  interval_covers_null: "Take care before acting",
  effect_reversed: "Take care before acting",
  threshold_unreachable: "This test can never decide",
  uncorrected: "No correction for many comparisons",
  id_conflicts: "Some ids came with other values",
  skipped_rows: "Some rows were skipped",
};

export function tags({ id, closed, tags: own }) {
  const generated = id.startsWith(DEMO_PREFIX) && tag("Generated data");
  return [generated, closed && tag("Closed"), ...own.map((name) => tag(name))];
}

/** `links` are those that lead here from the overview, each a text and an address. */
export function analysisHeading(state, title, facts, links = []) {
  const copied = state.copied_from && `copied from ${state.copied_from.id}`;
  return h(
    "header",
    { class: "heading" },
    trail([["Overview", "#/"], ...links]),
    h("div", { class: "row" }, h("h1", { class: "name" }, title), tags(state)),
    note([state.title, state.owner, ...facts, copied].filter(Boolean).join(" · ")),
    state.hypothesis && note(`Hypothesis: ${state.hypothesis}`),
    state.closing && note(closingWords(state.closing)),
  );
}

function closingWords({ action, arm, by, at, note: why }) {
  const decision = [action.replace("_", " "), arm].filter(Boolean).join(" ");
  return `Decided ${format.dateTime(at)}${by ? ` by ${by}` : ""}: ${decision}. ${why ?? ""}`;
}

export function isAlarm({ code }) {
  return code in ALARMS;
}

export function warningList(warnings) {
  const one = (warning) =>
    callout(
      isAlarm(warning) ? "alarm" : "caution",
      WARNING_TITLES[warning.code] ?? "Worth knowing",
      message(warning.message),
    );
  return h("div", { class: "stack" }, warnings.map(one));
}

/** For a row of a table, which has room only for titles. */
export function warningNotes({ warnings }) {
  return warnings.filter(({ code }) => code in ASIDES).map(({ code }) => note(ASIDES[code]));
}

/** How far a test with a deadline has come. With events, that is as far as its slowest metric. */
export function deadlineProgress({ deadline, t, events, comparisons }) {
  const own = events ? comparisons.filter((each) => each.deadline && each.role !== "info") : [];
  const shares = [{ t, deadline }, ...own].map((each) => each.t / (each.deadline.n || Infinity));
  return progress(deadline.reached ? 1 : Math.min(0.999, ...shares), "Toward the deadline");
}

export function deadlineInWords({ n, time, value }) {
  if (time) return format.dateTime(time);
  return n == null ? (value ?? "not known yet") : format.count(n);
}

/** What stands under a deadline's progress: its rows, or else its date or duration. */
export function deadlineNote(deadline, counting = "") {
  const countsRows = deadline.n != null && !deadline.time;
  const words = deadlineInWords(deadline);
  return countsRows ? `of ${words} ${counting}`.trim() : `deadline ${words}`;
}

export function deadlineFigure(state, counting = "observations") {
  const size = state.deadline && deadlineNote(state.deadline, counting);
  return size && ["Toward the deadline", deadlineProgress(state), size];
}

export function configCard({ config }) {
  const content = disclosure("Configuration", code(JSON.stringify(config, null, 2)));
  return h("section", { class: "card" }, content);
}
