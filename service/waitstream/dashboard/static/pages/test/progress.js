// How far a test has come and when it will end, and its figures while windows are open.

import { h } from "../../lib/dom.js";
import * as format from "../../lib/format.js";
import { designOf, presentSplit } from "../../lib/results.js";
import { card, figures, note, table, tag } from "../../parts/basics.js";
import { finality } from "../../parts/feed.js";
import { deadlineProgress, timeLeft, unitCount } from "../../parts/standing.js";
import { stepButtons } from "./steps.js";

export function progressCard(state, steps) {
  const { events, closed, created_at } = state;
  const waiting = Math.max(0, ...Object.values(events?.metrics ?? {}).map((each) => each.waiting));
  const bar = deadlineProgress(state);
  return card(
    "Progress",
    figures([
      ["Units", format.count(unitCount(state)), `started ${format.date(created_at)}`],
      waiting > 0 && [
        "Not final yet",
        format.count(waiting),
        "units whose outcomes may still come",
      ],
      ["End", ...timeLeft(state)],
      bar && ["Toward the deadline", bar],
    ]),
    waiting > 0 && !closed && note(finality(state.config.events)),
    events?.source?.refreshed_at &&
      note(
        `${events.source.name} was last read on ${format.dateTime(events.source.refreshed_at)}.`,
      ),
    (state.counts ?? state.arms) && armsTable(state),
    stepButtons([steps.moveDeadline, steps.changeSplit, steps.complete, steps.refresh]),
  );
}

function armsTable(state) {
  const { events, counts, arms } = state;
  const { control } = designOf(state);
  const size = (arm) => events?.arms[arm].exposed ?? counts?.[arm] ?? arms[arm].n;
  const names = Object.keys(counts ?? arms).sort((a, b) => (b === control) - (a === control));
  const weights = new Map(Object.entries(presentSplit(state) ?? {}));
  const share = (of, arm) =>
    format.percent(of(arm) / names.reduce((sum, each) => sum + of(each), 0) || 0);
  const isControl = (arm) => arm === control && arm !== "control" && tag("Control");
  const columns = [
    ["Arm", (arm) => [h("bdi", {}, arm), " ", isControl(arm)]],
    ["#Units", (arm) => format.count(size(arm))],
    ["#Share", (arm) => share(size, arm)],
    ["#Declared split", (arm) => share((each) => weights.get(each) ?? 0, arm)],
  ];
  const rows = names.map((arm) => columns.map(([, cell]) => cell(arm)));
  return table(
    "Arms",
    columns.map(([header]) => header),
    rows,
  );
}

export function soFarCard({ events, config, closed }, results) {
  const open = Object.entries(events?.so_far ?? {}).filter(
    ([, { final, means }]) => !final && Object.values(means).some((mean) => mean != null),
  );
  if (closed || !open.length) return null;
  const arms = Object.keys(config.allocation);
  const row = ([metric, { means }]) => {
    const { test, binary, t } = results.find((each) => each.metric === metric);
    const field = config.events.fields[test.value ?? metric];
    const isRate = t
      ? binary
      : !test.denominator && (field?.aggregate === "any" || test.above != null);
    const shown = (arm) => (isRate ? format.percent(means[arm]) : format.number(means[arm]));
    return [h("bdi", {}, metric), ...arms.map(shown)];
  };
  return card(
    "Figures so far",
    note(
      "Not final: these include units whose outcomes may still come, so they favour an arm that only acts sooner.",
    ),
    table("Figures so far", ["Metric", ...arms.map((arm) => `#${arm}`)], open.map(row), "stacked"),
  );
}
