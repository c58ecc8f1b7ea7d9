// An effect's interval, as a bar and in words.

import { h } from "../lib/dom.js";
import * as format from "../lib/format.js";
import { adjustment } from "../lib/results.js";

/** From a value to its place on a bar, on a scale that holds these effects and the null. */
export function scaleFor(effects, margin) {
  const values = effects.flatMap((effect) => [effect?.estimate, effect?.lower, effect?.upper]);
  const reach = Math.max(...values.map((value) => Math.abs((value ?? margin) - margin))) || 1;
  return (value) => `${(50 + (45 * (value - margin)) / reach).toFixed(2)}%`;
}

/** The null is the middle line. An open end runs to the edge, dotted. */
export function intervalBar(effect, place, tone) {
  const across = (x1, x2, kind) => h("line", { x1, x2, y1: 12, y2: 12, class: kind });
  const { estimate, lower, upper } = effect ?? {};
  const known = estimate != null;
  return h(
    "svg",
    { class: `interval ${tone}`, height: 24, "aria-hidden": "true" },
    across("0%", "100%", "track"),
    h("line", { x1: "50%", x2: "50%", y1: 0, y2: 24, class: "null" }),
    known && lower == null && across("0%", place(estimate), "open"),
    known && upper == null && across(place(estimate), "100%", "open"),
    known && across(place(lower ?? estimate), place(upper ?? estimate), "span"),
    known && h("circle", { cx: place(estimate), cy: 12, r: 5 }),
  );
}

/** What the two sides of the bars mean. */
export function intervalAxis({ treatment, better, margin, unit }) {
  const judged = treatment && !margin;
  const sides = !judged
    ? ["lower", "higher"]
    : better === "higher"
      ? ["worse", "better"]
      : ["better", "worse"];
  const middle = margin
    ? `margin ${format.difference(margin, unit)}`
    : treatment
      ? "no difference"
      : "null";
  const labels = [`← ${sides[0]}`, middle, `${sides[1]} →`];
  return h(
    "div",
    { class: "axis", "aria-hidden": "true" },
    labels.map((text) => h("span", {}, text)),
  );
}

/** An estimate over its interval. */
export function estimateOver(interval, unit, remark) {
  if (interval?.estimate == null) return format.NONE;
  return h(
    "span",
    { class: "estimate" },
    h(
      "span",
      {},
      h("strong", {}, format.difference(interval.estimate, unit)),
      remark && h("span", { class: "note" }, ` ${remark}`),
    ),
    h("span", { class: "note" }, format.range(interval, unit) ?? "no interval yet"),
  );
}

/** Such as "+12% (+3.1% to +21.0%)". Relative if it can be, since that suits any metric. */
export function effectWords(result) {
  const { effect } = result;
  const [shown, unit] =
    effect.relative?.estimate == null ? [effect, result.unit] : [effect.relative, format.RELATIVE];
  const remarks = [format.range(shown, unit) ?? "no interval yet", adjustment(result)];
  return `${format.difference(shown.estimate, unit)} (${remarks.filter(Boolean).join(", ")})`;
}

const STRENGTHS = { exact: "exact", asymptotic: "asymptotic", suspect: "not to be trusted" };

/** Such as "95% interval, asymptotic". */
export function intervalName({ effect, guarantee }) {
  const strength = STRENGTHS[guarantee.effect];
  return `${effect ? `${format.level(effect.level)} ` : ""}interval${strength ? `, ${strength}` : ""}`;
}
