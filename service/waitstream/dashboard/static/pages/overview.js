// Every experiment and stream, a page at a time. The server does the searching.

import { get, queryOf } from "../lib/api.js";
import { announce, h, patch } from "../lib/dom.js";
import * as format from "../lib/format.js";
import { currentKey } from "../lib/key.js";
import { turns, watch } from "../lib/live.js";
import {
  NOT_SHOWN_SAFE,
  NO_DATA,
  NO_EVIDENCE,
  SPLIT_ALARM,
  comparisonResult,
  streamResult,
  verdictOf,
} from "../lib/results.js";
import {
  apiAddress,
  badge,
  callout,
  card,
  code,
  heading,
  note,
  progress,
  showRefusal,
  table,
} from "../parts/basics.js";
import { estimateOver, intervalBar, intervalName, scaleFor } from "../parts/interval.js";
import { pager } from "../parts/pager.js";
import { tags } from "../parts/subject.js";

const TYPING_MS = 200;
const NAMED_IN_ALERT = 5;
const COLUMNS = ["Name", "Status", "#Observations", "Effect", "Toward a decision"];
const LISTS = [
  { path: "experiments", title: "Experiments", limit: 25, row: experimentRow },
  { path: "streams", title: "Streams", limit: 50, row: streamRow },
];

export function showOverview(view, { query, signal }) {
  const search = h("input", {
    type: "search",
    maxlength: 128,
    placeholder: "Search by name",
    "aria-label": "Search by name",
  });
  search.value = query.get("q")?.slice(0, 128) ?? "";
  const [alerts, nothing] = [h("div", { class: "stack" }), h("div")];
  const lists = LISTS.map((list) => {
    const [body, pages] = [h("div"), pager(list.path, load)];
    const head = h("div", { class: "row spread" }, h("h2", {}, list.title), pages.element);
    return {
      ...list,
      body,
      pages,
      element: h("section", { class: "card stack", hidden: true }, head, body),
    };
  });
  view.append(
    h("div", { class: "row spread" }, heading("Overview"), search),
    alerts,
    nothing,
    ...lists.map((list) => list.element),
  );

  const nextTurn = turns(signal);
  function load() {
    const turn = nextTurn();
    watch(turn, 3, () => refresh(turn), showRefusal(view));
  }

  async function refresh(turn) {
    const q = search.value.trim();
    const read = ({ path, limit, pages }) =>
      get(`${path}?${queryOf({ q, limit, after: pages.after })}`, turn);
    const answers = await Promise.all(lists.map(read));
    const rows = lists.flatMap((list, place) => {
      const own = answers[place].items.map(list.row);
      list.pages.show(answers[place].next);
      list.element.hidden = !own.length && !list.pages.isPaged;
      patch(list.body, table(list.title, COLUMNS, own, "stacked overview"));
      return own;
    });
    const where = lists.some((list) => list.pages.isPaged) ? " on this page" : "";
    patch(
      alerts,
      alert(
        rows,
        "alarm",
        `Split alarm${where}`,
        "The arms' sizes do not match the declared split. Do not act on ",
      ),
      alert(
        rows,
        "caution",
        `Faded lead${where}`,
        "Since the decision, the lead has faded or reversed in ",
      ),
    );
    const isEmpty = lists.every((list) => list.element.hidden);
    patch(
      nothing,
      isEmpty &&
        (q
          ? card(null, h("p", {}, `No experiment or stream has “${q}” in its name.`))
          : firstSteps()),
    );
    if (q) announce(`${rows.length} found${where}`);
  }

  let typing = null;
  search.oninput = () => {
    history.replaceState(null, "", search.value ? `#/?${queryOf({ q: search.value })}` : "#/");
    clearTimeout(typing);
    typing = setTimeout(() => {
      for (const list of lists) list.pages.reset();
      load();
    }, TYPING_MS);
  };
  load();
}

function alert(rows, tone, title, lead) {
  const affected = rows.filter((row) => row.tone === tone);
  const links = affected
    .slice(0, NAMED_IN_ALERT)
    .map(({ href, key }, place) => [place > 0 && ", ", h("a", { href }, key)]);
  const more = affected.length > NAMED_IN_ALERT && ` and ${affected.length - NAMED_IN_ALERT} more`;
  return affected.length > 0 && callout(tone, title, h("p", {}, lead, links, more, "."));
}

