// What the list and a test's pages say alike: its labels, and how far it has come.

import { queryOf } from "../lib/api.js";
import { h } from "../lib/dom.js";
import * as format from "../lib/format.js";
import { progress, tag } from "./basics.js";

const DEMO_PREFIX = "demo-generated-";
const DAY_MS = 86_400_000;

/** A test's own tags lead to the list of all that have them. */
export function tags({ id, closed, tags: own }) {
  return [
    own.map((name) => h("a", { class: "tag", href: `#/?${queryOf({ tag: name })}` }, name)),
    id.startsWith(DEMO_PREFIX) && tag("Generated data"),
    closed && tag("Closed"),
  ];
}

export function ownerLink({ owner }) {
  return owner && h("a", { href: `#/?${queryOf({ owner })}` }, owner);
}

/** With events, these include the units whose windows are still open. */
export function unitCount({ t, events }) {
  return events ? Object.values(events.arms).reduce((sum, arm) => sum + arm.exposed, 0) : t;
}

/** A bar toward the deadline. With events, that is as far as the slowest metric has come. */
export function deadlineProgress({ deadline, closed, t, events, comparisons }) {
  if (!deadline?.n || deadline.reached || closed) return null;
  const own = events ? comparisons.filter((each) => each.deadline && each.role !== "info") : [];
  const shares = [{ t, deadline }, ...own].map((each) => each.t / (each.deadline.n || Infinity));
  return progress(Math.min(0.999, ...shares), "Toward the deadline");
}

/** What is left of a test, and a remark on that. */
export function timeLeft(state) {
  const { deadline, closed, closing } = state;
  if (closed) return ["Ended", closing && format.date(closing.at)];
  if (!deadline) return ["No deadline", null];
  const { n, time, value, reached, last_window_closes } = deadline;
  if (reached) return ["Deadline reached", time ? format.date(time) : format.counted(n, "unit")];
  if (time) {
    const days = Math.ceil((new Date(last_window_closes ?? time) - Date.now()) / DAY_MS);
    const left = days > 0 ? `${format.counted(days, "day")} left` : "Waiting for the last data";
    const [ends, closes] = [time, last_window_closes ?? time].map(format.date);
    return [left, `deadline ${ends}${closes === ends ? "" : `, last outcomes ${closes}`}`];
  }
  if (n == null)
    return [value === "all" ? "Ends with its file" : `Runs for ${format.duration(value)}`, null];
  const left = n - unitCount(state);
  const words = left > 0 ? `${format.counted(left, "unit")} to go` : "Waiting for the last data";
  return [words, `deadline at ${format.counted(n, "unit")}`];
}
