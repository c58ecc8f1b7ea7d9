// One test in full: the verdict, its charts and its arms. A stream and a comparison both use it.

import { announce, h } from "../lib/dom.js";
import * as format from "../lib/format.js";
import { afterHeadline, blindSide, verdictOf } from "../lib/results.js";
import { badge, callout, card, figures, note, progress } from "./basics.js";
import { eValueChart, effectChart, scoreChart } from "./charts.js";
import { estimateOver, intervalAxis, intervalBar, intervalName, scaleFor } from "./interval.js";
import { plot } from "./plot.js";
import { armTable, splitNote, warningList } from "./subject.js";

export const HISTORY_POINTS = 300;
const SIDES = { two_sided: "two-sided", greater: "one-sided (greater)", less: "one-sided (less)" };
const ONE_SIDED = "This test never decides on that side, however large the difference grows.";
const OVERSTATED =
  "An estimate taken at a decision tends to overstate the effect. Quote the one on all the data, with its interval.";

export function testFacts({ test, better, treatment }) {
  return [
    SIDES[test.alternative],
    treatment && `${better} is better`,
    test.cap != null && `capped at ${format.number(test.cap)}`,
    test.covariate && `adjusted by ${test.covariate}`,
    test.denominator && `per ${test.denominator}`,
  ];
}

/** The sentence comes first, unless a split alarm voids it. */
export function verdictSection(result) {
  const verdict = verdictOf(result);
  const isAlarm = (warning) => warning.code === "split_alarm";
  const unseen = blindSide(result);
  announce(verdict.label);
  return h(
    "div",
    { class: "stack" },
    warningList(result.warnings.filter(isAlarm)),
    h(
      "section",
      { class: `card verdict stack ${verdict.tone}`, "aria-label": "Verdict" },
      h(
        "div",
        { class: "stack tight" },
        h("div", {}, badge(verdict)),
        h("p", { class: "headline" }, result.headline, verdict.sequel && ` ${verdict.sequel}`),
        h("p", { class: "muted" }, afterHeadline(result)),
      ),
      warningList(result.warnings.filter((warning) => !isAlarm(warning))),
      unseen && callout("caution", unseen, h("p", {}, ONE_SIDED)),
      result.effect?.estimate != null && intervals(result, verdict.tone),
      keyFigures(result),
    ),
  );
}

function intervals(result, tone) {
  const { effect, decision, margin, unit } = result;
  const rows = [
    decision?.effect && ["At the decision", decision.effect],
    [decision ? "On all the data" : "So far", effect],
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
    rows.length > 1 && note(OVERSTATED),
  );
}

function keyFigures(result) {
  const { decision, closed, threshold } = result;
  return figures([
    ["Observations", format.count(result.t), closed ? "closed to more" : "so far"],
    result.split?.alarm
      ? ["Split alarm at", format.count(result.split.alarm_time), "no decision can be trusted"]
      : decision
        ? ["Decided at", format.count(decision.t), decision.at && format.dateTime(decision.at)]
        : [
            "Toward a decision",
            progress(result.progress, "Toward a decision"),
            "of the evidence needed, not of the time",
          ],
    [
      "E-value",
      format.fromLog(result.log_e_value),
      `${result.log_e_value == null ? "until a level fires; " : ""}decides at ${format.number(1 / result.alpha)}`,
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
  async function draw(result, history, fired = []) {
    if (!history.length) return;
    await drawScore((colour) => scoreChart(result, history, fired, colour));
    await drawEValue((colour) => eValueChart(result, history, fired, colour));
    await drawEffect((colour) => effectChart(result, history, colour));
  }
  return { element, reserve, draw };
}

export function meanHeader({ binary, test }) {
  return binary ? "#Rate" : test.denominator ? "#Ratio" : "#Mean";
}

export function armsCard(result) {
  const { arms, test, control, split } = result;
  const counts = Object.fromEntries(Object.entries(arms).map(([arm, { n }]) => [arm, n]));
  const means = [meanHeader(result), (arm) => format.mean(arms[arm].mean, result)];
  return card("Arms", armTable(counts, test.allocation, control, means), splitNote(split));
}
