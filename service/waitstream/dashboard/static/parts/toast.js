// News that must reach the user on whichever page they are by then.

import { h } from "../lib/dom.js";

const SHOWN_MS = 8000;

/** Good news goes by itself, and bad news stays until it is dismissed. */
export function toast(tone, ...content) {
  const dismiss = h("button", { type: "button", onclick: () => element.remove() }, "Dismiss");
  const element = h("div", { class: `toast ${tone}` }, h("p", {}, content), dismiss);
  document.querySelector("#toasts").append(element);
  if (tone === "good") setTimeout(() => element.remove(), SHOWN_MS);
}
