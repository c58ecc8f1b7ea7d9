// A button that changes something on the server, and says truly what came of it.

import { ApiError, askForScope, get, request } from "../lib/api.js";
import { h, patch } from "../lib/dom.js";
import { confirmed } from "./dialog.js";
import { refusal } from "./refusal.js";
import { toast } from "./toast.js";

const UNKNOWN = "No answer came, so it is not known whether that worked";

/**
 * `labels` are the button's at rest and while it waits. `send` does the work, and may resolve to
 * words that replace `done`. If its answer is lost, `isDone` looks whether it worked all the same.
 * A deletion has a `question`. A refusal goes in `failure`, or follows a user who has left the page.
 */
export function actionButton({ labels, scope, question, send, isDone, done, then, failure }) {
  const button = h("button", { type: "button", onclick: press }, labels[0]);

  async function press() {
    if (button.ariaDisabled === "true") return;
    button.ariaDisabled = "true";
    try {
      if (!(await askForScope(scope))) return;
      if (!question || (await confirmed(question, "Delete"))) await run();
    } finally {
      [button.textContent, button.ariaDisabled] = [labels[0], "false"];
    }
  }

  async function run() {
    const page = document.querySelector("h1").textContent;
    button.textContent = labels[1];
    patch(failure);
    try {
      const words = await send();
      succeed(typeof words === "string" ? words : done);
    } catch (error) {
      if (!(error instanceof ApiError)) throw error;
      const worked = error.isOutage ? await isDone?.().catch(() => null) : false;
      if (worked) return succeed(done);
      // Even a look that finds nothing may have overtaken the request.
      const title = error.isOutage ? UNKNOWN : "That did not work";
      if (failure.isConnected) patch(failure, refusal(title, error, press));
      else toast("bad", `${page}: ${title}. ${error.message}`);
    }
  }

  function succeed(words) {
    if (words) toast("good", words);
    if (failure.isConnected) then?.();
  }
  return button;
}

/** The `send` and `isDone` of a removal. What is gone already counts as removed. */
export function removal(path) {
  const gone = (error) => error.status === 404 || Promise.reject(error);
  return {
    send: () => request(path, { method: "DELETE" }).catch(gone),
    isDone: () => get(path).then(() => false, gone),
  };
}
