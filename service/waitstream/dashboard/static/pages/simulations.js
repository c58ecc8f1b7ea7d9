// Starting a simulation, and the list of them.

import { get, queryOf } from "../lib/api.js";
import { h, patch } from "../lib/dom.js";
import * as format from "../lib/format.js";
import { rewatch } from "../lib/live.js";
import { card, disclosure, heading, message, note, progress, table } from "../parts/basics.js";
import { fault, field, fields, form, numberInput, numberOf, select } from "../parts/form.js";
import { inWords, isUnfinished, jobBadge, jobName, startJob } from "../parts/job.js";
import { pager } from "../parts/pager.js";
import { scopeNotice, showRefusal } from "../parts/refusal.js";
import { calibrationCard } from "./calibration.js";

export function showSimulations(view, { signal, keep }) {
  const [calibration, starter, cursors] = keep(() => [calibrationCard(), h("div"), []]);
  const list = h("div");
  const pages = pager("simulations", () => load(), cursors);
  const lead = "See how the method behaves on your own outcomes, or on generated data.";
  view.append(
    heading("Simulations", lead),
    scopeNotice("write", "Starting a simulation", signal),
    calibration,
    starter,
    card(null, h("div", { class: "row spread" }, h("h2", {}, "Runs"), pages.element), list),
  );

  async function refresh(turn) {
    if (!starter.firstChild) starter.append(startCard((await get("studies", turn)).items));
    const page = await get(`simulations?${queryOf({ limit: 20, after: pages.after })}`, turn);
    pages.show(page.next);
    const columns = ["Study", "Status", "#Seed", "Started"];
    patch(
      list,
      page.items.length
        ? table("Runs", columns, page.items.map(jobRow), "stacked")
        : note("None yet."),
    );
  }
  const load = rewatch(signal, 2, refresh, showRefusal(view));
}

function jobRow(job) {
  const status = h(
    "div",
    { class: "row" },
    jobBadge(job),
    isUnfinished(job) && progress(job.progress, "Progress"),
  );
  const link = h("a", { href: `#/simulations/${job.id}` }, jobName(job));
  return { key: job.id, cells: [link, status, String(job.seed), format.dateTime(job.created_at)] };
}

function startCard(studies) {
  const study = select(studies.map(({ name }) => [name, inWords(name)]));
  const seed = numberInput(1, { name: "seed", required: true, min: 0, step: 1 });
  const others = h("textarea", { rows: 3, spellcheck: "false", placeholder: "{}" });
  const [about, own, known] = [h("div", { class: "muted" }), fields(), note()];
  let inputs = [];

  function showStudy() {
    const { description, parameters } = studies.find(({ name }) => name === study.value);
    const properties = Object.entries(parameters.properties);
    inputs = properties
      .map(([name, schema]) => [name, inputFor(schema), schema.description?.replaceAll("`", "")])
      .filter(([, input]) => input);
    for (const [name, input] of inputs) input.name = name;
    own.replaceChildren(...inputs.map(([name, ...parts]) => field(inWords(name), ...parts)));
    const rest = properties
      .map(([name]) => name)
      .filter((name) => !inputs.some(([shown]) => shown === name));
    patch(known, rest.length > 0 && `This study also takes ${rest.join(", ")}.`);
    patch(about, message(description));
    others.value = "";
  }

  function start() {
    const given = inputs
      .filter(([, input]) => input.value !== "")
      .map(([name, input]) => [name, input.type === "number" ? numberOf(input) : input.value]);
    const params = { ...Object.fromEntries(given), ...objectIn(others.value) };
    return startJob({ study: study.value, seed: numberOf(seed), params }, element);
  }

  study.onchange = showStudy;
  showStudy();
  const element = form(
    ["Start", "Starting…", "The simulation was not started"],
    start,
    fields(field("Study", study), field("Seed", seed)),
    about,
    own,
    disclosure("Other parameters", field("Parameters as JSON", others), known),
  );
  return card(null, disclosure("Check the method's claims", element));
}

/** An input for a parameter that is a plain number or text. Left empty, it has its default. */
function inputFor(schema) {
  const types = (schema.anyOf ?? [schema])
    .map(({ type }) => type)
    .filter((type) => type !== "null");
  const placeholder = schema.default;
  if (types.length > 1) return null;
  if (types[0] === "string") return h("input", { type: "text", placeholder });
  if (types[0] === "integer") return numberInput("", { placeholder, step: 1 });
  return types[0] === "number" ? numberInput("", { placeholder }) : null;
}

function objectIn(text) {
  try {
    const value = JSON.parse(text.trim() || "{}");
    if (value?.constructor === Object) return value;
  } catch {
    // Refused below, like any other value.
  }
  throw fault('The other parameters must be a JSON object, such as `{"paths": 2000}`.');
}
