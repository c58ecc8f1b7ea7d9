// Saying that the server refused something, or would for want of a key.

import { ApiError, get } from "../lib/api.js";
import { h, patch } from "../lib/dom.js";
import * as format from "../lib/format.js";
import { allows, askForKey } from "../lib/key.js";
import { controlOf, inFormWords } from "../lib/wording.js";
import { callout, heading, message, table } from "./basics.js";

const SHOWN_PROBLEMS = 10;

/** `retry` runs once another key is given, where a key is what is missing. */
export function refusal(title, error, retry, ...extra) {
  if (!(error instanceof ApiError)) throw error;
  const key = error.scopeNeeded && keyButton(error.scopeNeeded, retry);
  return h("div", { role: "alert" }, callout("bad", title, message(error.message), key, extra));
}

/** A refusal in the words of `form`, whose controls at fault are marked and unfolded. */
export function formRefusal(form, title, error, retry, ...extra) {
  if (!(error instanceof ApiError)) throw error;
  for (const { field, row } of error.errors) {
    const control = row == null && controlOf(form, field);
    if (!control) continue;
    control.ariaInvalid = "true";
    control.closest("details")?.setAttribute("open", "");
  }
  const reword = (each) => ({ ...each, message: inFormWords(each.message, form) });
  const reworded = new ApiError(error.status, { detail: inFormWords(error.message, form) });
  return refusal(title, reworded, retry, problemTable(error.errors.map(reword)), extra);
}

/** The first rows at fault. */
export function problemTable(problems) {
  const placed = problems.filter((problem) => problem.row != null).slice(0, SHOWN_PROBLEMS);
  const rows = placed.map(({ row, line, field, message: text }) => [
    line == null ? `Row ${format.count(row)}` : `Line ${format.count(line)}`,
    field ?? format.NONE,
    message(text),
  ]);
  return rows.length > 0 && table("Rows at fault", ["Where", "Column", "What is wrong"], rows);
}

/** A function that shows a refusal in place of `view`, and with null shows the view again. */
export function showRefusal(view) {
  const notice = h("div", { class: "stack", hidden: true });
  view.after(notice);
  return (error) => {
    [view.hidden, notice.hidden] = [Boolean(error), !error];
    patch(
      notice,
      error && [
        heading(error.status === 404 ? "Not found" : "This page cannot be shown"),
        refusal("The server says", error, () => location.reload()),
        h("a", { href: "#/" }, "Go to the overview"),
      ],
    );
  };
}

/** Says, before a form is filled in, if the key in use cannot do what it is for. */
export function scopeNotice(needed, doing, signal) {
  const element = h("div");
  async function check() {
    // If this fails, so does the form, which then says why.
    const { scope } = await get("access", signal).catch(() => ({ scope: needed }));
    const why = `${doing} needs a key with the scope ${needed}, and yours has ${scope}.`;
    patch(element, !allows(scope, needed) && callout("caution", why, keyButton(needed)));
  }
  addEventListener("keychange", check, { signal });
  check();
  return element;
}

function keyButton(needed, then) {
  const onclick = async () => (await askForKey(needed)) && then?.();
  return h("div", {}, h("button", { type: "button", onclick }, "Enter a key"));
}
