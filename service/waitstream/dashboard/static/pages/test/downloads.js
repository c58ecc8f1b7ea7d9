// A test's rows, history and report, as files. A link cannot send the key, so they are fetched.

import { get, request } from "../../lib/api.js";
import { h } from "../../lib/dom.js";
import { dateTime } from "../../lib/format.js";
import { resultsOf, resultTitle, segmentName, withLeadingEffect } from "../../lib/results.js";
import { chartsOf } from "./charts.js";
import { plot } from "./plot.js";

const HISTORY_POINTS = 1000;
const KEPT_MS = 60_000;
const EVIDENCE = ["t", "score", "running_max", "e_value", "base_e_value"];
const INTERVAL = ["estimate", "lower", "upper"];

export async function downloadRows(path, id) {
  const { body } = await request(`${path}/observations?format=csv`, { patient: true });
  save(`${id}-rows.csv`, body);
}

export async function downloadHistory(path, { id, comparisons }) {
  const names = comparisons ? ["arm", "metric", "segment"] : [];
  const sources = comparisons?.map((each) => [
    `${path}/comparisons/${each.index}`,
    [each.arm, each.metric, segmentName(each)],
  ]) ?? [[path, []]];
  const rows = [[...names, ...EVIDENCE, ...INTERVAL, ...INTERVAL.map((end) => `relative_${end}`)]];
  for (const [source, labels] of sources) {
    const { items } = await get(`${source}/history?points=${HISTORY_POINTS}`);
    for (const point of items.map(withLeadingEffect)) {
      rows.push([
        ...labels.map(textCell),
        ...EVIDENCE.map((name) => point[name]),
        ...INTERVAL.map((end) => point.effect?.[end]),
        ...INTERVAL.map((end) => point.effect?.relative?.[end]),
      ]);
    }
  }
  const lines = rows.map((row) => `${row.join(",")}\n`);
  save(`${id}-history.csv`, new Blob(lines, { type: "text/csv" }));
}

/** A spreadsheet must not take a name for a formula. */
function textCell(text) {
  return `"${text.replace(/^[=+\-@\t\r]/, "'$&").replaceAll('"', '""')}"`;
}

/** The page that shows `state`, with charts in place of its controls, in one file that needs no server. */
export async function downloadReport(view, path, state) {
  const { id } = state;
  const copy = view.cloneNode(true);
  copy.lastChild.before(h("div", { class: "charts" }, await historyFigures(path, state)));
  // A chart's reading may be of later data than the page's figures.
  for (const control of copy.querySelectorAll(".controls, .trail, .reading")) control.remove();
  for (const part of copy.querySelectorAll("details:not(:has(pre))")) part.open = true;
  for (const link of copy.querySelectorAll("a")) link.removeAttribute("href");
  for (const chart of copy.querySelectorAll(".plot")) {
    chart.role = "img";
    chart.removeAttribute("tabindex");
  }
  copy.append(h("p", { class: "note" }, `Made by waitstream on ${dateTime(new Date())}.`));
  const rules = [...document.styleSheets].flatMap((sheet) => [...sheet.cssRules]);
  const parts = [
    '<!doctype html><html lang="en"><meta charset="utf-8">',
    '<meta name="viewport" content="width=device-width, initial-scale=1">',
    h("title", {}, id).outerHTML,
    `<style>${rules.map((rule) => rule.cssText).join("\n")}</style>`,
    h("main", {}, copy).outerHTML,
  ];
  save(`${id}-report.html`, new Blob(parts, { type: "text/html" }));
}

/** Each metric's effect over time. Where there is no effect to draw, the evidence stands for it. */
async function historyFigures(path, state) {
  const figures = [];
  const whole = resultsOf(state).filter(({ segment }) => !segment);
  for (const result of [...Map.groupBy(whole, ({ metric }) => metric).values()].flat()) {
    const { effect, score } = await chartsOf(path, result);
    const [chart, [figure, draw]] = [effect ?? score, plot()];
    draw(chart && { ...chart, title: resultTitle(result) });
    figures.push(figure);
  }
  return figures;
}

function save(name, blob) {
  const href = URL.createObjectURL(blob);
  h("a", { href, download: name }).click();
  setTimeout(() => URL.revokeObjectURL(href), KEPT_MS);
}
