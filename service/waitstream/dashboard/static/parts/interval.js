// A served figure, as a bar against zero and its margin, and in words.

import { h } from "../lib/dom.js";
import * as format from "../lib/format.js";

/** From a value to its place on a bar that has zero in the middle, and holds all these figures. */
export function scaleFor(figures) {
  const values = figures.flatMap((each) => [
    each?.estimate,
    each?.lower,
    each?.upper,
    each?.margin,
  ]);
  const reach = Math.max(...values.map((value) => Math.abs(value ?? 0))) || 1;
  return (value) => `${(50 + (45 * value) / reach).toFixed(2)}%`;
}

/** An open end runs to the edge, dotted. */
export function intervalBar(figure, tone, place = scaleFor([figure])) {
  const across = (x1, x2, kind) => h("line", { x1, x2, y1: 12, y2: 12, class: kind });
  const upright = (x, kind) => h("line", { x1: x, x2: x, y1: 0, y2: 24, class: kind });
  const { estimate, lower, upper, margin } = figure ?? {};
  return h(
    "svg",
    { class: `interval ${tone}`, height: 24, "aria-hidden": "true" },
    across("0%", "100%", "track"),
    upright("50%", "zero"),
    figure && [
      margin !== 0 && upright(place(margin), "margin"),
      lower == null && across("0%", place(estimate), "open"),
      upper == null && across(place(estimate), "100%", "open"),
      across(place(lower ?? estimate), place(upper ?? estimate), "span"),
      h("circle", { cx: place(estimate), cy: 12, r: 5 }),
    ],
  );
}

/** What the two sides of the bars mean. */
export function intervalAxis({ arm, better }) {
  const judged = better === "higher" ? ["worse", "better"] : ["better", "worse"];
  const [left, right] = arm ? judged : ["lower", "higher"];
  return h(
    "div",
    { class: "axis", "aria-hidden": "true" },
    [`← ${left}`, "no change", `${right} →`].map((text) => h("span", {}, text)),
  );
}

/** The estimate over its interval. */
export function figureWords(figure) {
  if (!figure) return format.NONE;
  return h(
    "span",
    { class: "estimate" },
    h("strong", {}, figure.text),
    h("span", { class: "note" }, figure.range ?? "no interval yet"),
  );
}

export function intervalName({ confidence }) {
  return `${format.level(confidence)} interval`;
}
