// A form in a dialog, for a step that needs an answer first.

import { askForScope } from "../lib/api.js";
import { h } from "../lib/dom.js";
import { form } from "./form.js";

/**
 * Opens it once the key in use may write. `labels` and `work` are a form's, and it closes when
 * `work` has succeeded, or the user leaves the page.
 */
export async function askThen(title, labels, work, ...content) {
  if (!(await askForScope("write"))) return;
  const close = () => dialog.close();
  const steps = form(labels, () => work().then(close), h("h2", {}, title), content);
  steps.lastChild.append(h("button", { type: "button", onclick: close }, "Cancel"));
  const dialog = h("dialog", { "aria-label": title, onclose: () => dialog.remove() }, steps);
  addEventListener("hashchange", close, { once: true });
  document.body.append(dialog);
  dialog.showModal();
}
