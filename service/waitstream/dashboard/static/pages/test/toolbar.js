// What can be done with any test, at any time. It stands under the title.

import { h, patch } from "../../lib/dom.js";
import { actionButton, removal } from "../../parts/action.js";
import { downloadHistory, downloadReport, downloadRows } from "./downloads.js";
import { stepButtons } from "./steps.js";

/** The element, and a function that shows a state in it. The report is `view`, after `refresh`. */
export function toolbar(path, view, refresh) {
  const [id, failure, own] = [path.split("/")[1], h("div"), h("div")];
  let state = null;
  const download = (name, send) => actionButton({ labels: [name, "Preparing…"], send, failure });
  const remove = actionButton({
    labels: ["Delete…", "Deleting…"],
    scope: "admin",
    question: `Delete ${id} and all its results?`,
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
    download("Report", () => refresh().then(() => downloadReport(view, path, state))),
  );
  const element = h(
    "div",
    { class: "stack controls", hidden: true },
    h("div", { class: "row spread toolbar" }, h("div", { class: "row" }, own, remove), downloads),
    failure,
  );
  function show(latest, steps) {
    [state, element.hidden] = [latest, false];
    patch(
      own,
      stepButtons([steps.addFile, steps.describe, !state.events && ["Copy…", `#/${path}/copy`]]),
    );
  }
  return [element, show];
}
