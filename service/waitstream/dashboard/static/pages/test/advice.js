// What to do and why, with the next step as a button.

import { announce, h } from "../../lib/dom.js";
import * as format from "../../lib/format.js";
import { ACTIONS, harmfulArms, verdictOf } from "../../lib/results.js";
import { badge, callout, message, note } from "../../parts/basics.js";
import { stepButtons } from "./steps.js";

const ORDER = Object.keys(ACTIONS);

/** A stream that compares no arms has a verdict, and no advice. */
export function adviceCard(state, results, steps) {
  const { recommendation: advice, closing } = state;
  const look = advice ? ACTIONS[advice.action] : verdictOf(results[0]);
  // A failed check's own words are in the next card.
  const isOfCheck = (text) =>
    state.checks.some((each) => [each.message, each.plain].includes(text));
  const urgent = nextSteps(state, steps).filter(Boolean);
  announce(look.label);
  return h(
    "section",
    { class: `card verdict stack ${look.tone}`, "aria-label": "Advice" },
    closing && decisionCallout(closing),
    h("div", {}, badge(look)),
    h("p", { class: "headline" }, (advice ?? state).headline),
    advice?.detail && !isOfCheck(advice.detail) ? message(advice.detail) : null,
    advice && Object.keys(advice.arms).length > 1 && armLines(advice, isOfCheck),
    results.filter((each) => each.since_then && each.role !== "info").map(caution),
    stepButtons(
      [...urgent, advice?.action === "continue" && steps.moveDeadline, steps.decide],
      urgent.length > 0,
    ),
  );
}

/** Such as "Ship glossy". */
export function decisionName({ action, arm }) {
  return [ACTIONS[action].label, arm].filter(Boolean).join(" ");
}

function decisionCallout(closing) {
  const { at, by, note: why, advice } = closing;
  return callout(
    "decided",
    `Decided: ${decisionName(closing)}`,
    why && h("p", {}, why),
    note(
      format.dateTime(at),
      by && `, by ${by}`,
      ".",
      advice && ` The advice was: ${advice.headline}`,
    ),
  );
}

/** The arm that the advice names comes first, and none is left out. */
function armLines({ arm: named, arms }, isOfCheck) {
  const words = (reason) => (isOfCheck(reason.message) ? "A check has failed." : reason.message);
  const rank = ([arm, { action }]) => (arm === named ? -1 : ORDER.indexOf(action));
  const line = ([arm, { action, reasons }]) =>
    h(
      "li",
      {},
      badge(ACTIONS[action]),
      h(
        "div",
        {},
        h("strong", {}, h("bdi", {}, arm)),
        h("div", { class: "note" }, message([...new Set(reasons.map(words))].join(" "))),
      ),
    );
  const lines = Object.entries(arms).sort((a, b) => rank(a) - rank(b));
  return h("ul", { class: "findings" }, lines.map(line));
}

function caution({ metric, arm, label, figure }) {
  return callout(
    "caution",
    `${metric}${arm ? ` in ${arm}` : ""}: ${label}`,
    h("p", {}, "The decision stands, but all the data no longer show it clearly."),
    figure && note(`It is now ${figure.text} (${figure.range ?? "no interval"}).`),
  );
}

/** The steps that are due, with the likeliest first. A test that goes on may have none. */
function nextSteps(state, steps) {
  const { recommendation: advice, checks, events } = state;
  const failed = checks.filter(({ status }) => status === "failed");
  const mends = failed.flatMap(steps.mending);
  const harmful = harmfulArms(state);
  const hasOthers = Object.keys(advice?.arms ?? {}).length > harmful.length;
  const drops = hasOthers ? harmful.map(steps.dropArm) : [];
  if (!advice || advice.action === "continue") {
    const awaitsWord = events && state.config.events.lateness == null;
    return [...mends, awaitsWord && steps.complete];
  }
  if (advice.action === "inconclusive") return [...mends, steps.decide, steps.planAgain];
  return [...mends, ...drops, steps.decide];
}
