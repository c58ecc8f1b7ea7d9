// The three charts of a result's history.

import * as format from "../../lib/format.js";
import { intervalName } from "../../parts/interval.js";

const SETTLED = 0.15; // The first intervals are so wide that they would flatten the rest.

export function scoreChart(result, history, fired, colour) {
  const { threshold, decision } = result;
  const series = (field) => along(history, (point) => point[field]);
  const scored = result.score != null;
  return {
    last: history.at(-1).t,
    traces: [
      line("Score", series("score"), { color: colour("muted"), width: 1.25 }),
      line("Running max", series("running_max"), {
        color: colour("accent"),
        width: 2.25,
        shape: scored ? "linear" : "hv",
      }),
      // Without a score, a level does not fire at any one height.
      levelMarks(scored ? fired : [], (level) => level.threshold, colour),
    ],
    shapes: [
      threshold != null && across(threshold, colour),
      decision && moment(decision.t, colour),
    ],
    yaxis: { hoverformat: ".3~f" },
    legend: [
      scored && ["thin", "Score"],
      ["thick", "Running max"],
      threshold != null && ["dashed", `Threshold ${format.number(threshold)}`],
      scored && fired.length > 0 && ["diamond", "Level fired"],
      decision && ["dotted", "Decision"],
    ],
    caption: "The test decides when the running max reaches the threshold, whatever comes later.",
  };
}

/** On a log axis, drawn from the logs, so that M may pass any float. Its floor stands for 0. */
export function eValueChart(result, history, fired, colour) {
  const needed = -Math.log10(result.alpha);
  const logs = history.flatMap((point) => point.log_e_value ?? []).map((log) => log / Math.LN10);
  const top = Math.max(needed, ...logs);
  const lowest = Math.floor(Math.min(0, ...logs));
  const step = Math.ceil((top - lowest) / 4);
  const floor = lowest - step * 0.8;
  const ticks = [0, 1, 2, 3, 4].map((place) => lowest + place * step);
  const height = (point) => (point.log_e_value == null ? floor : point.log_e_value / Math.LN10);
  const moments = withLevels(history, fired);
  const trace = line("M", along(moments, height), {
    color: colour("accent"),
    width: 2.25,
    shape: "hv",
  });
  trace.text = moments.map((point) => format.fromLog(point.log_e_value));
  trace.hovertemplate = "%{text}";
  return {
    last: history.at(-1).t,
    traces: [
      trace,
      levelMarks(
        moments.filter((point) => point.k),
        height,
        colour,
      ),
    ],
    shapes: [across(needed, colour), result.decision && moment(result.decision.t, colour)],
    yaxis: {
      range: [floor - 0.04 * (top - floor), top + 0.08 * (top - floor)],
      tickvals: [floor, ...ticks],
      ticktext: [
        "0",
        ...ticks.map((tick) =>
          Math.abs(tick) < 4 ? format.number(10 ** tick) : format.powerOfTen(tick),
        ),
      ],
    },
    legend: [
      ["thick", "E-value M"],
      ["dashed", `Decides at ${format.number(1 / result.alpha)}`],
      fired.length > 0 && ["diamond", "Level fired"],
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

export function effectChart(result, history, colour) {
  const { unit, margin, decision, arm: treatment, control } = result;
  const last = history.at(-1).t;
  const points = history.filter((point) => point.effect?.estimate != null);
  const banded = points.filter(({ effect }) => effect.lower != null || effect.upper != null);
  const shown = points.filter(({ t }) => t >= SETTLED * last || t === decision?.t);
  const values = shown.flatMap(({ effect }) => [
    effect.estimate,
    effect.lower ?? margin,
    effect.upper ?? margin,
  ]);
  const [low, high] = [Math.min, Math.max].map((most) => most(margin, ...values) * unit.scale);
  const room = 0.1 * (high - low || 1);
  const edge = (name, open) => ({
    ...along(banded, ({ effect }) => (effect[name] == null ? open : effect[name] * unit.scale)),
    mode: "lines",
    line: { width: 0 },
    hoverinfo: "skip",
  });
  const estimates = along(points, ({ effect }) => effect.estimate * unit.scale);
  const estimate = line("Effect", estimates, { color: colour("accent"), width: 2.25 });
  estimate.hovertemplate = "%{text}";
  estimate.text = points.map(
    ({ effect }) =>
      `${format.difference(effect.estimate, unit)} (${format.range(effect, unit) ?? "no interval yet"})`,
  );
  const reading =
    result.guarantee.effect === "suspect"
      ? "The result is suspect, so the band cannot be trusted."
      : "The band allows for looking whenever you like.";
  const subject = treatment ? `${treatment} minus ${control}` : "The mean minus the null's";
  return {
    last,
    traces: [
      edge("lower", low - 2 * room),
      { ...edge("upper", high + 2 * room), fill: "tonexty", fillcolor: colour("band") },
      estimate,
    ],
    shapes: [across(margin * unit.scale, colour), decision && moment(decision.t, colour)],
    yaxis: { range: [low - room, high + room], ticksuffix: unit.suffix },
    legend: [
      ["thick", "Estimate"],
      ["band", intervalName(result)],
      ["dashed", margin ? "Margin" : treatment ? "No difference" : "Null"],
      decision && ["dotted", "Decision"],
    ],
    caption: `${subject}${result.binary ? ", in percentage points" : ""}. ${reading}`,
  };
}

function along(points, height) {
  return { x: points.map((point) => point.t), y: points.map(height) };
}

function line(name, points, style) {
  return { ...points, name, mode: points.x.length > 1 ? "lines" : "markers", line: style };
}

function levelMarks(levels, height, colour) {
  return {
    x: levels.map((level) => level.fired_at),
    y: levels.map(height),
    mode: "markers",
    marker: { symbol: "diamond", size: levels.length > 30 ? 5 : 8, color: colour("mark") },
    hoverinfo: "skip",
  };
}

function across(y, colour) {
  const line = { color: colour("text"), width: 1.25, dash: "5px,4px" };
  return { type: "line", xref: "paper", x0: 0, x1: 1, y0: y, y1: y, line };
}

function moment(x, colour) {
  const line = { color: colour("muted"), width: 1.5, dash: "2px,3px" };
  return { type: "line", yref: "paper", y0: 0, y1: 1, x0: x, x1: x, line };
}
