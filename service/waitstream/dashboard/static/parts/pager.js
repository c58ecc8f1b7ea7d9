// Moving through a list that the API gives a page at a time.

import { h } from "../lib/dom.js";

/** `onMove` is called after each move. The cursors of the pages so far are the way back. */
export function pager(label, onMove, cursors = []) {
  let following = null;
  const button = (text, move) =>
    h("button", { type: "button", onclick: () => move() && onMove() }, text);
  // These stay enabled at an end, since a disabled button drops the keyboard's focus.
  const back = button("Previous", () => cursors.pop());
  const on = button(
    "Next",
    () => following && following !== cursors.at(-1) && cursors.push(following),
  );
  const place = h("span", { class: "note" });
  const element = h(
    "nav",
    { class: "row pager", "aria-label": `Pages of ${label}`, hidden: true },
    back,
    place,
    on,
  );
  return {
    element,
    get after() {
      return cursors.at(-1);
    },
    get isPaged() {
      return Boolean(following || cursors.length);
    },
    reset() {
      cursors.length = 0;
      following = null;
    },
    show(next) {
      following = next;
      element.hidden = !this.isPaged;
      place.textContent = `Page ${cursors.length + 1}`;
      back.ariaDisabled = String(!cursors.length);
      on.ariaDisabled = String(!next);
    },
  };
}
