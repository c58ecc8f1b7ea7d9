// The history of one arm against control on one metric.

import { ApiError, get } from "../lib/api.js";
import { h, patch } from "../lib/dom.js";
import { watchState } from "../lib/live.js";
import { comparisonResults, segmentName } from "../lib/results.js";
import { analysisHeading } from "../parts/analysis.js";
import { guaranteeCard } from "../parts/guarantee.js";
import { showRefusal } from "../parts/refusal.js";
import {
  HISTORY_POINTS,
  chartsSection,
  resultArms,
  testFacts,
  verdictSection,
} from "../parts/result.js";

export function showComparison(view, { id, index, signal }) {
  const path = `experiments/${id}`;
  const [top, verdict, tables] = [h("div"), h("div"), h("div", { class: "pair" })];
  const charts = chartsSection(signal);
  view.append(top, verdict, charts.element, tables);

  async function show(state) {
    const comparison = comparisonResults(state)[Number(index)];
    if (!comparison)
      throw new ApiError(404, { detail: `The experiment ${id} has no such comparison.` });
    // Its times count the experiment's rows, whichever arm they are in.
    const result = { ...comparison, t: state.t, ownRows: comparison.t };
    const title = `${result.metric}: ${result.treatment} against ${result.control}`;
    const facts = [
      segmentName(result),
      ...testFacts(result),
      "observations count all of the experiment's arms",
    ];
    patch(top, analysisHeading(state, title, facts, [[id, `#/${path}`]]));
    patch(verdict, verdictSection(result));
    patch(tables, resultArms(result), guaranteeCard(state.config, [result]));
    charts.reserve(result);
    const history = await get(
      `${path}/comparisons/${index}/history?points=${HISTORY_POINTS}`,
      signal,
    );
    await charts.draw(result, history.items);
  }

  watchState(path, signal, show, showRefusal(view));
}
