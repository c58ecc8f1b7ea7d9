// One shape for a stream and for an experiment's comparison, and the verdict on it.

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
    alpha: comparisonAlpha(experiment, comparison, metric),
  });
}

function withUnit(result) {
  return { ...result, unit: unitOf(result), margin: result.test.margin ?? 0 };
}

/** A comparison is discovered when its e-value reaches one over this. */
function comparisonAlpha({ config, comparisons }, own, metric) {
  if (config.correction === "fdr") {
    const others = comparisons.filter((each) => each.discovered && each !== own).length;
    return (config.alpha * (others + 1)) / comparisons.length;
  }
  if (config.correction !== "fwer") return config.alpha;
  const weights = config.metrics.reduce((sum, each) => sum + each.weight, 0);
  const treatments = comparisons.length / config.metrics.length;
  return (config.alpha * metric.weight) / weights / treatments;
}

function hasWarning({ warnings }, code) {
  return warnings.some((warning) => warning.code === code);
}

export const SPLIT_ALARM = { tone: "alarm", sign: "!", label: "Split alarm" };
export const NO_DATA = { tone: "quiet", sign: "○", label: "No data yet" };
export const NO_EVIDENCE = { tone: "quiet", sign: "◔", label: "No evidence yet" };
export const NOT_SHOWN_SAFE = { tone: "quiet", sign: "?", label: "Not shown safe" };

/** A tone, and a sign and label that say the same without colour. A `sequel` ends the headline. */
export function verdictOf(result) {
  if (hasWarning(result, "split_alarm")) return SPLIT_ALARM;
  if (result.decision) {
    const found = finding(result);
    const since = (words, sequel) => ({
      tone: "caution",
      sign: "!",
      label: `${found.label}, ${words}`,
      sequel,
    });
    if (hasWarning(result, "effect_reversed"))
      return since("since reversed", "The effect has since reversed.");
    return hasWarning(result, "interval_covers_null")
      ? since("lead faded", "The lead has since faded.")
      : found;
  }
  if (result.t === 0) return NO_DATA;
  if (isGuardrail(result)) return NOT_SHOWN_SAFE;
  return result.score == null && result.status !== "running"
    ? { ...NO_DATA, label: "Warming up" }
    : NO_EVIDENCE;
}

/** A one-sided test that the treatment does less harm than a margin. */
function isGuardrail({ treatment, test, better, margin }) {
  const [side, allowsHarm] = better === "higher" ? ["greater", margin < 0] : ["less", margin > 0];
  return Boolean(treatment) && allowsHarm && test.alternative === side;
}

/** Where the estimate is, if that is the side on which a one-sided test can never decide. */
export function blindSide({ decision, effect, margin, test }) {
  const sought = { greater: 1, less: -1 }[test.alternative] ?? 0;
  if (decision || effect?.estimate == null || sought * (effect.estimate - margin) >= 0) return null;
  return `The estimate is ${sought > 0 ? "below" : "above"} ${margin ? "the margin" : "zero"}`;
}

function finding(result) {
  const { decision, better, treatment, margin } = result;
  if (!decision.direction) return { tone: "decided", sign: "●", label: "Null rejected" };
  const above = decision.direction === "greater";
  const side = above ? "Above" : "Below";
  const arrow = above ? "▲" : "▼";
  if (!treatment)
    return { tone: "decided", sign: arrow, label: `${side} ${margin ? "margin" : "null"}` };
  const good = above === (better === "higher");
  if (isGuardrail(result)) return { tone: "good", sign: "✓", label: "Within margin" };
  // Beyond a margin is not the same as better or worse than control.
  if (margin) return { tone: "decided", sign: arrow, label: `${side} margin` };
  return good
    ? { tone: "good", sign: "✓", label: "Better" }
    : { tone: "bad", sign: "✕", label: "Worse" };
}

/** The server's summary as a headline and the rest. */
export function sentences(summary) {
  const parts = summary.match(/^(Do not trust.*?\.|.*?\d observations?\.) (.*)$/s);
  return parts ? parts.slice(1) : [summary, ""];
}
