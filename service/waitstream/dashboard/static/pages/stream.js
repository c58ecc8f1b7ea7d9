// A stream's page.

import { get } from "../lib/api.js";
import { h, patch } from "../lib/dom.js";
import * as format from "../lib/format.js";
import { watchState } from "../lib/live.js";
import { streamResult } from "../lib/results.js";
import { analysisHeading, configCard } from "../parts/analysis.js";
import { card, disclosure, note, table } from "../parts/basics.js";
import { feedCard, receiptCallout, waitingCard } from "../parts/feed.js";
import { guaranteeCard } from "../parts/guarantee.js";
import { recommendationCard } from "../parts/recommendation.js";
import { showRefusal } from "../parts/refusal.js";
import {
  HISTORY_POINTS,
  chartsSection,
  resultArms,
  testFacts,
  verdictSection,
} from "../parts/result.js";
import { toolbar } from "../parts/toolbar.js";

const ALPHAS = [0.1, 0.05, 0.01, 0.001];
const MOST_LEVELS = 100;
const UNFIRED_SHOWN = 3;

export function showStream(view, { id, signal }) {
  const path = `streams/${id}`;
  const [top, arms, times] = [h("div"), h("div"), h("div")];
  const [lead, rest] = [h("div", { class: "stack" }), h("div", { class: "stack" })];
  const charts = chartsSection(signal);
  const [tools, showTools] = toolbar(path, id, view);
  view.append(top, tools, lead, charts.element, h("div", { class: "pair" }, arms, times), rest);

  async function show(state) {
    const result = streamResult(state);
    const advice = state.recommendation && state.t > 0 && recommendationCard(state);
    patch(top, analysisHeading(state, id, facts(result)));
    patch(
      lead,
      receiptCallout(path, state),
      waitingCard(path, state),
      verdictSection(result, advice),
    );
    patch(arms, result.arms && resultArms(result));
    patch(rest, feedCard(path, state), guaranteeCard(state.config, [result]), configCard(state));
    charts.reserve(result);
    showTools(state);
    const alphas = [...new Set([...ALPHAS, result.alpha])].sort((a, b) => b - a);
    const [history, thresholds, levels] = await Promise.all([
      get(`${path}/history?points=${HISTORY_POINTS}`, signal),
      get(
        `${path}/thresholds?${new URLSearchParams(alphas.map((alpha) => ["alpha", alpha]))}`,
        signal,
      ),
      get(`${path}/levels?limit=${MOST_LEVELS}`, signal),
    ]);
    patch(times, timesCard(result, thresholds.items, levels));
    await charts.draw(
      result,
      history.items,
      levels.items.filter((level) => level.fired_at != null),
    );
  }

  watchState(path, signal, show, showRefusal(view));
}

function facts(result) {
  const { kind, rate, mean } = result.test;
  return [
    kind === "ab" ? "A/B test" : `${kind} test`,
    rate != null && `null rate ${format.number(rate, 6)}`,
    mean != null && `null mean ${format.number(mean, 6)}`,
    ...testFacts(result),
    `α = ${format.number(result.alpha)}`,
    `started ${format.dateTime(result.created_at)}`,
  ];
}

function timesCard(result, thresholds, levels) {
  const never = result.closed ? "not reached" : "not yet";
  const when = (time) => (time == null ? h("span", { class: "muted" }, never) : format.count(time));
  const rows = thresholds.map((item) => [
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
      "The observation at which each was first reached. Only this test's own α decides.",
      mayBeMore && ` The charts mark the first ${MOST_LEVELS} levels.`,
    ),
    disclosure(
      "The schedule's levels",
      table("Levels", ["Level", "#α", "#Weight", "#Fired at"], levelRows),
    ),
  );
}
