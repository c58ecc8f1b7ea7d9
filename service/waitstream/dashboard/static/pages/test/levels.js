// When a stream's e-value reached each threshold, and when its schedule's levels fired.

import { get } from "../../lib/api.js";
import { h } from "../../lib/dom.js";
import * as format from "../../lib/format.js";
import { card, disclosure, note, table } from "../../parts/basics.js";

const ALPHAS = [0.1, 0.05, 0.01, 0.001];
const MOST_LEVELS = 100;
const UNFIRED_SHOWN = 3;

/** Resolves to the first page of levels, with the `thresholds` of the usual α and the stream's. */
export async function levelsOf(path, alpha, signal) {
  const alphas = [...new Set([...ALPHAS, alpha])].sort((a, b) => b - a);
  const [thresholds, levels] = await Promise.all([
    get(`${path}/thresholds?${new URLSearchParams(alphas.map((each) => ["alpha", each]))}`, signal),
    get(`${path}/levels?limit=${MOST_LEVELS}`, signal),
  ]);
  return { ...levels, thresholds: thresholds.items };
}

export function timesCard(result, levels) {
  const never = result.closed ? "not reached" : "not yet";
  const when = (time) => (time == null ? h("span", { class: "muted" }, never) : format.count(time));
  const rows = levels.thresholds.map((item) => [
    [
      format.number(item.alpha),
      item.alpha === result.alpha && h("span", { class: "note" }, " (this test)"),
    ],
    item.threshold == null ? "never" : when(item.threshold_time),
    result.base_p_value == null ? format.NONE : when(item.base_time),
  ]);
  const lastFired = levels.items.findLastIndex((level) => level.fired_at != null);
  const levelRows = levels.items
    .slice(0, lastFired + 1 + UNFIRED_SHOWN)
    .map((level) => [
      level.k,
      format.fromLog(-level.threshold),
      format.fromLog(level.log_weight),
      when(level.fired_at),
    ]);
  const mayBeMore = levels.next != null && lastFired === levels.items.length - 1;
  return card(
    "Threshold times",
    table("Threshold times", ["Level α", "#E-value reached 1/α", "#Base test"], rows),
    note(
      "The unit at which each was first reached. Only this test's own α decides.",
      mayBeMore && ` The charts mark the first ${MOST_LEVELS} levels.`,
    ),
    disclosure(
      "The schedule's levels",
      table("Levels", ["Level", "#α", "#Weight", "#Fired at"], levelRows),
    ),
  );
}
