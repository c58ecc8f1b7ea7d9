// Whether the data can be trusted: the checks, and what else was noticed.

import { h } from "../../lib/dom.js";
import * as format from "../../lib/format.js";
import { badge, callout, card, disclosure, message } from "../../parts/basics.js";

const PASSED = { tone: "good", sign: "✓", label: "Every check passes" };
const NOT_YET = { tone: "quiet", sign: "○", label: "Not known yet" };
const FAILED = { tone: "caution", sign: "!", label: "Not as it is" };
const VOID = { tone: "alarm", sign: "!", label: "No" };
// The advice shows these, as a caution.
const SEQUELS = ["interval_covers_null", "effect_reversed"];

export function checksCard(state) {
  const { checks, warnings, recommendation } = state;
  const { failed = [], passed = [], not_yet = [] } = Object.groupBy(checks, (each) => each.status);
  const isVoid =
    (recommendation?.action ?? state.verdict) === (recommendation ? "broken" : "suspect");
  const look = isVoid ? VOID : failed.length ? FAILED : passed.length ? PASSED : NOT_YET;
  const told = failed.map((check) => check.message);
  const notes = warnings.filter(
    (each) => !told.includes(each.message) && !SEQUELS.includes(each.code),
  );
  const waiting = not_yet.length ? `, and ${not_yet.length} still waiting for data` : "";
  const failure = (same) =>
    callout(
      isVoid ? "bad" : "caution",
      failureTitle(same),
      message(same[0].plain ?? same[0].message),
    );
  return card(
    null,
    h("div", { class: "row" }, h("h2", {}, "Can the data be trusted?"), badge(look)),
    h(
      "div",
      { class: "stack tight" },
      [...Map.groupBy(failed, (each) => each.message).values()].map(failure),
    ),
    h(
      "div",
      { class: "stack tight muted" },
      notes.map((each) => message(each.message)),
    ),
    passed.length > 0 &&
      disclosure(
        `${format.counted(passed.length, "check")} passed${waiting}`,
        h(
          "ul",
          {},
          passed.map((check) => h("li", {}, check.message)),
        ),
      ),
  );
}

function failureTitle(checks) {
  const metrics = checks.flatMap(({ metric }) => metric ?? []);
  return `A check failed${metrics.length ? ` on ${metrics.join(", ")}` : ""}`;
}
