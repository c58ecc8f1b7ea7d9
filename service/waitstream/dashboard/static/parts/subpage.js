// A page that does something to one test.

import { get } from "../lib/api.js";
import { watch } from "../lib/live.js";
import { nameOf } from "../lib/results.js";
import { heading } from "./basics.js";
import { scopeNotice, showRefusal } from "./refusal.js";

/** `make` is given the test's state. What it makes is kept for Back and Forward. */
export function showSubpage(view, { path, signal, keep }, title, lead, make) {
  async function load() {
    const state = await get(path, signal);
    const links = [
      ["Tests", "#/"],
      [nameOf(state), `#/${path}`],
    ];
    view.append(
      heading(title, lead, links),
      scopeNotice("write", "This", signal),
      keep(() => make(state)),
    );
    return false;
  }
  watch(signal, 2, load, showRefusal(view));
}
