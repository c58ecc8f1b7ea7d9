// A stream or an experiment as a row of the overview.

import { h } from "../../lib/dom.js";
import * as format from "../../lib/format.js";
import {
  ACTIONS,
  adjustment,
  comparisonResults,
  decidedAt,
  isUndecided,
  streamResult,
  verdictOf,
} from "../../lib/results.js";
import { deadlineNote, deadlineProgress, tags } from "../../parts/analysis.js";
import { badge, breakable, note, progress } from "../../parts/basics.js";
import { estimateOver, intervalBar, intervalName, scaleFor } from "../../parts/interval.js";

export const COLUMNS = ["Name", "Recommendation", "#Observations", "Effect", "Evidence"];

export function streamRow(state) {
  const result = streamResult(state);
  const about = result.treatment
    ? `${result.treatment} against ${result.control}`
    : `${result.test.kind} test`;
  const evidence = [badge(verdictOf(result)), standing([result])];
  return rowOf("streams", state, about, effectOf(result), evidence);
}

export function experimentRow(state) {
  const results = comparisonResults(state).filter(({ role }) => role !== "info");
  const about = `${format.counted(Object.keys(state.counts).length, "arm")}, ${format.counted(state.config.metrics.length, "metric")}`;
  // An open guardrail is news beside a decision, and an open goal is not.
  const news = results.filter((each) => each.role === "guardrail" || !isUndecided(each));
  const verdicts = (news.length ? news : results.slice(0, 1)).map(verdictOf);
  const isCounted = news.length > 0 && results[0].verdict !== "suspect";
  const tally = [...Map.groupBy(verdicts, ({ label }) => label)].map(([label, same]) =>
    badge({ ...same[0], label: isCounted ? `${same.length} ${label.toLowerCase()}` : label }),
  );
  const lead = leadingGoal(results, state.recommendation?.arm);
  const effect = lead ? effectOf(lead, `${lead.arm} on ${lead.metric}`) : format.NONE;
  const isOpen = results.every((result) => decidedAt(result) == null);
  return rowOf("experiments", state, about, effect, [tally, isOpen && standing(results)]);
}

/** The goal with the most evidence, of the arm that the recommendation names if it names one. */
function leadingGoal(results, arm) {
  const goals = results.filter((each) => each.role === "goal" && (!arm || each.arm === arm));
  return goals.toSorted((a, b) => b.running_max - a.running_max)[0];
}

function standing(results) {
  const [first] = results;
  if (!first || first.verdict === "suspect") return null;
  if (decidedAt(first) != null) return note(`at ${format.count(decidedAt(first))}`);
  const nearest = Math.max(...results.map((result) => result.progress));
  return !first.closed && progress(nearest, "Toward a decision");
}

function rowOf(path, state, about, effect, evidence) {
  const { id, recommendation, deadline, closed } = state;
  const action = ACTIONS[recommendation?.action];
  const name = h(
    "div",
    { class: "stack tighter" },
    h("a", { href: `#/${path}/${id}` }, breakable(id)),
    state.title && note(state.title),
    h("div", { class: "row note" }, h("span", {}, about), tags(state)),
  );
  const toDeadline = deadline &&
    !closed && [deadlineProgress(state), note(deadlineNote(deadline))];
  const cells = [
    name,
    h(
      "div",
      { class: "standing" },
      action && badge(action),
      note(recommendation?.summary ?? state.headline),
    ),
    h("div", { class: "size" }, format.count(state.t), toDeadline),
    effect,
    h("div", { class: "standing" }, evidence),
  ];
  return { key: id, tone: state.split?.alarm ? "alarm" : action?.tone, cells };
}

/** Relative where there is one, since that reads the same for any metric. */
function effectOf(result, caption) {
  const { effect, margin } = result;
  if (effect?.estimate == null) return format.NONE;
  const isRelative = effect.relative?.estimate != null;
  const words = isRelative
    ? estimateOver(effect.relative, format.RELATIVE, "relative")
    : estimateOver(effect, result.unit);
  const fine = (text) => h("p", { class: "note fine" }, text);
  const bar = intervalBar(effect, scaleFor([effect], margin), verdictOf(result).tone);
  return h(
    "div",
    { class: "effect" },
    words,
    bar,
    caption && fine(caption),
    fine([intervalName(result), adjustment(result)].filter(Boolean).join(", ")),
    margin !== 0 && fine(`The line is the margin, ${format.difference(margin, result.unit)}`),
  );
}
