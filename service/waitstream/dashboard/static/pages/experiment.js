// An experiment's page: arms by metrics.

import { announce, h, patch } from "../lib/dom.js";
import * as format from "../lib/format.js";
import { watchState } from "../lib/live.js";
import {
  NOT_SHOWN_SAFE,
  afterHeadline,
  blindSide,
  comparisonResult,
  verdictOf,
} from "../lib/results.js";
import { badge, card, note, progress, showRefusal, table } from "../parts/basics.js";
import { guaranteeCard } from "../parts/guarantee.js";
import {
  estimateOver,
  intervalAxis,
  intervalBar,
  intervalName,
  scaleFor,
} from "../parts/interval.js";
import { meanHeader, testFacts } from "../parts/result.js";
import {
  armTable,
  settingsCard,
  splitNote,
  subjectHeading,
  takeReceipt,
  warningList,
  warningNotes,
} from "../parts/subject.js";

const MOST_FINDINGS = 8;
const CORRECTIONS = {
  fwer: "family-wise error rate",
  fdr: "false discovery rate",
  none: "no correction, each at",
};

export function showExperiment(view, { id, signal }) {
  const path = `experiments/${id}`;
  const [top, body] = [h("div"), h("div", { class: "stack" })];
  const [settings, showSettings] = settingsCard("experiment", id);
  view.append(top, takeReceipt(path), body, settings);

  function show(state) {
    const { config, counts, split } = state;
    const results = state.comparisons.map((comparison) => comparisonResult(state, comparison));
    const arms = card(
      "Arms",
      armTable(counts, config.allocation, config.control),
      splitNote(split),
    );
    patch(top, subjectHeading(state, id, facts(state)));
    patch(
      body,
      warningList(state.warnings),
      verdictCard(state, results),
      config.metrics.map(({ name }) =>
        metricCard(
          path,
          results.filter(({ metric }) => metric === name),
        ),
      ),
      h("div", { class: "pair" }, arms, guaranteeCard(config, results)),
    );
    showSettings(state);
  }

  watchState(path, signal, show, showRefusal(view));
}

function facts({ config, counts, created_at }) {
  return [
    format.counted(Object.keys(counts).length, "arm"),
    format.counted(config.metrics.length, "metric"),
    `${CORRECTIONS[config.correction] ?? config.correction} ${format.percent(config.alpha)}`,
    `started ${format.dateTime(created_at)}`,
  ];
}

function verdictCard(state, results) {
  const decided = state.split.alarm ? [] : results.filter((result) => result.decision);
  const unsafe = results.filter((result) => verdictOf(result) === NOT_SHOWN_SAFE);
  // Bad news is never what the list leaves out.
  const isGood = (result) => verdictOf(result).tone === "good";
  const listed = [...decided, ...unsafe].sort((a, b) => isGood(a) - isGood(b));
  const tone = state.split.alarm ? "alarm" : decided.length ? "decided" : "quiet";
  const words = (result) =>
    result.decision
      ? result.headline
      : [
          `${result.arm} is not yet shown to be within the margin.`,
          blindSide(result) && h("strong", {}, ` ${blindSide(result)}.`),
        ];
  const finding = (result) =>
    h(
      "li",
      {},
      badge(verdictOf(result)),
      h("span", {}, h("strong", {}, result.metric), ": ", words(result)),
    );
  announce(`${decided.length} of ${results.length} comparisons decided`);
  return h(
    "section",
    { class: `card verdict stack ${tone}`, "aria-label": "Verdict" },
    h("p", { class: "headline" }, state.headline),
    h("ul", { class: "findings" }, listed.slice(0, MOST_FINDINGS).map(finding)),
    h(
      "p",
      { class: "muted" },
      afterHeadline(state),
      listed.length > MOST_FINDINGS && ` And ${listed.length - MOST_FINDINGS} more, below.`,
      decided.length > 0 &&
        listed.length < results.length &&
        " The others have no evidence yet, which does not mean that there is no effect.",
    ),
  );
}

function metricCard(path, results) {
  const [first] = results;
  const place = scaleFor(
    results.map((result) => result.effect),
    first.margin,
  );
  const row = (result) => {
    const verdict = verdictOf(result);
    const href = `#/${path}/comparisons/${result.index}`;
    const unseen = blindSide(result) && note(blindSide(result));
    const standing = result.decision
      ? note(`at ${format.count(result.decision.t)}`)
      : progress(result.progress, "Toward a decision");
    const cells = [
      h("a", { href, "aria-label": `History of ${result.arm} on ${result.metric}` }, result.arm),
      format.mean(result.arms[result.arm].mean, result),
      h(
        "div",
        { class: "bar" },
        intervalBar(result.effect, place, verdict.tone),
        result === results.at(-1) && intervalAxis(result),
      ),
      estimateOver(result.effect, result.unit),
      estimateOver(result.effect?.relative, format.RELATIVE),
      h("div", { class: "standing" }, badge(verdict), standing, unseen, warningNotes(result)),
    ];
    return { key: `comparison-${result.index}`, cells };
  };
  const control = `Control, ${first.control}: ${format.mean(first.arms[first.control].mean, first)}`;
  const shown = results.find((result) => result.effect) ?? first;
  return card(
    null,
    h(
      "div",
      { class: "row spread" },
      h("h2", {}, first.metric),
      note([control, ...testFacts(first).filter(Boolean)].join(" · ")),
    ),
    table(
      first.metric,
      ["Arm", meanHeader(first), intervalName(shown), "Difference", "Relative", "Verdict"],
      results.map(row),
      "stacked comparisons",
    ),
  );
}
