// One shape for a stream and for an experiment's comparison, and the badges for what is served.

import { capitalised, unitOf } from "./format.js";

const STREAM_METRIC = "The outcome";

/** Where a stream or an experiment is, in the API and in the dashboard alike. */
export function pathOf({ id, comparisons }) {
  return `${comparisons ? "experiments" : "streams"}/${id}`;
}

export function nameOf({ id, title }) {
  return title ?? id;
}

/** The part of a configuration that has the arms, whichever kind of test it is of. */
export function designOf({ config }) {
  return config.test ?? config;
}

/** An experiment's comparisons, or a stream as its only one. */
export function resultsOf(state) {
  const { config, closed, comparisons } = state;
  const shared = { control: designOf(state).control, closed };
  const failed = state.checks.filter(({ status }) => status === "failed");
  if (!comparisons) {
    const { test, better, alpha } = config;
    const column = state.feed?.first_file?.["column.value"];
    const metric = column && column !== "value" ? column : STREAM_METRIC;
    const own = { test, better, alpha, metric, arm: test.treatment };
    return [shaped({ ...state, ...shared, ...own, details: `#/${pathOf(state)}/details` })];
  }
  return comparisons.map((comparison) => {
    const metric = config.metrics.find(({ name }) => name === comparison.metric);
    return shaped({
      ...comparison,
      ...shared,
      test: { ...metric, kind: "ab" },
      better: metric.better,
      decision: comparison.discovery,
      isInDoubt: failed.some((check) => check.metric === comparison.metric),
      details: `#/${pathOf(state)}/comparisons/${comparison.index}`,
    });
  });
}

/** A suspect result has no decision to show: its moment would be taken for the alarm's. */
function shaped(result) {
  const decision = result.verdict === "suspect" ? null : result.decision;
  return { ...result, decision, unit: unitOf(result), margin: marginOf(result) };
}

/** In the outcome's units, so a relative margin follows control's mean. */
function marginOf({ test, arms, control }) {
  return test.margin || (test.relative_margin ?? 0) * (arms?.[control]?.mean ?? 0) || 0;
}

/** With the plain difference of the means as the estimate, unless the adjusted one is right. */
export function withLeadingEffect(moment) {
  const { effect } = moment;
  if (effect?.observed?.estimate == null || effect.adjusted_for) return moment;
  const { estimate, relative } = effect.observed;
  const leading = { estimate, relative: { ...effect.relative, estimate: relative } };
  return { ...moment, effect: { ...effect, ...leading } };
}

/** Such as "orders: glossy against plain". */
export function resultTitle({ metric, arm, control }) {
  return arm ? `${metric}: ${arm} against ${control}` : metric;
}

/** Such as "platform: mobile", or nothing. */
export function segmentName({ segment }) {
  return Object.entries(segment ?? {})
    .map((pair) => pair.join(": "))
    .join(", ");
}

/** The weights that were last declared, which may not be in force yet. Null once enrolment ends. */
export function latestSplit(state) {
  const change = state.events?.allocations.at(-1);
  return change ? change.allocation : unchangedSplit(state);
}

/** The weights that are in force now. */
export function presentSplit(state) {
  const change = state.events?.allocations.findLast(({ from }) => new Date(from) <= new Date());
  return change ? change.allocation : unchangedSplit(state);
}

/** Rows carry their own split, so there it is that of the latest row. */
function unchangedSplit(state) {
  const shares = !state.events && state.split?.latest;
  if (!shares) return designOf(state).allocation;
  const least = Math.min(...Object.values(shares).filter(Boolean));
  const weight = ([arm, share]) => [arm, Number((share / least).toPrecision(9))];
  return Object.fromEntries(Object.entries(shares).map(weight));
}

/** The arms that do harm, or seem to in an early look, and still get traffic. */
export function harmfulArms(state) {
  const isHarmful = ({ action, reasons }) =>
    action === "roll_back" || reasons.some(({ code }) => code === "early_harm");
  const arms = state.closed ? [] : Object.entries(state.recommendation?.arms ?? {});
  const isLive = (arm) => presentSplit(state)?.[arm] > 0;
  return arms.filter(([arm, advice]) => isHarmful(advice) && isLive(arm)).map(([arm]) => arm);
}

/** In the order in which they need attention. */
export const ACTIONS = {
  broken: { tone: "alarm", sign: "!", label: "Broken" },
  roll_back: { tone: "bad", sign: "✕", label: "Roll back" },
  review: { tone: "caution", sign: "!", label: "Review" },
  ship: { tone: "good", sign: "✓", label: "Ship" },
  continue: { tone: "decided", sign: "◔", label: "Keep testing" },
  inconclusive: { tone: "quiet", sign: "–", label: "Inconclusive" },
  no_gain: { tone: "quiet", sign: "=", label: "No gain" },
};

const GOOD = { tone: "good", sign: "✓" };
const BAD = { tone: "bad", sign: "✕" };
const LOOKS = {
  suspect: { tone: "alarm", sign: "!" },
  warming_up: { tone: "quiet", sign: "○" },
  undecided: { tone: "quiet", sign: "◔" },
  different: { tone: "decided", sign: "●" },
  better: GOOD,
  safe: GOOD,
  worse: BAD,
  harmed: BAD,
};

/** The served verdict as a tone, a sign and a label. */
export function verdictOf({ verdict, label, since_then, isInDoubt }) {
  const look =
    (since_then || isInDoubt) && LOOKS[verdict].tone !== "alarm" && verdict !== "harmed"
      ? { tone: "caution", sign: "!" }
      : LOOKS[verdict];
  return { ...look, label: capitalised(label) };
}
