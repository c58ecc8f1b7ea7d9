// One test in full: the verdict, its charts and its arms. A stream and a comparison both use it.

import { announce, h } from "../lib/dom.js";
import * as format from "../lib/format.js";
import {
  adjustment,
  afterHeadline,
  blindSide,
  decidedAt,
  verdictOf,
  withLeadingEffect,
} from "../lib/results.js";
import { deadlineFigure, isAlarm, warningList } from "./analysis.js";
import { armsCard, isRamped } from "./arms.js";
import { badge, callout, figures, note, progress } from "./basics.js";
import { eValueChart, effectChart, scoreChart } from "./charts.js";
import { estimateOver, intervalAxis, intervalBar, intervalName, scaleFor } from "./interval.js";
import { plot } from "./plot.js";

export const HISTORY_POINTS = 300;
const SIDES = { two_sided: "two-sided", greater: "one-sided (greater)", less: "one-sided (less)" };
const ONE_SIDED = "This test never decides on that side, however large the difference grows.";
const HARM_TESTED = "Harm has a test of its own, which has not decided.";
const OVERSTATED =
  "An estimate taken at a decision tends to overstate the effect. Quote the one on all the data, with its interval.";

export function testFacts({ test, better, treatment }) {
  return [
    SIDES[test.alternative],
    treatment && `${better} is better`,
    test.cap != null && `capped at ${format.number(test.cap)}`,
    test.floor != null && `floored at ${format.number(test.floor)}`,
    test.above != null && `whether above ${format.number(test.above, 6)}`,
    test.worthwhile != null && `worthwhile from ${format.percent(test.worthwhile)}`,
    test.covariate && `adjusted by ${test.covariate}`,
    test.denominator && `per ${test.denominator}`,
  ];
}

/** The sentence comes first, unless an alarm voids it. A `recommendation` goes above it. */
export function verdictSection(result, recommendation) {
  const verdict = verdictOf(result);
  const unseen = blindSide(result);
  if (!recommendation) announce(verdict.label);
  return h(
    "div",
    { class: "stack" },
    warningList(result.warnings.filter(isAlarm)),
    recommendation,
    h(
      "section",
      { class: `card verdict stack ${verdict.tone}`, "aria-label": "Verdict" },
      h(
        "div",
        { class: "stack tight" },
        h("div", {}, badge(verdict)),
        h("p", { class: "headline" }, result.headline),
        h("p", { class: "muted" }, afterHeadline(result)),
      ),
      warningList(result.warnings.filter((warning) => !isAlarm(warning))),
      unseen && callout("caution", unseen, h("p", {}, result.harm ? HARM_TESTED : ONE_SIDED)),
      result.effect?.estimate != null && intervals(result, verdict.tone),
      keyFigures(result),
    ),
  );
}

function intervals(result, tone) {
  const { effect, decision, margin, unit } = result;
  const rows = [
    decision?.effect && ["At the decision", decision.effect],
    [decision || result.closed ? "On all the data" : "So far", effect],
  ].filter(Boolean);
  const place = scaleFor(
    rows.map(([, each]) => each),
    margin,
  );
  const row = ([name, each]) =>
    h(
      "div",
      { class: "interval-row" },
      h("span", { class: "when" }, name),
      intervalBar(each, place, tone),
      estimateOver(each, unit),
      each.relative?.estimate != null ? estimateOver(each.relative, format.RELATIVE) : h("span"),
    );
  const relative = rows.some(([, each]) => each.relative?.estimate != null);
  const head = [
    h("span", {}, intervalName(result)),
    intervalAxis(result),
    h("span", {}, "Difference"),
    h("span", {}, relative && "Relative"),
  ];
  return h(
    "div",
    { class: "intervals" },
    h("div", { class: "interval-row note" }, head),
    rows.map(row),
    adjustment(result) &&
      note(`These are ${adjustment(result)}, so they differ from the plain means.`),
    rows.length > 1 && note(OVERSTATED),
  );
}

/** The figure that says how the test stands: its decision, its alarm, or how far it has to go. */
function standingFigure(result) {
  const { split, harm, decision } = result;
  const distrust = "no decision can be trusted";
  if (split?.alarm) return ["Split alarm at", format.count(split.alarm_time), distrust];
  if (result.verdict === "suspect") return ["Decision", "Suspect", distrust];
  if (decidedAt(result) != null) {
    const at = (harm?.decision ?? decision)?.at;
    return ["Decided at", format.count(decidedAt(result)), at && format.dateTime(at)];
  }
  if (result.closed) return ["Decision", "None", "it was closed first"];
  const bar = progress(result.progress, "Toward a decision");
  return ["Toward a decision", bar, "of the evidence needed, not of the time"];
}

function keyFigures(result) {
  const { closed, threshold, harm } = result;
  return figures([
    ["Observations", format.count(result.t), closed ? "closed to more" : "so far"],
    result.ownRows == null
      ? deadlineFigure(result)
      : deadlineFigure({ deadline: result.deadline, t: result.ownRows }, "in these two arms"),
    standingFigure(result),
    harm && [
      "Evidence of harm",
      progress(harm.progress, "Evidence of harm"),
      "a test of its own; the e-values and charts are the other test's",
    ],
    [
      "E-value",
      format.fromLog(result.log_e_value),
      `${result.log_e_value == null ? "until a level fires; " : ""}decides at ${format.number(1 / result.alpha)}`,
    ],
    result.base_e_value != null && [
      "Moving e-value",
      format.fromLog(result.score),
      `rises and falls${threshold == null ? "" : `; decides at ${format.fromLog(threshold)}`}`,
    ],
    result.base_p_value != null && [
      "Always-valid p-value",
      format.fromLog(-result.running_max),
      // The schedule asks for less than α, and a reader would otherwise compare it with that.
      `of the base test${threshold == null ? "" : `; decides at ${format.fromLog(-threshold)}`}`,
    ],
  ]);
}

/** The charts, and a function that draws a result's history and fired levels in them. */
export function chartsSection(signal) {
  const [score, drawScore] = plot("Evidence", signal);
  const [eValue, drawEValue] = plot("E-value", signal);
  const [effect, drawEffect] = plot("Effect over time", signal);
  const element = h(
    "div",
    { class: "stack", hidden: true },
    h("div", { class: "pair" }, score, eValue),
    effect,
  );
  function reserve(result) {
    element.hidden = result.t === 0;
    effect.hidden = result.effect?.estimate == null;
  }
  async function draw(result, points, fired = []) {
    if (!points.length) return;
    const history = points.map(withLeadingEffect);
    await drawScore((colour) => scoreChart(result, history, fired, colour));
    await drawEValue((colour) => eValueChart(result, history, fired, colour));
    await drawEffect((colour) => effectChart(result, history, colour));
  }
  return { element, reserve, draw };
}

export function meanHeader({ binary, test }) {
  return binary ? "#Rate" : test.denominator ? "#Ratio" : "#Mean";
}

export function resultArms(result, ramped = isRamped(result)) {
  const { arms, test, control, split } = result;
  const counts = Object.fromEntries(Object.entries(arms).map(([arm, { n }]) => [arm, n]));
  const extra = [meanHeader(result), (arm) => format.mean(arms[arm].mean, result)];
  return armsCard({ counts, allocation: test.allocation, control, split, ramped, extra });
}
