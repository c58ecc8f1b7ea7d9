// A stream's or an experiment's page: what to do, whether to trust it, the metrics, and when it ends.

import { get } from "../../lib/api.js";
import { h, patch } from "../../lib/dom.js";
import { watchState } from "../../lib/live.js";
import { nameOf, resultsOf } from "../../lib/results.js";
import { card, code, disclosure, note, trail } from "../../parts/basics.js";
import { feedDetails, receiptCallout, waitingCard } from "../../parts/feed.js";
import { showRefusal } from "../../parts/refusal.js";
import { ownerLink, tags } from "../../parts/standing.js";
import { adviceCard } from "./advice.js";
import { checksCard } from "./checks.js";
import { unitCounts, unitLookUp } from "./events.js";
import { guarantee } from "./guarantee.js";
import { metricsCard } from "./metrics.js";
import { progressCard, soFarCard } from "./progress.js";
import { stepButtons, stepsFor } from "./steps.js";
import { timelineCard } from "./timeline.js";
import { toolbar } from "./toolbar.js";

export function showTest(view, { path, signal }) {
  const [top, body, details] = [
    h("div"),
    h("div", { class: "stack" }),
    h("div", { class: "stack" }),
  ];
  const lookUp = h("div", { class: "controls" }, unitLookUp(path));
  const end = card("Details", details, lookUp);
  const [tools, showTools] = toolbar(path, view, async () => show(await get(path, signal)));
  let turn = 0;
  end.hidden = true;
  view.append(top, tools, body, end);

  async function show(state) {
    const own = ++turn;
    const log = state.events && (await get(`${path}/revisions`, signal));
    if (own !== turn || signal.aborted) return;
    const [results, steps] = [resultsOf(state), stepsFor(state, show)];
    document.title = `${nameOf(state)} · waitstream`;
    patch(top, testHeading(state));
    patch(
      body,
      receiptCallout(path, state),
      waitingCard(
        path,
        state,
        stepButtons([steps.addFile, steps.decide], Boolean(steps.addFile)),
      ) ?? adviceCard(state, results, steps),
      checksCard(state),
      metricsCard(results),
      progressCard(state, steps),
      soFarCard(state, results),
      timelineCard(state, log, steps),
    );
    patch(
      details,
      disclosure("What is guaranteed", guarantee(state.config, results)),
      state.events && disclosure("Units and late events", unitCounts(state)),
      state.events?.source && disclosure("The SQL that it runs", state.events.source.sql.map(code)),
      feedDetails(path, state),
      disclosure("Configuration", code(JSON.stringify(state.config, null, 2))),
    );
    [end.hidden, lookUp.hidden] = [false, !state.events];
    showTools(state, steps);
  }

  watchState(path, signal, show, showRefusal(view));
}

function testHeading(state) {
  const { id, title, owner, hypothesis, copied_from: source } = state;
  const facts = [
    title && id,
    owner && ["owned by ", ownerLink(state)],
    source && `copied from ${source.id}, without ${source.without} of its rows`,
  ].filter(Boolean);
  return h(
    "header",
    { class: "heading" },
    trail([["Tests", "#/"]]),
    h("div", { class: "row" }, h("h1", { class: "name" }, nameOf(state)), tags(state)),
    note(facts.map((fact, place) => [place > 0 && " · ", fact])),
    hypothesis && h("p", { class: "muted" }, hypothesis),
  );
}
