// What has happened to a test, newest first: its advice, edits, revisions and decision.

import { h } from "../../lib/dom.js";
import * as format from "../../lib/format.js";
import { ACTIONS } from "../../lib/results.js";
import { card, disclosure, note, tag } from "../../parts/basics.js";
import { decisionName } from "./advice.js";
import { stepButtons } from "./steps.js";

const SHOWN = 6;
const CAUSES = {
  request: "on request",
  edit: "after an edit",
  late_events: "after late events",
  restated_events: "after corrected events",
};

/** `log` has the revisions and edits of an experiment that is fed by events. */
export function timelineCard(state, log, steps) {
  const { created_at, recommendation, closing, deadline } = state;
  const moves = log ? [] : (deadline?.moves ?? []);
  const entries = [
    [created_at, "Started"],
    ...(log?.edits ?? []).map(editEntry),
    ...moves.map(({ at, deadline: to }) => editEntry({ at, changes: { deadline: to } })),
    ...(log?.items ?? []).flatMap(revisionEntries),
    ...(recommendation?.history ?? []).map(adviceEntry),
    closing && [
      closing.at,
      `Decided: ${decisionName(closing)}`,
      closing.by && note(`By ${closing.by}.`),
    ],
  ].filter(Boolean);
  const time = ([at]) => new Date(at ?? created_at);
  const items = entries
    .sort((a, b) => time(a) - time(b))
    .reverse()
    .map(([at, title, ...more]) =>
      h("li", {}, h("span", { class: "note" }, format.dateTime(at)), h("div", {}, title, more)),
    );
  const list = (some) => h("ul", { class: "timeline" }, some);
  return card(
    "Timeline",
    list(items.slice(0, SHOWN)),
    items.length > SHOWN && disclosure("Earlier", list(items.slice(SHOWN))),
    stepButtons([steps.scoreAgain]),
  );
}

function adviceEntry({ t, at, action, changed }) {
  const arms = Object.entries(changed).map(([arm, own]) => `${arm}: ${ACTIONS[own].label}`);
  const size = `After ${format.counted(t, "unit")}.`;
  return [at, `Advice: ${ACTIONS[action].label}`, note([size, ...arms].join(" "))];
}

function revisionEntries({ number, cause, at, status }, place, all) {
  if (cause === "created") return [];
  const before = all[place - 1]?.summary;
  const title = `${status === "running" ? "Being scored" : "Scored"} again, ${CAUSES[cause]}`;
  const earlier = status !== "running" && before && ` The advice before it: ${before}`;
  return [[at, title, note(`Revision ${number}.`, earlier)]];
}

function editEntry({ at, by, changes, effect }) {
  const holds = effect === "review" && [" ", tag("Holds shipping for review")];
  return [
    at,
    by ? `Edited by ${by}` : "Edited",
    holds,
    changesIn(changes).map((each) => note(each)),
  ];
}

/** A merge patch, as a line for each thing that it sets. */
function changesIn(patch, path = []) {
  return Object.entries(patch).flatMap(([name, value]) => {
    const own = ["events", "fields"].includes(name) ? path : [...path, name.replaceAll("_", " ")];
    if (name === "allocations") return (value ?? []).map(splitWords);
    if (name === "metrics")
      return `Metrics: ${value.map((each) => each.name ?? each.use).join(", ")}`;
    if (value?.constructor === Object) return changesIn(value, own);
    return `${own.join(", ")}: ${value ?? "none"}`;
  });
}

function splitWords({ from, allocation }) {
  const weights = Object.entries(allocation ?? {}).map((pair) => pair.join(" "));
  return `Split from ${format.dateTime(from)}: ${weights.join(", ") || "no more units enrol"}`;
}
