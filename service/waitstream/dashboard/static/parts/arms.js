// The arms' sizes, beside the split that was declared.

import { h } from "../lib/dom.js";
import * as format from "../lib/format.js";
import { card, note, table, tag } from "./basics.js";

/**
 * After a ramp no one split is the declared one, so none is shown. `extra` adds a column: a
 * header, and a cell by arm.
 */
export function armsCard({ counts, allocation, control, split, ramped, extra }) {
  const sum = (values) => Object.keys(counts).reduce((total, arm) => total + values[arm], 0);
  const [units, weight] = [sum(counts), sum(allocation)];
  const isControl = (arm) => arm === control && arm !== "control" && tag("Control");
  const columns = [
    ["Arm", (arm) => [h("bdi", {}, arm), " ", isControl(arm)]],
    extra,
    ["#Units", (arm) => format.count(counts[arm])],
    ["#Share", (arm) => (units ? format.percent(counts[arm] / units) : format.NONE)],
    !ramped && ["#Planned", (arm) => format.percent(allocation[arm] / weight)],
  ].filter(Boolean);
  const arms = Object.keys(counts).sort((a, b) => (b === control) - (a === control));
  const rows = arms.map((arm) => columns.map(([, cell]) => cell(arm)));
  const headers = columns.map(([header]) => header);
  return card("Arms", table("Arms", headers, rows), splitNote(split, ramped));
}

export function isRamped({ effect }) {
  return effect?.adjusted_for === "ramp";
}

function splitNote(split, ramped) {
  if (split?.alarm) {
    const when = format.counted(split.alarm_time, "observation");
    const words = `The split check raised its alarm at ${when}. It stands even if the totals have evened out since.`;
    return h("p", { class: "refusal" }, words);
  }
  return note(
    ramped && "The split was changed during the test. ",
    "The split check holds each unit to the split that was declared for it, and has found no mismatch.",
  );
}
