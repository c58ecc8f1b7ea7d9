// One simulation: its progress, then its checks and figures.

import { get, post } from "../lib/api.js";
import { announce, h, patch } from "../lib/dom.js";
import * as format from "../lib/format.js";
import { watch } from "../lib/live.js";
import { actionButton, removal } from "../parts/action.js";
import {
  badge,
  callout,
  card,
  code,
  disclosure,
  message,
  note,
  progress,
  table,
  trail,
} from "../parts/basics.js";
import { inWords, isUnfinished, jobBadge, jobName, jobStatus } from "../parts/job.js";
import { showRefusal } from "../parts/refusal.js";

const PASSED = { tone: "good", sign: "✓", label: "Passed" };
const FAILED = { tone: "bad", sign: "✕", label: "Failed" };

export function showSimulation(view, { id, signal }) {
  const path = `simulations/${id}`;
  const [top, status, failure] = [h("div"), h("div"), h("div")];
  const results = h("div", { class: "stack" });
  const images = new Map();
  signal.addEventListener("abort", () => images.forEach((address) => URL.revokeObjectURL(address)));

  const cancel = actionButton({
    labels: ["Cancel", "Cancelling…"],
    scope: "write",
    send: async () =>
      (await post(`${path}/cancel`)).status === "done" &&
      "It had finished, so its results are kept.",
    isDone: async () => (await get(path)).status === "cancelled",
    done: "The simulation is cancelled.",
    failure,
  });
  const remove = actionButton({
    labels: ["Delete…", "Deleting…"],
    scope: "write",
    question: "Delete this simulation and its figures?",
    ...removal(path),
    done: "The simulation is deleted.",
    then: () => (location.hash = "#/simulations"),
    failure,
  });
  cancel.hidden = remove.hidden = true;
  view.append(top, h("div", { class: "row toolbar" }, cancel, remove), failure, status, results);

  async function refresh() {
    const job = await get(path, signal);
    const studies = Object.entries(job.results ?? {});
    const show = () =>
      patch(
        results,
        studies.map(([name, result]) => studyCard(name, result, images)),
      );
    announce(jobStatus(job).label);
    patch(top, jobHeading(job));
    patch(status, statusCard(job, studies));
    [cancel.hidden, remove.hidden] = [!isUnfinished(job), isUnfinished(job)];
    show();
    // An <img> cannot send the key, so each figure is fetched.
    for (const figure of studies.flatMap(([, result]) => result.figures)) {
      if (images.has(figure)) continue;
      images.set(figure, URL.createObjectURL(await get(figure.replace(/^\/v1\//, ""), signal)));
      show();
    }
    return isUnfinished(job);
  }

  watch(signal, 1, refresh, showRefusal(view));
}

function jobHeading(job) {
  return h(
    "header",
    { class: "heading" },
    trail([["Simulations", "#/simulations"]]),
    h("h1", { class: "name" }, jobName(job)),
    note(`Seed ${job.seed} · started ${format.dateTime(job.created_at)}`),
  );
}

function statusCard(job, studies) {
  const checks = studies.flatMap(([, result]) => result.checks);
  const passed = checks.filter((check) => check.passed).length;
  const waiting = isUnfinished(job);
  const summary = job.results?.calibration?.summary;
  const score =
    checks.length > 0 && `${passed} of ${format.counted(checks.length, "check")} passed.`;
  return h(
    "section",
    { class: `card verdict stack ${jobStatus(job).tone}`, "aria-label": "Status" },
    h("div", {}, jobBadge(job)),
    waiting && progress(job.progress, "Progress"),
    h("p", { class: summary ? "answer" : "headline" }, summary ?? score),
    summary && note(score),
    job.error && callout("bad", "It failed", message(job.error)),
  );
}

function studyCard(name, { checks, figures, params }, images) {
  const figure = (path) => {
    const title = path.match(/([^/]+)\.svg$/)[1].replaceAll("_", " ");
    const image = images.has(path) && h("img", { src: images.get(path), alt: `Figure: ${title}` });
    return h("div", {}, image);
  };
  const row = (check) => {
    const digits = format.digitsToTellApart([check.value, check.lower, check.upper], 4);
    const number = (value) => format.number(value, digits);
    return [
      check.name,
      badge(check.passed ? PASSED : FAILED),
      number(check.value),
      number(check.target),
      passingRange(check, number),
    ];
  };
  return card(
    inWords(name),
    h(
      "div",
      { class: name === "calibration" ? "pictures narrow" : "pictures" },
      figures.map(figure),
    ),
    checks.length > 0 &&
      table(
        `Checks of ${name}`,
        ["Check", "Result", "#Value", "#Target", "#Passes"],
        checks.map(row),
        "stacked",
      ),
    disclosure("Parameters", code(JSON.stringify(params, null, 2))),
  );
}

function passingRange({ lower, upper }, number) {
  if (lower == null) return upper == null ? format.NONE : `≤ ${number(upper)}`;
  return upper == null ? `≥ ${number(lower)}` : `${number(lower)} to ${number(upper)}`;
}
