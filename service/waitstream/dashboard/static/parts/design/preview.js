// Answers that follow a form as it is filled in, such as a metric's figures over recent events.

import { ApiError, workOut } from "../../lib/api.js";
import { h, patch } from "../../lib/dom.js";
import * as format from "../../lib/format.js";
import { message, note } from "../basics.js";

const TYPING_MS = 400;
// The server works out one preview at a time.
let queue = Promise.resolve();

/**
 * `ask()` gives the body to post to `path`, or nothing while there is none. Call `update` after any
 * change. `show` turns the answer into content, and `onChange` runs when `answer` has changed.
 */
export function liveAnswer(path, ask, show, onChange) {
  const element = h("div", { class: "preview-answer stack tighter", "aria-live": "polite" });
  const live = { element, answer: null, update };
  let [asked, typing] = [undefined, null];

  function settle(answer, content) {
    live.answer = answer;
    patch(element, content);
    onChange?.();
  }

  async function send(body) {
    if (body !== asked) return;
    try {
      const answer = await workOut(path, body);
      if (body === asked) settle(answer, show(answer));
    } catch (error) {
      if (body === asked) settle(null, h("div", { class: "note" }, message(error.message)));
    }
  }

  function update() {
    const body = JSON.stringify(ifWhole(ask));
    if (body === asked) return;
    asked = body;
    clearTimeout(typing);
    if (body) typing = setTimeout(() => (queue = queue.then(() => send(body))), TYPING_MS);
    settle(null, body && note("Working it out…"));
  }
  return live;
}

/** A form that is half typed has nothing to ask yet. It says why when it is sent. */
export function ifWhole(read) {
  try {
    return read() || undefined;
  } catch (error) {
    if (!(error instanceof ApiError)) throw error;
  }
}

/** A metric's figures over recent events. */
export function metricPreview(ask, isRate, onChange) {
  const show = ({ mean, sd, units, daily_units, first_entry_at, last_entry_at, notes }) => [
    h(
      "p",
      {},
      h("strong", {}, isRate() ? format.percent(mean) : format.number(mean)),
      isRate() ? " of units" : ` on average, with a standard deviation of ${format.number(sd)}`,
      `. About ${format.number(Number(daily_units.toPrecision(3)))} new units a day.`,
    ),
    note(
      `From ${format.counted(units, "unit")}, ${format.dateRange(first_entry_at, last_entry_at)}.`,
    ),
    h(
      "div",
      { class: "note" },
      notes.map((each) => message(each)),
    ),
  ];
  return liveAnswer("metrics/preview", ask, show, onChange);
}