function rowOf(path, state, about, verdicts, effect, standing) {
  const href = `#/${path}/${state.id}`;
  const name = h(
    "div",
    { class: "stack tighter" },
    h("a", { href }, state.id),
    h("div", { class: "row note" }, h("span", {}, about), tags(state)),
  );
  const tone = ["alarm", "caution"].find((each) =>
    verdicts.some((verdict) => verdict.tone === each),
  );
  const cells = [
    name,
    h("div", { class: "row" }, verdicts.map(badge)),
    format.count(state.t),
    effect,
    standing,
  ];
  return { key: state.id, href, tone, cells };
}

function streamRow(state) {
  const result = streamResult(state);
  const about = result.treatment
    ? `${result.treatment} against ${result.control}`
    : `${result.test.kind} test`;
  const standing = result.decision
    ? `Decided at ${format.count(result.decision.t)}`
    : progress(result.progress, "Toward a decision");
  return rowOf(
    "streams",
    state,
    about,
    [verdictOf(result)],
    effectOf(result),
    state.split?.alarm ? format.NONE : standing,
  );
}

function experimentRow(state) {
  const results = state.comparisons.map((comparison) => comparisonResult(state, comparison));
  const decided = results.filter((result) => result.decision);
  const strongest = results.reduce((best, each) =>
    each.running_max > best.running_max ? each : best,
  );
  const about = `${format.counted(Object.keys(state.counts).length, "arm")}, ${format.counted(state.config.metrics.length, "metric")}`;
  const effect = effectOf(strongest, `Strongest: ${strongest.arm} on ${strongest.metric}`);
  if (state.split.alarm)
    return rowOf("experiments", state, about, [SPLIT_ALARM], effect, format.NONE);
  if (decided.length) {
    // A win must not hide a guardrail that is still open.
    const unsafe = results.map(verdictOf).filter((verdict) => verdict === NOT_SHOWN_SAFE);
    return rowOf(
      "experiments",
      state,
      about,
      tally([...decided.map(verdictOf), ...unsafe]),
      effect,
      `${decided.length} of ${results.length} decided`,
    );
  }
  const nearest = progress(
    Math.max(...results.map((result) => result.progress)),
    "Toward a first decision",
  );
  return rowOf("experiments", state, about, [state.t ? NO_EVIDENCE : NO_DATA], effect, nearest);
}

function tally(verdicts) {
  const groups = [...Map.groupBy(verdicts, (verdict) => verdict.label).values()];
  return groups.map((group) => ({
    ...group[0],
    label: `${group.length} ${group[0].label.toLowerCase()}`,
  }));
}

/** Relative where there is one, since that reads the same for any metric. */
function effectOf(result, caption) {
  const { effect, margin } = result;
  if (effect?.estimate == null) return format.NONE;
  const isRelative = effect.relative?.estimate != null;
  const words = isRelative
    ? estimateOver(effect.relative, format.RELATIVE, "relative")
    : estimateOver(effect, result.unit);
  const fine = (text) => h("p", { class: "note fine" }, text);
  const bar = intervalBar(effect, scaleFor([effect], margin), verdictOf(result).tone);
  return h(
    "div",
    { class: "effect" },
    words,
    bar,
    fine(intervalName(result)),
    margin !== 0 && fine(`The line is the margin, ${format.difference(margin, result.unit)}`),
    caption && fine(caption),
  );
}

function firstSteps() {
  const address = apiAddress("streams/checkout");
  const key = currentKey() ? ' -H "Authorization: Bearer $WAITSTREAM_API_KEY"' : "";
  return card(
    "Nothing here yet",
    h(
      "p",
      {},
      "Create an A/B test, then send each unit's arm and outcome as it comes. It will appear here by itself.",
    ),
    code(
      `curl -X PUT ${address}${key} -d '{}'\ncurl ${address}/observations${key} \\\n  -d '{"arm": "control", "value": 1}'`,
    ),
    h(
      "div",
      { class: "row" },
      h("a", { class: "button primary", href: "#/upload" }, "Upload a file"),
      h("a", { class: "button", href: "#/planner" }, "Plan a test"),
    ),
    note(
      "To look around first, start the server with ",
      h("code", {}, "waitstream serve --demo"),
      ".",
    ),
  );
}
