// Every experiment and stream, a page at a time. The server does the searching and the counting.

import { get, queryOf } from "../../lib/api.js";
import { announce, h, patch } from "../../lib/dom.js";
import * as format from "../../lib/format.js";
import { turns, watch } from "../../lib/live.js";
import { ACTIONS } from "../../lib/results.js";
import { curl } from "../../lib/snippets.js";
import { callout, card, code, heading, note, table } from "../../parts/basics.js";
import { pager } from "../../parts/pager.js";
import { showRefusal } from "../../parts/refusal.js";
import { COLUMNS, experimentRow, streamRow } from "./rows.js";

const TYPING_MS = 200;
const NAMED_IN_ALARM = 5;
const LISTS = [
  { path: "experiments", title: "Experiments", limit: 25, row: experimentRow },
  { path: "streams", title: "Streams", limit: 50, row: streamRow },
];
const ALARMS = { broken: "Do not act on ", roll_back: "A treatment does harm in " };

export function showOverview(view, { query, signal, keep }) {
  const label = "Search by name";
  const search = h("input", {
    type: "search",
    maxlength: 128,
    placeholder: label,
    "aria-label": label,
  });
  search.value = query.get("q")?.slice(0, 128) ?? "";
  let action = Object.keys(ACTIONS).find((each) => each === query.get("action")) ?? null;
  const [alarms, nothing] = [h("div", { class: "stack" }), h("div")];
  const filters = h("div", {
    class: "row",
    role: "group",
    "aria-label": "Filter by recommendation",
  });
  const cursors = keep(() => LISTS.map(() => []));
  const lists = LISTS.map((list, place) => {
    const [body, pages] = [h("div"), pager(list.path, load, cursors[place])];
    const head = h("div", { class: "row spread" }, h("h2", {}, list.title), pages.element);
    const element = h("section", { class: "card stack", hidden: true }, head, body);
    return { ...list, body, pages, element };
  });
  view.append(
    h("div", { class: "row spread" }, heading("Overview"), search),
    alarms,
    filters,
    nothing,
    ...lists.map((list) => list.element),
  );

  const [nextTurn, onRefused] = [turns(signal), showRefusal(view)];
  function load() {
    const turn = nextTurn();
    watch(turn, 3, () => refresh(turn), onRefused);
  }

  async function refresh(turn) {
    const q = search.value.trim();
    // Nobody remembers whether a name has "_" or "-", and the server finds words.
    const words = q.replace(/[_.-]/g, " ");
    const read = (path, asked) => get(`${path}?${queryOf({ q: words, ...asked })}`, turn);
    const answers = await Promise.all(
      lists.map(({ path, limit, pages }) => read(path, { limit, action, after: pages.after })),
    );
    const countOf = (name) => answers.reduce((sum, { counts }) => sum + (counts?.[name] ?? 0), 0);
    const named = (name) =>
      lists.map(async ({ path }, place) => {
        if (!answers[place].counts?.[name]) return [];
        const { items } = await read(path, { limit: NAMED_IN_ALARM, action: name });
        return items.map(({ id }) => h("a", { href: `#/${path}/${id}` }, id));
      });
    const raised = Object.keys(ALARMS).map(async (name) =>
      alarm(name, countOf(name), (await Promise.all(named(name))).flat()),
    );
    patch(alarms, await Promise.all(raised));
    patch(filters, filterButtons(countOf));
    lists.forEach((list, place) => {
      const { items, next } = answers[place];
      list.pages.show(next);
      list.element.hidden = !items.length && !list.pages.isPaged;
      patch(list.body, table(list.title, COLUMNS, items.map(list.row), "stacked overview"));
    });
    const isEmpty = lists.every((list) => list.element.hidden);
    patch(nothing, isEmpty && (q || action ? noMatch(q, action) : firstSteps()));
    if (q || action) announce(`${answers.flatMap(({ items }) => items).length} shown`);
  }

  function filterButtons(countOf) {
    const offered = Object.keys(ACTIONS).filter((name) => countOf(name) || name === action);
    const button = (name, tone, text) => {
      const onclick = () => {
        action = name;
        narrow();
      };
      const attributes = { "data-key": name ?? "all", "aria-pressed": String(name === action) };
      return h("button", { type: "button", class: `filter ${tone}`, onclick, ...attributes }, text);
    };
    const each = (name) =>
      button(name, ACTIONS[name].tone, `${ACTIONS[name].label} ${format.count(countOf(name))}`);
    return offered.length ? [button(null, "quiet", "All"), offered.map(each)] : [];
  }

  let typing = null;
  function narrow(delay = 0) {
    const asked = String(queryOf({ q: search.value || null, action }));
    history.replaceState(history.state, "", asked ? `#/?${asked}` : "#/");
    clearTimeout(typing);
    typing = setTimeout(() => {
      for (const list of lists) list.pages.reset();
      load();
    }, delay);
  }
  search.oninput = () => narrow(TYPING_MS);
  load();
}

/** `count` is of all pages, and `links` lead to the first few. */
function alarm(action, count, links) {
  const shown = links.slice(0, NAMED_IN_ALARM).map((link, place) => [place > 0 && ", ", link]);
  const more = count > shown.length && ` and ${format.count(count - shown.length)} more`;
  const { tone, label } = ACTIONS[action];
  const title = `${label}: ${format.counted(count, "test")}`;
  return count > 0 && callout(tone, title, h("p", {}, ALARMS[action], shown, more, "."));
}

function noMatch(q, action) {
  const having = [
    q && `“${q}” in its name`,
    action && `the recommendation “${ACTIONS[action].label}”`,
  ];
  return card(
    null,
    h("p", {}, `No experiment or stream has ${having.filter(Boolean).join(" and ")}.`),
  );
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
