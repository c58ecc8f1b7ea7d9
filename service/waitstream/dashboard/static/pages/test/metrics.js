// Each metric by name: every arm's change from control, against zero and the margin.

import { h } from "../../lib/dom.js";
import * as format from "../../lib/format.js";
import { segmentName, verdictOf } from "../../lib/results.js";
import {
  badge,
  breakable,
  card,
  disclosure,
  message,
  note,
  table,
  tag,
} from "../../parts/basics.js";
import {
  figureWords,
  intervalAxis,
  intervalBar,
  intervalName,
  scaleFor,
} from "../../parts/interval.js";

const ROLES = { goal: "Goal", guardrail: "Guardrail", info: "For information" };
const SEGMENT_CAVEAT =
  "A decision in one segment and none in another is no evidence that the segments differ.";
// The warnings that bear on reading one figure.
const ASIDES = ["outlier_dominates", "few_changes", "means_not_comparable", "segment_empty"];

export function metricsCard(results) {
  const byMetric = Map.groupBy(results, (each) => JSON.stringify([each.metric, each.segment]));
  const { whole = [], sliced } = Object.groupBy(byMetric.values(), ([first]) =>
    first.segment ? "sliced" : "whole",
  );
  return card(
    "Metrics",
    whole.map(metricBlock),
    sliced && disclosure("By segment", note(SEGMENT_CAVEAT), sliced.map(metricBlock)),
  );
}

function metricBlock(results) {
  const [first] = results;
  const title = [first.metric, segmentName(first)].filter(Boolean).join(" in ");
  const place = scaleFor(results.map((result) => result.figure));
  const row = (result) => {
    const { arm, arms, figure, details, warnings } = result;
    const verdict = verdictOf(result);
    const label = `Details of ${arm ? `${arm} on ` : ""}${title}`;
    const cells = [
      h("a", { href: details, "aria-label": label }, breakable(arm ?? "Details")),
      arms ? format.mean(arms[arm].mean, result) : format.NONE,
      h(
        "div",
        { class: "bar" },
        intervalBar(figure, verdict.tone, place),
        result === results.at(-1) && intervalAxis(result),
      ),
      figureWords(figure),
      h(
        "div",
        { class: "standing" },
        badge(verdict),
        result.isInDoubt && note("A check on it has failed."),
        warnings
          .filter(({ code }) => ASIDES.includes(code))
          .map((each) => disclosure("A caution", message(each.message))),
      ),
    ];
    return { key: details, tone: result.verdict === "harmed" && "bad", cells };
  };
  const marks = [tag(ROLES[first.role]), first.added_later && tag("Added later")];
  return h(
    "div",
    { class: "stack tight metric-block" },
    h(
      "div",
      { class: "row spread" },
      h("div", { class: "row" }, h("h3", {}, title), marks),
      facts(results),
    ),
    table(
      title,
      ["Arm", meanHeader(first), intervalName(first), "Change", "Verdict"],
      results.map(row),
      "stacked comparisons",
    ),
  );
}

function facts(results) {
  const { test, arms, control, effect, figure } = results.find((each) => each.figure) ?? results[0];
  const said = [
    arms &&
      `${control === "control" ? "Control" : `Control (${control})`}: ${format.mean(arms[control].mean, results[0])}`,
    test.denominator && `per ${test.denominator}`,
    test.cap != null && `capped at ${format.number(test.cap)}`,
    test.floor != null && `floored at ${format.number(test.floor)}`,
    test.above != null && `whether above ${format.number(test.above, 6)}`,
    effect?.adjusted_for && `adjusted for the ${effect.adjusted_for}`,
    figure?.margin_text && [h("span", { class: "key margin" }), ` margin ${figure.margin_text}`],
  ];
  return note(said.filter(Boolean).map((fact, place) => [place > 0 && " · ", fact]));
}

function meanHeader({ binary, test }) {
  return binary ? "#Rate" : test.denominator ? "#Ratio" : "#Mean";
}
