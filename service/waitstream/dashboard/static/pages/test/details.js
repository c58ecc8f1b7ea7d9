// The statistics behind one verdict: its evidence, e-values and history.

import { ApiError } from "../../lib/api.js";
import { h, patch } from "../../lib/dom.js";
import * as format from "../../lib/format.js";
import { watchState } from "../../lib/live.js";
import { nameOf, resultsOf, resultTitle, segmentName, verdictOf } from "../../lib/results.js";
import { badge, figures, heading, note, progress, warningList } from "../../parts/basics.js";
import { intervalName } from "../../parts/interval.js";
import { showRefusal } from "../../parts/refusal.js";
import { chartsOf } from "./charts.js";
import { levelsOf, timesCard } from "./levels.js";
import { plot } from "./plot.js";

const SIDES = { two_sided: "two-sided", greater: "one-sided (greater)", less: "one-sided (less)" };
const OVERSTATED =
  "An estimate taken at a decision tends to overstate the effect. Quote the one on all the data.";

/** `index` is that of an experiment's comparison. A stream has none. */
export function showDetails(view, { path, index, signal }) {
  const [top, verdict, times] = [h("div"), h("div"), h("div")];
  const [[effect, drawEffect], [score, drawScore], [eValue, drawEValue]] = [plot(), plot(), plot()];
  view.append(top, verdict, effect, h("div", { class: "charts" }, score, eValue), times);

  async function show(state) {
    const result = resultsOf(state)[Number(index ?? 0)];
    if (!result) throw new ApiError(404, { detail: `${state.id} has no such comparison.` });
    const links = [
      ["Tests", "#/"],
      [nameOf(state), `#/${path}`],
    ];
    patch(top, heading(resultTitle(result), facts(result), links));
    patch(verdict, verdictCard(result, Object.keys(state.counts ?? {}).length > 2));
    const levels = index == null ? await levelsOf(path, result.alpha, signal) : null;
    const charts = await chartsOf(path, result, levels, signal);
    drawEffect(charts.effect);
    drawScore(charts.score);
    drawEValue(charts.eValue);
    patch(times, levels && timesCard(result, levels));
  }

  watchState(path, signal, show, showRefusal(view));
}

function facts(result) {
  const { test, arm, better, alpha } = result;
  return [
    segmentName(result),
    test.kind === "ab" ? "A/B test" : `${test.kind} test`,
    test.rate != null && `null rate ${format.number(test.rate, 6)}`,
    test.mean != null && `null mean ${format.number(test.mean, 6)}`,
    SIDES[test.alternative],
    arm && `${better} is better`,
    test.worthwhile != null && `worthwhile from ${format.percent(test.worthwhile)}`,
    `α\u00a0=\u00a0${format.number(alpha)}`,
  ]
    .filter(Boolean)
    .join(" · ");
}

function verdictCard(result, isOfSeveral) {
  const verdict = verdictOf(result);
  return h(
    "section",
    { class: `card verdict stack ${verdict.tone}`, "aria-label": "Verdict" },
    h("div", {}, badge(verdict)),
    h("p", { class: "answer" }, result.summary),
    (result.decision || result.harm?.harmed) && note(OVERSTATED),
    warningList(result.warnings),
    keyFigures(result, isOfSeveral),
  );
}

/** When it was decided or, while it still can be, how much of the evidence it has. */
function standingFigure(result) {
  const { verdict, harm, decision, safe_as_rare_at, closed, deadline } = result;
  if (verdict === "suspect") return null;
  const moment = harm?.decision ?? decision ?? (safe_as_rare_at && { t: safe_as_rare_at });
  if (moment)
    return ["Decided at", format.count(moment.t), moment.at && format.dateTime(moment.at)];
  if (closed || deadline?.reached) return null;
  const bar = progress(result.progress, "Evidence needed");
  return [
    "Evidence needed",
    bar,
    "its peak so far; a test with no effect also gets part of the way",
  ];
}

function keyFigures(result, isOfSeveral) {
  const { figure, effect, threshold, harm, guarantee } = result;
  const decidesAt = (log) => (threshold == null ? "" : `; decides at ${format.fromLog(log)}`);
  const range = figure?.range && `${intervalName(result)} ${figure.range}, ${guarantee.effect}`;
  return figures([
    figure && ["Change on all the data", figure.text, range],
    [
      "Units",
      format.count(result.t),
      isOfSeveral && "in these two arms; other counts are of all arms",
    ],
    standingFigure(result),
    effect && [
      "This interval's own level",
      format.level(harm?.harmed ? 1 - harm.alpha : effect.level),
    ],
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
      `rises and falls${decidesAt(threshold)}`,
    ],
    // The schedule asks for less than α, and a reader would otherwise compare it with that.
    result.base_p_value != null && [
      "Always-valid p-value",
      format.fromLog(-result.running_max),
      `of the base test${decidesAt(-threshold)}`,
    ],
  ]);
}
