// What the server recommends, for the whole test and for each arm.

import { announce, h } from "../lib/dom.js";
import * as format from "../lib/format.js";
import { ACTIONS, afterHeadline, sequelOf } from "../lib/results.js";
import { badge, disclosure, figures, note, table } from "./basics.js";
import { effectWords } from "./interval.js";

const ORDER = Object.keys(ACTIONS);
const SHOWN_GOALS = 3;

/** An experiment's `results` give each arm's sizes, and `items` are figures to end with. */
export function recommendationCard(state, results = [], items = []) {
  const { recommendation } = state;
  const action = ACTIONS[recommendation?.action];
  if (action) announce(action.label);
  return h(
    "section",
    { class: `card verdict stack ${action?.tone ?? "quiet"}`, "aria-label": "Recommendation" },
    action && h("div", { class: "row" }, badge(action), since(recommendation.since, state)),
    h("p", { class: "headline" }, recommendation?.summary ?? state.headline),
    action
      ? state.comparisons && armLines(recommendation, results)
      : h("p", {}, afterHeadline(state)),
    items.length > 0 && figures(items),
    action && recommendation.history.length > 0 && changes(recommendation.history, state),
  );
}

/** With events, `t` includes the units that were still waiting for their outcomes. */
function since({ t, at }, { events }) {
  const size = format.counted(t, events ? "exposed unit" : "observation");
  return t > 0 && note(`since ${size}`, at && `, ${format.dateTime(at)}`);
}

/** The arm that the recommendation names comes first, and none is left out. */
function armLines({ arm: named, arms }, results) {
  const rank = ([arm, { action }]) => (arm === named ? -1 : ORDER.indexOf(action));
  const line = ([arm, { action, reasons }]) => {
    const own = results.filter(({ treatment }) => treatment === arm);
    const why = reasons.map(({ message }) => message).join(" ");
    return h(
      "li",
      {},
      badge(ACTIONS[action]),
      h("div", {}, h("strong", {}, h("bdi", {}, arm)), " ", sizes(own), note(why)),
    );
  };
  const lines = Object.entries(arms).sort((a, b) => rank(a) - rank(b));
  return h("ul", { class: "findings" }, lines.map(line));
}

function sizes(results) {
  return results
    .filter((each) => each.role === "goal" && each.verdict !== "suspect")
    .filter((each) => each.effect?.estimate != null)
    .slice(0, SHOWN_GOALS)
    .map((each) =>
      [`${each.metric} ${effectWords(each)}`, sequelOf(each)].filter(Boolean).join(", "),
    )
    .join("; ");
}

function changes(history, { events }) {
  const row = ({ t, at, changed }) => [
    format.count(t),
    format.dateTime(at),
    Object.entries(changed)
      .map(([arm, action]) => `${arm}: ${ACTIONS[action].label}`)
      .join(", "),
  ];
  const headers = [events ? "Units exposed" : "Observations", "Time", "Change"];
  return disclosure("How it has changed", table("Changes", headers, history.map(row)));
}
