// A form in a dialog, for a step that needs an answer first.

import { askForScope } from "../lib/api.js";
import { h } from "../lib/dom.js";
import { callout } from "./basics.js";
import { form } from "./form.js";

/** Opens it once the key in use may write. `labels` and `work` are a form's. */
export async function askThen(title, labels, work, ...content) {
  if (await askForScope("write")) show(title, labels, work, content);
}

/** Resolves to whether the user presses `yes`. */
export function confirmed(title, yes) {
  return new Promise((resolve) => {
    const dialog = show(title, [yes], async () => resolve(true), forGood());
    dialog.addEventListener("close", () => resolve(false));
    dialog.querySelector(".primary").classList.add("bad");
    dialog.querySelector("[type=button]").focus();
  });
}

export function forGood(words) {
  return callout("caution", "This cannot be undone", words && h("p", {}, words));
}

/** It closes when `work` has succeeded, or the user leaves the page. */
function show(title, labels, work, content) {
  const close = () => dialog.close();
  const steps = form(labels, () => work().then(close), h("h2", {}, title), content);
  steps.lastChild.append(h("button", { type: "button", onclick: close }, "Cancel"));
  const dialog = h("dialog", { "aria-label": title, onclose: remove }, steps);
  function remove() {
    dialog.remove();
    // The button that opened it is gone once its step is taken.
    if (document.activeElement === document.body)
      document.querySelector("main").focus({ preventScroll: true });
  }
  addEventListener("hashchange", close, { once: true });
  document.body.append(dialog);
  dialog.showModal();
  return dialog;
}
