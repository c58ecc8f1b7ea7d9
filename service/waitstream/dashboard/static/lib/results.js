// One shape for a stream and for an experiment's comparison, and the badges for what is served.

import { unitOf } from "./format.js";

export function streamResult(state) {
  const { test, alpha, better } = state.config;
  const control = test.control;
  return shaped({ ...state, test, better, control, treatment: test.treatment, alpha });
}

export function comparisonResults(experiment) {
  const { config, closed, split } = experiment;
  return experiment.comparisons.map((comparison) => {
    const metric = config.metrics.find(({ name }) => name === comparison.metric);
    return shaped({
      ...comparison,
      test: { ...metric, kind: "ab", allocation: config.allocation },
      better: metric.better,
      control: config.control,
      treatment: comparison.arm,
      decision: comparison.discovery,
      closed,
      split,
    });
  });
}

/** A suspect result has no decision to show: its moment would be taken for the alarm's. */
function shaped(result) {
  const decision = result.verdict === "suspect" ? null : result.decision;
  return {
    ...withLeadingEffect(result),
    decision: decision && withLeadingEffect(decision),
    unit: unitOf(result),
    margin: marginOf(result),
  };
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

/** Such as "adjusted for the ramp", or nothing. */
export function adjustment({ effect }) {
  return effect?.adjusted_for && `adjusted for the ${effect.adjusted_for}`;
}

/** Such as "platform: mobile", or nothing. */
export function segmentName({ segment }) {
  return Object.entries(segment ?? {})
    .map((pair) => pair.join(": "))
    .join(", ");
}

/** In the order in which they need attention. */
export const ACTIONS = {
  broken: { tone: "alarm", sign: "!", label: "Broken" },
  roll_back: { tone: "bad", sign: "✕", label: "Roll back" },
  review: { tone: "caution", sign: "!", label: "Review" },
  ship: { tone: "good", sign: "✓", label: "Ship" },
  continue: { tone: "decided", sign: "◔", label: "Continue" },
  inconclusive: { tone: "quiet", sign: "–", label: "Inconclusive" },
  no_gain: { tone: "quiet", sign: "=", label: "No gain" },
};

const SPLIT_ALARM = { tone: "alarm", sign: "!", label: "Split alarm" };
const NO_DATA = { tone: "quiet", sign: "○", label: "No data yet" };
const NO_DECISION = { tone: "quiet", sign: "–", label: "No decision" };
const NOT_SHOWN_SAFE = { tone: "quiet", sign: "?", label: "Not shown safe" };

const BADGES = {
  suspect: { ...SPLIT_ALARM, label: "Suspect" },
  warming_up: { ...NO_DATA, label: "Warming up" },
  undecided: { tone: "quiet", sign: "◔", label: "No evidence yet" },
  better: { tone: "good", sign: "✓", label: "Better" },
  worse: { tone: "bad", sign: "✕", label: "Worse" },
  different: { tone: "decided", sign: "●", label: "Null rejected" },
  safe: { tone: "good", sign: "✓", label: "Within margin" },
  harmed: { tone: "bad", sign: "✕", label: "Harmed" },
};

const SEQUELS = { effect_reversed: "since reversed", interval_covers_null: "lead faded" };

export function isUndecided({ verdict }) {
  return verdict === "warming_up" || verdict === "undecided";
}

/** What has become of a decision since, such as "lead faded", or nothing. */
export function sequelOf({ warnings }) {
  return warnings.map(({ code }) => SEQUELS[code]).find(Boolean);
}

/** The served verdict as a tone, a sign and a label. */
export function verdictOf(result) {
  const { verdict, role, t, closed, split } = result;
  if (verdict === "suspect") return split?.alarm ? SPLIT_ALARM : BADGES.suspect;
  if (isUndecided(result)) {
    if (t === 0 && !closed) return NO_DATA;
    if (role === "guardrail") return NOT_SHOWN_SAFE;
    if (closed) return NO_DECISION;
  }
  const since = sequelOf(result);
  if (!since || result.harm?.harmed) return BADGES[verdict];
  return { tone: "caution", sign: "!", label: `${BADGES[verdict].label}, ${since}` };
}

/** The row at which the served verdict was reached, if it is a decision. */
export function decidedAt(result) {
  if (result.verdict === "suspect") return null;
  return result.harm?.decision?.t ?? result.decision?.t ?? result.safe_as_rare_at;
}

/** Where the estimate is, if that is the side on which a one-sided test can never decide. */
export function blindSide(result) {
  const { effect, margin, test } = result;
  const sought = { greater: 1, less: -1 }[test.alternative] ?? 0;
  if (!isUndecided(result) || effect?.estimate == null) return null;
  if (sought * (effect.estimate - margin) >= 0) return null;
  return `The estimate is ${sought > 0 ? "below" : "above"} ${margin ? "the margin" : "zero"}`;
}

/** What the summary says after its headline. */
export function afterHeadline({ headline, summary }) {
  return summary.slice(headline.length).trim();
}
