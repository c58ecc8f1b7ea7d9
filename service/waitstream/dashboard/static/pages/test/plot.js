// A chart over a test's units. It is plain SVG that the style sheet sizes and colours, so a copy in
// a report needs no script to fit a phone or follow the theme.

import { h, patch } from "../../lib/dom.js";
import * as format from "../../lib/format.js";

const MOST_TICKS = 6;
const FARTHEST = 1e4; // Per cent of the height. Browsers drop a path that reaches much further.
const MOVES = { ArrowLeft: -1, ArrowRight: 1, PageDown: -25, PageUp: 25, Home: -1e9, End: 1e9 };
const COMPACT = new Intl.NumberFormat("en-US", { notation: "compact", maximumFractionDigits: 1 });

/**
 * A figure, and a function that draws a chart in it, or hides it if there is none. A chart has
 *
 * - a `title`, a `legend` and a `caption`;
 * - the `range` of its heights, and their `ticks` or else the `suffix` for the usual ones;
 * - `lines`, each with a `kind`, its `points` and whether it moves in `steps`, a `band` of two such
 *   lists of points, and points to show as `marks`. A point is a count of units and a height;
 * - a height to show as a `limit`, and a count to show as a `moment`;
 * - `readings`, each a count and its values in words. The pointer and the arrow keys pick one.
 */
export function plot() {
  const element = h("figure", { class: "card stack tight", hidden: true });
  let [chart, picked] = [null, null];

  function draw(latest) {
    chart = latest;
    element.hidden = !chart;
    if (chart) patch(element, figureOf(chart, picked));
  }

  function pick(place) {
    picked = place == null ? null : Math.max(0, Math.min(place, chart.readings.length - 1));
    draw(chart);
  }

  element.onpointermove = element.onpointerdown = ({ target, clientX }) => {
    const box = target.closest(".drawing")?.getBoundingClientRect();
    const t = box && ((clientX - box.left) / box.width) * chart.readings.at(-1)[0];
    const distances = chart.readings.map(([own]) => Math.abs(own - t));
    pick(box && distances.indexOf(Math.min(...distances)));
  };
  element.onpointerleave = ({ pointerType }) => pointerType === "mouse" && pick(null);
  element.onkeydown = (event) => {
    if (!(event.key in MOVES) || event.altKey || event.metaKey) return;
    event.preventDefault();
    pick((picked ?? chart.readings.length - 1) + MOVES[event.key]);
  };
  return [element, draw];
}

function figureOf(chart, picked) {
  const { title, legend, caption, range, readings } = chart;
  const [[last], [t, values]] = [readings.at(-1), readings[picked] ?? readings.at(-1)];
  const reading = `At ${format.counted(t, "unit")}: ${values}`;
  const x = (units) => Number(((100 * units) / last).toFixed(3));
  const y = (height) => {
    const share = (100 * (range[1] - height)) / (range[1] - range[0]);
    return Number(Math.max(-FARTHEST, Math.min(share, FARTHEST)).toFixed(3));
  };
  const ticks = chart.ticks ?? labelled(ticksIn(...range), chart.suffix ?? "");
  const slider = {
    role: "slider",
    tabindex: 0,
    "aria-label": title,
    "aria-valuemin": readings[0][0],
    "aria-valuemax": last,
    "aria-valuenow": t,
    "aria-valuetext": reading,
  };
  const keys = legend
    .filter(Boolean)
    .map(([kind, text]) => h("li", {}, h("span", { class: `key ${kind}` }), text));
  const heights = ticks.map(([height, text]) => h("text", { x: "100%", y: `${y(height)}%` }, text));
  const counts = ticksIn(0, last)
    .filter(Number.isInteger)
    .map((units) =>
      h("text", { x: `${x(units)}%`, y: "50%" }, units ? COMPACT.format(units) : "0 units"),
    );
  return [
    h("h2", {}, title),
    h("ul", { class: "legend" }, keys),
    h(
      "div",
      { class: "plot", ...slider },
      // The unseen copies of the labels make their column wide enough.
      h(
        "div",
        { class: "heights" },
        ticks.map(([, text]) => h("span", {}, text)),
        h("svg", {}, heights),
      ),
      drawing(chart, ticks, picked != null && t, x, y),
      h("svg", { class: "counts" }, counts),
    ),
    h("p", { class: "reading" }, reading),
    h("figcaption", { class: "note" }, caption),
  ];
}

function drawing({ lines, band, marks = [], limit, moment }, ticks, cursor, x, y) {
  const path = (kind, d) => h("path", { class: kind, d });
  const across = (kind, height) => path(kind, `M0 ${y(height)}H100`);
  const upright = (kind, units) => path(kind, `M${x(units)} 0V100`);
  // Repeating the first point lets a line of only one show as a dot.
  const through = (points, steps) =>
    [...points.slice(0, 1), ...points]
      .map(([units, height], place) => [x(units), y(height), place])
      .map(([x, y, place]) => (place && steps ? `H${x}V${y}` : `${place ? "L" : "M"}${x} ${y}`))
      .join("");
  const size = marks.length > 30 ? 2.5 : 4;
  return h(
    "svg",
    { class: "drawing" },
    h(
      "svg",
      { viewBox: "0 0 100 100", preserveAspectRatio: "none" },
      ticks.map(([height]) => across("grid", height)),
      band && path("band", through([...band[0], ...band[1].toReversed()])),
      limit != null && across("dashed", limit),
      moment != null && upright("dotted", moment),
      lines.map(({ kind, points, steps }) => path(kind, through(points, steps))),
      cursor && upright("cursor", cursor),
    ),
    marks.map(([units, height]) =>
      h("circle", { cx: `${x(units)}%`, cy: `${y(height)}%`, r: size }),
    ),
  );
}

/** The round values from `low` to `high`, a step of 1, 2 or 5 times a power of ten apart. */
function ticksIn(low, high) {
  const least = (high - low) / MOST_TICKS;
  const power = 10 ** Math.floor(Math.log10(least));
  const step = power * [1, 2, 5, 10].find((factor) => factor * power >= least);
  const first = Math.ceil(low / step);
  const length = Math.floor(high / step) - first + 1;
  return Array.from({ length }, (_, place) => (first + place) * step || 0);
}

function labelled(heights, suffix) {
  const digits = format.digitsToTellApart(heights);
  return heights.map((height) => [height, format.number(height, digits) + suffix]);
}
