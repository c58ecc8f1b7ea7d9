// One shape for a stream and for an experiment's comparison, and the badge for its verdict.

import { unitOf } from "./format.js";

export function streamResult(state) {
  const { test, alpha, better } = state.config;
  const control = test.control;
  return withUnit({ ...state, test, better, control, treatment: test.treatment, alpha });
}

export function comparisonResult(experiment, comparison) {
  const { config } = experiment;
  const metric = config.metrics.find(({ name }) => name === comparison.metric);
  return withUnit({
    ...comparison,
    test: { ...metric, kind: "ab", allocation: config.allocation },
    better: metric.better,
    control: config.control,
    treatment: comparison.arm,
    decision: comparison.discovery,
  });
}

function withUnit(result) {
  return { ...result, unit: unitOf(result), margin: result.test.margin ?? 0 };
}

export const SPLIT_ALARM = { tone: "alarm", sign: "!", label: "Split alarm" };
export const NO_DATA = { tone: "quiet", sign: "○", label: "No data yet" };
export const NO_EVIDENCE = { tone: "quiet", sign: "◔", label: "No evidence yet" };
export const NOT_SHOWN_SAFE = { tone: "quiet", sign: "?", label: "Not shown safe" };

const BADGES = {
  suspect: SPLIT_ALARM,
  warming_up: { ...NO_DATA, label: "Warming up" },
  undecided: NO_EVIDENCE,
  better: { tone: "good", sign: "✓", label: "Better" },
  worse: { tone: "bad", sign: "✕", label: "Worse" },
  different: { tone: "decided", sign: "●", label: "Null rejected" },
  safe: { tone: "good", sign: "✓", label: "Within margin" },
  harmed: { tone: "bad", sign: "✕", label: "Harmed" },
};

const SEQUELS = {
  effect_reversed: ["since reversed", "The effect has since reversed."],
  interval_covers_null: ["lead faded", "The lead has since faded."],
};

/** The served verdict as a tone, a sign and a label. A `sequel` ends the headline. */
export function verdictOf({ verdict, role, t, warnings }) {
  if (verdict === "suspect") return SPLIT_ALARM;
  if (verdict === "warming_up" || verdict === "undecided") {
    if (t === 0) return NO_DATA;
    if (role === "guardrail") return NOT_SHOWN_SAFE;
  }
  const since = warnings.map(({ code }) => SEQUELS[code]).find(Boolean);
  if (!since) return BADGES[verdict];
  const [words, sequel] = since;
  return { tone: "caution", sign: "!", label: `${BADGES[verdict].label}, ${words}`, sequel };
}

/** Where the estimate is, if that is the side on which a one-sided test can never decide. */
export function blindSide({ decision, effect, margin, test }) {
  const sought = { greater: 1, less: -1 }[test.alternative] ?? 0;
  if (decision || effect?.estimate == null || sought * (effect.estimate - margin) >= 0) return null;
  return `The estimate is ${sought > 0 ? "below" : "above"} ${margin ? "the margin" : "zero"}`;
}

/** What the summary says after its headline. */
export function afterHeadline({ headline, summary }) {
  return summary.slice(headline.length).trim();
}
