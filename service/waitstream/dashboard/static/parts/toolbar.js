// What can be done with a stream or an experiment. It stands under the title.

import { get, post } from "../lib/api.js";
import { h } from "../lib/dom.js";
import { downloadHistory, downloadReport, downloadRows } from "../lib/downloads.js";
import { actionButton, removal } from "./action.js";

/** The element, and a function that shows a state in it. `view` is what the report is made of. */
export function toolbar(path, id, view) {
  const failure = h("div");
  let state = null;
  const download = (name, send) => actionButton({ labels: [name, "Preparing…"], send, failure });
  const add = h("a", { class: "button", href: `#/${path}/add` }, "Add a file");
  const copy = h("a", { class: "button", href: `#/${path}/copy` }, "Copy…");
  const close = actionButton({
    labels: ["Close…", "Closing…"],
    scope: "write",
    question: `Close ${id}? It will take no more observations, for good.`,
    send: () => post(`${path}/close`),
    isDone: async () => (await get(path)).closed,
    done: `${id} is closed.`,
    then: () => (add.hidden = close.hidden = true),
    failure,
  });
  const remove = actionButton({
    labels: ["Delete…", "Deleting…"],
    scope: "admin",
    question: `Delete ${id} and all its observations, for good?`,
    ...removal(path),
    done: `${id} is deleted.`,
    then: () => (location.hash = "#/"),
    failure,
  });
  const downloads = h(
    "div",
    { class: "row", role: "group", "aria-label": "Download" },
    h("span", { class: "note", "aria-hidden": "true" }, "Download"),
    download("Rows", () => downloadRows(path, id)),
    download("History", () => downloadHistory(path, state)),
    download("Report", () => downloadReport(view, id)),
  );
  const element = h(
    "div",
    { class: "stack controls", hidden: true },
    h(
      "div",
      { class: "row spread toolbar" },
      h("div", { class: "row" }, add, copy, close, remove),
      downloads,
    ),
    failure,
  );
  function show(latest) {
    state = latest;
    element.hidden = false;
    add.hidden = close.hidden = state.closed;
    copy.hidden = Boolean(state.config.events);
  }
  return [element, show];
}
