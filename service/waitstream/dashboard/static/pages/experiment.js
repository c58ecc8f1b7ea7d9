// An experiment's page: arms by metrics.

import { h, patch } from "../lib/dom.js";
import * as format from "../lib/format.js";
import { watchState } from "../lib/live.js";
import {
  adjustment,
  blindSide,
  comparisonResults,
  decidedAt,
  isUndecided,
  segmentName,
  verdictOf,
} from "../lib/results.js";
import {
  analysisHeading,
  configCard,
  deadlineFigure,
  deadlineInWords,
  warningList,
  warningNotes,
} from "../parts/analysis.js";
import { armsCard, isRamped } from "../parts/arms.js";
import { badge, breakable, card, note, progress, table, tag } from "../parts/basics.js";
import { eventsCard } from "../parts/events.js";
import { feedCard, receiptCallout, waitingCard } from "../parts/feed.js";
import { guaranteeCard } from "../parts/guarantee.js";
import {
  estimateOver,
  intervalAxis,
  intervalBar,
  intervalName,
  scaleFor,
} from "../parts/interval.js";
import { recommendationCard } from "../parts/recommendation.js";
import { showRefusal } from "../parts/refusal.js";
import { meanHeader, testFacts } from "../parts/result.js";
import { toolbar } from "../parts/toolbar.js";

const CORRECTIONS = {
  fwer: "family-wise error rate",
  fdr: "false discovery rate",
  none: "no correction, each at",
};
const ROLES = { goal: "Goal", guardrail: "Guardrail", info: "For information" };
const SEGMENT_CAVEAT =
  "A decision in one segment and none in another is no evidence that the segments differ.";

export function showExperiment(view, { id, signal }) {
  const path = `experiments/${id}`;
  const [top, body, rest] = [h("div"), h("div", { class: "stack" }), h("div", { class: "stack" })];
  const [tools, showTools] = toolbar(path, id, view);
  const [events, showEvents] = eventsCard(path);
  view.append(top, tools, body, events, rest);

  function show(state) {
    const { config, counts, split } = state;
    const results = comparisonResults(state);
    const byMetric = Map.groupBy(results, (each) => JSON.stringify([each.metric, each.segment]));
    const ramped =
      results.some(isRamped) || state.events?.allocations.some((each) => each.allocation);
    const arms = armsCard({ ...config, counts, split, ramped });
    patch(top, analysisHeading(state, id, facts(state)));
    patch(
      body,
      receiptCallout(path, state),
      warningList(state.warnings),
      waitingCard(path, state) ?? recommendationCard(state, results, sizeFigures(state)),
      [...byMetric.values()].map((own) => metricCard(path, own)),
    );
    patch(
      rest,
      feedCard(path, state),
      h("div", { class: "pair" }, arms, guaranteeCard(config, results)),
      configCard(state),
    );
    showTools(state);
    showEvents(state);
  }

  watchState(path, signal, show, showRefusal(view));
}

function facts({ config, counts, created_at, deadline }) {
  return [
    format.counted(Object.keys(counts).length, "arm"),
    format.counted(config.metrics.length, "metric"),
    `${CORRECTIONS[config.correction] ?? config.correction} ${format.percent(config.alpha)}`,
    deadline && `deadline ${deadlineInWords(deadline)}`,
    `started ${format.dateTime(created_at)}`,
  ];
}

function sizeFigures(state) {
  const name = state.events ? "Units" : "Observations";
  return [
    [name, format.count(state.t), state.closed ? "closed to more" : "so far"],
    deadlineFigure(state),
  ];
}

/** When it was decided, or how far it has to go. */
function standing(result) {
  if (decidedAt(result) != null) return note(`at ${format.count(decidedAt(result))}`);
  if (!isUndecided(result) || result.closed) return null;
  return [
    progress(result.progress, "Toward a decision"),
    result.base_e_value != null &&
      result.threshold != null &&
      note(`e-value ${format.fromLog(result.score)} of ${format.fromLog(result.threshold)}`),
  ];
}

function metricCard(path, results) {
  const [first] = results;
  const title = [first.metric, segmentName(first)].filter(Boolean).join(" in ");
  const place = scaleFor(
    results.map((result) => result.effect),
    first.margin,
  );
  const row = (result) => {
    const verdict = verdictOf(result);
    const href = `#/${path}/comparisons/${result.index}`;
    const unseen = blindSide(result) && note(blindSide(result));
    const cells = [
      h("a", { href, "aria-label": `History of ${result.arm} on ${title}` }, breakable(result.arm)),
      format.mean(result.arms[result.arm].mean, result),
      h(
        "div",
        { class: "bar" },
        intervalBar(result.effect, place, verdict.tone),
        result === results.at(-1) && intervalAxis(result),
      ),
      estimateOver(result.effect, result.unit),
      estimateOver(result.effect?.relative, format.RELATIVE),
      h(
        "div",
        { class: "standing" },
        badge(verdict),
        standing(result),
        unseen,
        warningNotes(result),
      ),
    ];
    return { key: `comparison-${result.index}`, tone: result.verdict === "harmed" && "bad", cells };
  };
  const named = first.control === "control" ? "Control" : `Control, ${first.control}`;
  const control = `${named}: ${format.mean(first.arms[first.control].mean, first)}`;
  const shown = results.find((result) => result.effect) ?? first;
  return card(
    null,
    h(
      "div",
      { class: "row spread" },
      h("div", { class: "row" }, h("h2", {}, title), tag(ROLES[first.role])),
      note([control, ...testFacts(first), adjustment(shown)].filter(Boolean).join(" · ")),
    ),
    table(
      title,
      ["Arm", meanHeader(first), intervalName(shown), "Difference", "Relative", "Verdict"],
      results.map(row),
      "stacked comparisons",
    ),
    first.segment && note(SEGMENT_CAVEAT),
  );
}
