// How a test is fed: what it waits for, how to send that, and what became of what was sent.

import { h } from "../lib/dom.js";
import * as format from "../lib/format.js";
import { snippetFor } from "../lib/snippets.js";
import { store, stored } from "../lib/storage.js";
import { callout, card, code, disclosure, figures, message, note } from "./basics.js";
import { problemTable } from "./refusal.js";
import { unitCount } from "./standing.js";

const LEFT_OUT = [
  ["skipped", "skipped"],
  ["duplicates", "left out as repeats"],
  ["conflicts", "left out because their id came before with other values"],
];

/** Remember, on this device, what became of a file and which columns were read. */
export function keepReceipt(path, { created_at }, receipt) {
  store("localStorage", `receipt.${path}`, JSON.stringify({ ...receipt, created_at }));
}

/** That of the latest file, unless the name has since gone to another test. */
export function receiptOf(path, { created_at }) {
  const receipt = JSON.parse(stored("localStorage", `receipt.${path}`));
  return receipt?.created_at === created_at ? receipt : null;
}

export function receiptCallout(path, state) {
  const receipt = receiptOf(path, state);
  if (!receipt || receipt.dismissed) return null;
  const { file, at, warnings, problems } = receipt;
  const troubled = warnings.length || LEFT_OUT.some(([name]) => receipt[name]);
  const onclick = ({ target }) => {
    keepReceipt(path, state, { ...receipt, dismissed: true });
    target.closest(".controls").hidden = true;
  };
  const dismiss = h("button", { type: "button", class: "link note", onclick }, "Dismiss");
  const rows = problemTable(problems);
  const content = callout(
    troubled ? "caution" : "decided",
    `Took ${receiptWords(receipt, nounOf(state))}`,
    warnings.map((warning) => message(warning.message)),
    rows && disclosure("The first that were skipped", rows),
    h("div", { class: "row spread" }, note(`From ${file}, ${format.dateTime(at)}`), dismiss),
  );
  return h("div", { class: "controls" }, content);
}

function receiptWords(counts, noun) {
  const others = LEFT_OUT.filter(([name]) => counts[name]).map(
    ([name, why]) => `${format.count(counts[name])} ${why}`,
  );
  return [format.counted(counts.accepted, noun), ...others].join("; ");
}

export function nounOf({ config }) {
  return config.events ? "event" : "row";
}

/** Until a unit has come, this takes the place of the advice. */
export function waitingCard(path, state, buttons) {
  const { events, config, closed } = state;
  if (closed || unitCount(state) > 0 || state.checks.some(({ status }) => status === "failed"))
    return null;
  if (config.events?.source)
    return card(
      "Waiting for exposures",
      h("p", {}, `None has been read from ${config.events.source} yet.`),
      buttons,
    );
  const [title, words] = events
    ? [
        "Waiting for exposures",
        `None has come for the experiment “${events.experiment}”. Add a file of events, or send one when a unit first sees its arm.`,
      ]
    : ["Waiting for rows", "Send a row for each unit once its outcome is final, or add a file."];
  return card(
    title,
    h("p", {}, words),
    h("div", { class: "stack controls" }, example(path, state)),
    buttons,
  );
}

function example(path, state) {
  const caution = "Put your own values in this example: whatever is sent counts.";
  return [code(snippetFor(path, state)), note(caution)];
}

export function finality({ lateness }) {
  return lateness == null
    ? "A unit is scored once you declare the events complete through the end of its window."
    : `A unit is scored ${format.duration(lateness)} after its window ends, so that late events still count.`;
}

export function feedDetails(path, state) {
  const { feed, closed } = state;
  const hasCounts = feed && !state.events;
  if (state.t === 0) return null;
  const counts = hasCounts && [
    figures([
      ["Added", format.count(feed.accepted)],
      ["Repeated", format.count(feed.duplicates), "left out"],
      ["In conflict", format.count(feed.conflicts), "a known id with other values"],
      ["Skipped", format.count(feed.skipped)],
    ]),
    feed.latest &&
      note(
        `The latest batch with trouble, on ${format.dateTime(feed.latest.at)}, added ${receiptWords(feed.latest, "row")}.`,
      ),
    feed.problems.map((problem) =>
      note([problem.field, problem.message].filter(Boolean).join(": ")),
    ),
  ];
  const sending = disclosure(`How to send more ${nounOf(state)}s`, example(path, state));
  return [
    counts && disclosure("Rows received", counts),
    !closed && !state.config.events?.source && h("div", { class: "controls" }, sending),
  ];
}
