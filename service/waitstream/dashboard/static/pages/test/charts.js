// The three charts of a result's history, as `plot` takes them.

import { get } from "../../lib/api.js";
import * as format from "../../lib/format.js";
import { withLeadingEffect } from "../../lib/results.js";
import { intervalName } from "../../parts/interval.js";

const HISTORY_POINTS = 300;
const SETTLED = 0.15; // The first intervals are so wide that they would flatten the rest.

/** Resolves to the charts that a result has data for. `levels` are those of a stream's schedule. */
export async function chartsOf(path, result, levels, signal) {
  const source = result.index == null ? path : `${path}/comparisons/${result.index}`;
  const { items } = await get(`${source}/history?points=${HISTORY_POINTS}`, signal);
  if (!items.length) return {};
  const history = items.map(withLeadingEffect);
  const fired = levels?.items.filter((level) => level.fired_at != null) ?? [];
  return {
    effect: effectChart(result, history),
    score: scoreChart(result, history, fired),
    eValue: eValueChart(result, history, fired),
  };
}

function scoreChart({ threshold, decision, score }, history, fired) {
  const scores = history.filter((point) => point.score != null);
  const heights = [...scores.map((each) => each.score), ...history.map((each) => each.running_max)];
  // Without a score, a level does not fire at any one height.
  const marks = score == null ? [] : fired.map((level) => [level.fired_at, level.threshold]);
  const words = (point) =>
    `${point.score == null ? "" : `score ${format.number(point.score)}, `}running max ${format.number(point.running_max)}`;
  return {
    title: "Evidence",
    range: around([0, threshold ?? 0, ...heights]),
    lines: [
      { kind: "thin", points: along(scores, (point) => point.score) },
      { kind: "thick", points: along(history, (point) => point.running_max), steps: score == null },
    ],
    marks,
    limit: threshold,
    moment: decision?.t,
    readings: along(history, words),
    legend: [
      score != null && ["thin", "Score"],
      ["thick", "Running max"],
      threshold != null && ["dashed", `Threshold ${format.number(threshold)}`],
      marks.length > 0 && ["dot", "Level fired"],
      decision && ["dotted", "Decision"],
    ],
    caption: "The test decides when the running max reaches the threshold, whatever comes later.",
  };
}

/** On a log axis, drawn from the logs, so that M may pass any float. Its floor stands for 0. */
function eValueChart({ alpha, decision }, history, fired) {
  const needed = -Math.log10(alpha);
  const logs = history.flatMap((point) => point.log_e_value ?? []).map((log) => log / Math.LN10);
  const top = Math.max(needed, ...logs);
  const lowest = Math.floor(Math.min(0, ...logs));
  const step = Math.ceil((top - lowest) / 4);
  const floor = lowest - step * 0.8;
  const range = around([floor, top]);
  const powers = [0, 1, 2, 3, 4].map((place) => lowest + place * step);
  const label = (power) =>
    Math.abs(power) < 4 ? format.number(10 ** power) : format.powerOfTen(power);
  const height = (point) => (point.log_e_value == null ? floor : point.log_e_value / Math.LN10);
  const moments = withLevels(history, fired);
  return {
    title: "E-value",
    range,
    ticks: [
      [floor, "0"],
      ...powers.filter((each) => each <= range[1]).map((each) => [each, label(each)]),
    ],
    lines: [{ kind: "thick", points: along(moments, height), steps: true }],
    marks: along(
      moments.filter((point) => point.k),
      height,
    ),
    limit: needed,
    moment: decision?.t,
    readings: along(moments, (point) => format.fromLog(point.log_e_value)),
    legend: [
      ["thick", "E-value M"],
      ["dashed", `Decides at ${format.number(1 / alpha)}`],
      fired.length > 0 && ["dot", "Level fired"],
    ],
    caption: "M is the sum of the fired levels' weights, on a log scale. It never falls.",
  };
}

/** The history, with M at the very moment at which each level fired. */
function withLevels(history, fired) {
  let log = -Infinity;
  const firings = fired
    .filter((level) => level.log_weight != null)
    .toSorted((a, b) => a.fired_at - b.fired_at)
    .map((level) => {
      log =
        Math.max(log, level.log_weight) + Math.log1p(Math.exp(-Math.abs(log - level.log_weight)));
      return { ...level, t: level.fired_at, log_e_value: log };
    });
  // Levels past those that were fetched may have fired already, and M cannot be below its past.
  let highest = null;
  return [...firings, ...history]
    .sort((a, b) => a.t - b.t)
    .map((point) => {
      if (point.log_e_value != null) highest = Math.max(highest ?? -Infinity, point.log_e_value);
      return { ...point, log_e_value: highest };
    });
}

function effectChart(result, history) {
  const { unit, margin, arm, control, harm } = result;
  // The history's interval is that of the other test, and would seem to deny the harm.
  const [decision, hasBand] = harm?.harmed ? [harm.decision, false] : [result.decision, true];
  const points = history.filter((point) => point.effect?.estimate != null);
  if (!points.length) return null;
  const banded = points.filter(({ effect }) => hasBand && (effect.lower ?? effect.upper) != null);
  const shown = points.filter(({ t }) => t >= SETTLED * points.at(-1).t || t === decision?.t);
  const values = shown.flatMap(({ effect }) => [
    effect.estimate,
    ...(hasBand ? [effect.lower, effect.upper] : []),
  ]);
  const edge = (end, open) => along(banded, ({ effect }) => (effect[end] ?? open) * unit.scale);
  const words = ({ effect }) =>
    format.difference(effect.estimate, unit) +
    (hasBand ? ` (${format.range(effect, unit) ?? "no interval yet"})` : "");
  const reading =
    result.guarantee.effect === "suspect"
      ? "The result is suspect, so the band cannot be trusted."
      : "The band allows for looking whenever you like.";
  const subject = arm ? `${arm} minus ${control}` : "The mean minus the null's";
  return {
    title: "Effect over time",
    range: around([0, margin, ...values].map((value) => (value ?? margin) * unit.scale)),
    suffix: unit.suffix,
    band: [edge("lower", -Infinity), edge("upper", Infinity)],
    lines: [{ kind: "thick", points: along(points, ({ effect }) => effect.estimate * unit.scale) }],
    limit: margin * unit.scale,
    moment: decision?.t,
    readings: along(points, words),
    legend: [
      ["thick", "Estimate"],
      hasBand && ["band", intervalName(result)],
      ["dashed", margin ? "Margin" : arm ? "No difference" : "Null"],
      decision && ["dotted", "Decision"],
    ],
    caption: `${subject}${result.binary ? ", in percentage points" : ""}. ${hasBand ? reading : ""}`,
  };
}

function along(points, value) {
  return points.map((point) => [point.t, value(point)]);
}

/** A range that holds these heights, with some room. */
function around(heights) {
  const [low, high] = [Math.min(...heights), Math.max(...heights)];
  const room = 0.07 * (high - low || 1);
  return [low - room, high + room];
}
