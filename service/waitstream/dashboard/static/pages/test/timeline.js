// What has happened to a test, newest first: its advice, edits, revisions and decision.

import { h } from "../../lib/dom.js";
import * as format from "../../lib/format.js";
import { ACTIONS } from "../../lib/results.js";
import { card, disclosure, note, tag } from "../../parts/basics.js";
import { conditionsText } from "../../parts/design/conditions.js";
import { decisionName } from "./advice.js";
import { stepButtons } from "./steps.js";

const SHOWN = 6;
const CAUSES = {
  request: "on request",
  edit: "after an edit",
  late_events: "after late events",
  restated_events: "after corrected events",
};

// What the forms call a setting, where that is not its name.
const SETTINGS = new Map(
  Object.entries({
    aggregate: "measure",
    allocation: "split",
    alpha: "false-alarm rate",
    lateness: "wait for late events",
    may_be_absent: "may never have happened:",
    where: "only events with",
  }),
);

/** `log` has the revisions and edits of an experiment that is fed by events. */
export function timelineCard(state, log, steps) {
  const { created_at, recommendation, closing, deadline } = state;
  const moves = log ? [] : (deadline?.moves ?? []);
  const entries = [
    [created_at, "Started"],
    ...(log?.edits ?? []).map(editEntry),
    ...moves.map(({ at, deadline: to }) => editEntry({ at, changes: { deadline: to } })),
    ...(log?.items ?? []).flatMap(revisionEntries),
    ...(recommendation?.history ?? []).map((each) => adviceEntry(each, recommendation)),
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

function adviceEntry({ t, at, action, changed }, { arms: all }) {
  const arms = Object.entries(changed).map(([arm, own]) => `${arm}: ${ACTIONS[own].label}.`);
  const size = `After ${format.counted(t, "unit")}.`;
  return [
    at,
    `Advice: ${ACTIONS[action].label}`,
    note([size, ...(Object.keys(all).length > 1 ? arms : [])].join(" ")),
  ];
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
function changesIn(patch) {
  return Object.entries(patch).flatMap(([name, value]) => {
    if (name === "events") return changesIn(value);
    if (name === "allocations") return (value ?? []).map(splitWords);
    if (name === "fields")
      return Object.entries(value).map(([each, own]) => `${each}: ${valueWords(own)}`);
    return `${format.capitalised(settingName(name))}: ${valueWords(value)}`;
  });
}

function settingName(name) {
  return SETTINGS.get(name) ?? name.replaceAll("_", " ");
}

function valueWords(value) {
  if (value == null) return "none";
  if (typeof value === "number") return format.number(value, 6);
  if (typeof value === "boolean") return value ? "yes" : "no";
  if (typeof value === "string")
    return /^\d{4}-\d\d-\d\dT/.test(value) ? format.dateTime(value) : format.duration(value);
  if (Array.isArray(value)) return value.map((each) => each.name ?? each.use ?? each).join(", ");
  const words = ([name, own]) =>
    `${settingName(name)} ${(name === "where" && conditionsText(own)) || valueWords(own)}`;
  return Object.entries(value).map(words).join(", ");
}

function splitWords({ from, allocation }) {
  const weights = Object.entries(allocation ?? {}).map((pair) => pair.join(" "));
  return `Split from ${format.dateTime(from)}: ${weights.join(", ") || "no more units enrol"}`;
}
