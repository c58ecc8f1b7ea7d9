// A stream or an experiment as a row of the list.

import { h } from "../../lib/dom.js";
import * as format from "../../lib/format.js";
import { ACTIONS, harmfulArms, nameOf, pathOf, resultsOf, verdictOf } from "../../lib/results.js";
import { badge, breakable, note } from "../../parts/basics.js";
import { figureWords, intervalBar } from "../../parts/interval.js";
import { deadlineProgress, ownerLink, tags, timeLeft, unitCount } from "../../parts/standing.js";

export const COLUMNS = ["Test", "Advice", "Change", "End"];

export function testRow(state) {
  const [path, results] = [pathOf(state), resultsOf(state)];
  const name = h(
    "div",
    { class: "stack tighter" },
    h("a", { class: "title", href: `#/${path}` }, breakable(nameOf(state))),
    h("div", { class: "row note" }, ownerLink(state), tags(state)),
  );
  const end = h(
    "div",
    { class: "standing" },
    timeLeft(state)[0],
    deadlineProgress(state),
    note(format.counted(unitCount(state), "unit")),
  );
  const cells = [name, adviceCell(state, results), changeCell(state, results), end];
  return { key: path, tone: harmfulArms(state).length > 0 && "bad", cells };
}

/** What the headline leaves out and must not be missed has a badge of its own. */
function adviceCell(state, results) {
  const { recommendation: advice, closing } = state;
  const harmful = Object.entries(advice?.arms ?? {}).filter(
    ([arm, { action }]) => action === "roll_back" && arm !== advice.arm,
  );
  const faded = results.filter((each) => advice && each.since_then && each.role !== "info");
  const badges = [
    advice ? ACTIONS[advice.action] : verdictOf(results[0]),
    ...harmful.map(([arm]) => ({ ...ACTIONS.roll_back, label: `Roll back ${arm}` })),
    ...faded.slice(0, 1).map(verdictOf),
  ];
  return h(
    "div",
    { class: "standing" },
    h("div", { class: "row" }, badges.map(badge)),
    h("p", {}, (advice ?? state).headline),
    closing && note(`Decided: ${ACTIONS[closing.action].label} ${closing.arm ?? ""}`),
  );
}

/** The comparison that the headline is about: that of the advice's first reason, or the first. */
function changeCell({ recommendation: advice, comparisons }, results) {
  const arm = advice?.arm ?? results[0].arm;
  const own = results.filter((each) => each.arm === arm && !each.segment);
  const metric = advice?.arms[arm].reasons[0]?.metric;
  const lead = own.find((each) => each.metric === metric) ?? own[0];
  if (!lead.figure || lead.verdict === "suspect" || lead.isInDoubt) return format.NONE;
  return h(
    "div",
    { class: "effect" },
    figureWords(lead.figure),
    intervalBar(lead.figure, verdictOf(lead).tone),
    comparisons && note(`${lead.metric} in ${arm}`),
  );
}
