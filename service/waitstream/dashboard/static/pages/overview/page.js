// Every experiment and stream in one list. The server does the searching and the counting.

import { get, queryOf } from "../../lib/api.js";
import { announce, h, patch } from "../../lib/dom.js";
import * as format from "../../lib/format.js";
import { rewatch } from "../../lib/live.js";
import { ACTIONS, harmfulArms, nameOf, pathOf } from "../../lib/results.js";
import { curl } from "../../lib/snippets.js";
import { callout, card, code, disclosure, heading, note, table } from "../../parts/basics.js";
import { pager } from "../../parts/pager.js";
import { showRefusal } from "../../parts/refusal.js";
import { COLUMNS, testRow } from "./rows.js";

const TYPING_MS = 200;
const PAGE_SIZE = 25;
const NAMED_IN_ALARM = 5;
const KINDS = ["experiments", "streams"];
const TROUBLED = "closed=false&action=roll_back&action=review&action=broken";

export function showOverview(view, { query, signal, keep }) {
  const label = "Search by title, owner or tag";
  const search = h("input", {
    type: "search",
    maxlength: 128,
    placeholder: label,
    "aria-label": label,
  });
  search.value = query.get("q")?.slice(0, 128) ?? "";
  const action = Object.keys(ACTIONS).find((each) => each === query.get("action"));
  const wanted = { action, owner: query.get("owner"), tag: query.get("tag") };
  const [alarms, list] = [h("div", { class: "stack tight" }), h("div")];
  const filters = h("div", { class: "row", role: "group", "aria-label": "Filters" });
  const pages = pager(
    "tests",
    () => load(),
    keep(() => []),
  );
  view.append(
    h("div", { class: "row spread" }, heading("Tests"), search),
    alarms,
    filters,
    list,
    pages.element,
  );

  const load = rewatch(signal, 3, refresh, showRefusal(view));

  async function refresh(turn) {
    // Nobody remembers whether a name has "_" or "-", and the server finds words.
    const q = search.value.trim().replace(/[_.-]/g, " ");
    const cursors = JSON.parse(pages.after ?? "[]");
    const read = (kind, place) =>
      get(`${kind}?${queryOf({ q, ...wanted, limit: PAGE_SIZE, after: cursors[place] })}`, turn);
    const [troubled, ...answers] = await Promise.all([troubledTests(turn), ...KINDS.map(read)]);
    const { items, next } = merged(answers, cursors);
    const isNarrowed = q || Object.values(wanted).some(Boolean);
    pages.show(next);
    patch(alarms, alarmCallouts(troubled));
    patch(
      filters,
      filterButtons((name) => answers.reduce((sum, { counts }) => sum + counts[name], 0)),
    );
    if (items.length || pages.isPaged)
      patch(list, card(null, table("Tests", COLUMNS, items.map(testRow), "stacked overview")));
    else patch(list, isNarrowed ? card(null, h("p", {}, "No test matches.")) : firstSteps());
    if (isNarrowed) announce(`${items.length} shown`);
  }

  function filterButtons(countOf) {
    const button = (text, tone, isPressed, change) => {
      const onclick = () => narrow(change);
      const attributes = { "data-key": JSON.stringify(change), "aria-pressed": String(isPressed) };
      return h("button", { type: "button", class: `filter ${tone}`, onclick, ...attributes }, text);
    };
    const byAction = Object.entries(ACTIONS)
      .filter(([name]) => countOf(name) || name === wanted.action)
      .map(([name, { label, tone }]) =>
        button(`${label} ${format.count(countOf(name))}`, tone, name === wanted.action, {
          action: name,
        }),
      );
    const byLabel = ["owner", "tag"]
      .filter((name) => wanted[name])
      .map((name) =>
        button(`${format.capitalised(name)}: ${wanted[name]} ✕`, "decided", true, { [name]: null }),
      );
    return [
      byAction.length ? [button("All", "quiet", !wanted.action, { action: null })] : [],
      byAction,
      byLabel,
    ];
  }

  let typing = null;
  function narrow(change, delay = 0) {
    const asked = String(queryOf({ q: search.value || null, ...Object.assign(wanted, change) }));
    history.replaceState(history.state, "", asked ? `#/?${asked}` : "#/");
    clearTimeout(typing);
    typing = setTimeout(() => {
      pages.reset();
      load();
    }, delay);
  }
  search.oninput = () => narrow({}, TYPING_MS);
}

/** One page out of a page of each kind. The cursor says how far each kind has been shown. */
function merged(answers, cursors) {
  const [queues, after, items] = [answers.map((each) => [...each.items]), [...cursors], []];
  while (items.length < PAGE_SIZE && queues.some((queue) => queue.length)) {
    const [first, second] = queues.map(([head]) => head);
    const place = !first || (second && second.id < first.id) ? 1 : 0;
    items.push(queues[place].shift());
    after[place] = items.at(-1).id;
  }
  const hasMore = answers.some(({ next }, place) => next || queues[place].length);
  return { items, next: hasMore ? JSON.stringify(after) : null };
}

/** The open tests that may need someone now, whatever the search. */
async function troubledTests(signal) {
  async function ofKind(kind, after) {
    const { items, next } = await get(`${kind}?${TROUBLED}&${queryOf({ after })}`, signal);
    return next ? items.concat(await ofKind(kind, next)) : items;
  }
  return (await Promise.all(KINDS.map((kind) => ofKind(kind)))).flat();
}

function alarmCallouts(states) {
  const link = (state) => h("a", { href: `#/${pathOf(state)}` }, nameOf(state));
  const harms = states.flatMap((state) =>
    harmfulArms(state).map((arm) => {
      const isEarly = state.recommendation.arms[arm].action !== "roll_back";
      return [h("bdi", {}, arm), " in ", link(state), isEarly && ", by an early look"];
    }),
  );
  const broken = states.filter(({ recommendation }) => recommendation.action === "broken");
  return [
    alarm("bad", `Doing harm: ${format.counted(harms.length, "arm")}`, harms),
    alarm(
      "caution",
      `Not to be trusted: ${format.counted(broken.length, "test")}`,
      broken.map(link),
    ),
  ];
}

function alarm(tone, title, lines) {
  const listed = (some) =>
    h(
      "p",
      {},
      some.map((line, place) => [place > 0 && " · ", line]),
    );
  const rest = lines.slice(NAMED_IN_ALARM);
  const more = rest.length > 0 && disclosure(`${format.count(rest.length)} more`, listed(rest));
  return lines.length > 0 && callout(tone, title, listed(lines.slice(0, NAMED_IN_ALARM)), more);
}

function firstSteps() {
  const row = { arm: "control", value: 1 };
  return card(
    "Nothing here yet",
    h(
      "div",
      { class: "row" },
      h("a", { class: "button primary", href: "#/new" }, "Start a test"),
      h("a", { class: "button", href: "#/upload" }, "Upload a file"),
      h("a", { class: "button", href: "#/planner" }, "Plan a test"),
    ),
    h("p", {}, "Or create one from a terminal, and send each unit's arm and outcome as it comes."),
    code(`${curl("streams/checkout", {}, "PUT")}\n${curl("streams/checkout/observations", row)}`),
    note(
      "To look around first, start the server with ",
      h("code", {}, "waitstream serve --demo"),
      ".",
    ),
  );
}
