// Saying that the server refused something, or would for want of a key.

import { ApiError, scopeInUse } from "../lib/api.js";
import { controlOf, labelOf } from "../lib/choices.js";
import { h, patch } from "../lib/dom.js";
import * as format from "../lib/format.js";
import { allows, askForKey } from "../lib/key.js";
import { callout, heading, message, table } from "./basics.js";

const SHOWN_PROBLEMS = 10;

/** `retry` runs once another key is given, where a key is what is missing. */
export function refusal(title, error, retry) {
  if (!(error instanceof ApiError)) throw error;
  return alert(title, error, retry, message(error.message));
}

function alert(title, { scopeNeeded }, retry, ...content) {
  const key = scopeNeeded && keyButton(scopeNeeded, retry);
  return h("div", { role: "alert" }, callout("bad", title, content, key));
}

/** A refusal that names the controls of `form` at fault, and marks and unfolds them. */
export function formRefusal(form, title, error, retry, ...extra) {
  if (!(error instanceof ApiError)) throw error;
  const shownAs = (option) => optionWords(form, option);
  const controls = error.errors.map(
    ({ field, row }) => row == null && field && controlOf(form, field),
  );
  for (const control of controls.filter(Boolean)) {
    control.ariaInvalid = "true";
    control.closest("details")?.setAttribute("open", "");
  }
  const lines =
    controls.length && controls.every(Boolean)
      ? error.errors.map((each, place) => `“${labelOf(controls[place])}”: ${each.message}`)
      : [error.message];
  const said = lines.map((line) => message(line, shownAs));
  return alert(title, error, retry, said, problemTable(error.errors, shownAs), extra);
}

/** A receipt whose notes call each option what `form` does, for showing once the form is gone. */
export function inWordsOf(form, receipt) {
  const reworded = (each) => ({
    ...each,
    message: message(each.message, (option) => optionWords(form, option)).textContent,
  });
  return {
    ...receipt,
    warnings: receipt.warnings.map(reworded),
    problems: receipt.problems.map(reworded),
  };
}

/** What a form calls an option that a message marks, such as `missing=skip`, if it has it. */
function optionWords(form, option) {
  const [name, value] = option.split("=");
  const control = controlOf(form, name);
  const choice = [...(control?.options ?? [])].find((each) => each.value === value);
  if (!control) return null;
  return choice ? `“${choice.text}”` : `“${labelOf(control)}”${value ? ` to ${value}` : ""}`;
}

/** The first rows at fault. */
export function problemTable(problems, shownAs) {
  const placed = problems.filter((problem) => problem.row != null).slice(0, SHOWN_PROBLEMS);
  const rows = placed.map(({ row, line, field, message: text }) => [
    line == null ? `Row ${format.count(row)}` : `Line ${format.count(line)}`,
    field ?? format.NONE,
    message(text, shownAs),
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
        h("a", { href: "#/" }, "Go to the tests"),
      ],
    );
  };
}

/** Says, before a form is filled in, if the key in use cannot do what it is for. */
export function scopeNotice(needed, doing, signal) {
  const element = h("div");
  async function check() {
    const scope = await scopeInUse(needed, signal);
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
