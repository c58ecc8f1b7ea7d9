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
  announce(look.label);
  return h(
    "section",
    { class: `card verdict stack ${look.tone}`, "aria-label": "Advice" },
    closing && decisionCallout(closing),
    h("div", {}, badge(look)),
    h("p", { class: "headline" }, (advice ?? state).headline),
    advice?.detail ? message(advice.detail) : null,
    advice && Object.keys(advice.arms).length > 1 && armLines(advice),
    results.filter((each) => each.since_then && each.role !== "info").map(caution),
    stepButtons(nextSteps(state, steps), true),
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
function armLines({ arm: named, arms }) {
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
        h("div", { class: "note" }, message(reasons.map((each) => each.message).join(" "))),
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

/** The likeliest comes first. */
function nextSteps(state, steps) {
  const { recommendation: advice, checks, deadline, events } = state;
  const failed = checks.filter(({ status }) => status === "failed");
  const mends = failed.flatMap(steps.mending);
  const harmful = harmfulArms(state);
  const hasOthers = Object.keys(advice?.arms ?? {}).length > harmful.length;
  const drops = hasOthers ? harmful.map(steps.dropArm) : [];
  if (advice?.action === "continue") {
    const awaitsWord = events && state.config.events.lateness == null;
    return [...mends, awaitsWord && steps.complete, deadline && steps.moveDeadline];
  }
  if (advice?.action === "inconclusive") return [steps.decide, steps.planAgain];
  return [...mends, ...drops, steps.decide];
}
