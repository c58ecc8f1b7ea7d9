// Starting a simulation, and the list of them.

import { ApiError, get, post, queryOf } from "../lib/api.js";
import { h, patch } from "../lib/dom.js";
import * as format from "../lib/format.js";
import { turns, watch } from "../lib/live.js";
import {
  card,
  disclosure,
  heading,
  message,
  note,
  progress,
  refusal,
  showRefusal,
  table,
} from "../parts/basics.js";
import { field, fields, form, numberInput, numberOf, select } from "../parts/form.js";
import { isUnfinished, jobBadge } from "../parts/job.js";
import { pager } from "../parts/pager.js";

const FIRST_STUDY = "e_power";

export function showSimulations(view, { signal }) {
  const [starter, list] = [h("div"), h("div")];
  const pages = pager("simulations", load);
  const nextTurn = turns(signal);
  const lead =
    "Check the method's claims on generated data, or calibrate a test on your own outcomes.";
  view.append(
    heading("Simulations", lead),
    starter,
    card(null, h("div", { class: "row spread" }, h("h2", {}, "Runs"), pages.element), list),
  );

  function load() {
    const turn = nextTurn();
    async function refresh() {
      if (!starter.firstChild)
        starter.append(startCard((await get("studies", turn)).items, signal));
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
    watch(turn, 2, refresh, showRefusal(view));
  }
  load();
}

function jobRow(job) {
  const status = h(
    "div",
    { class: "row" },
    jobBadge(job),
    isUnfinished(job) && progress(job.progress, "Progress"),
  );
  const link = h("a", { href: `#/simulations/${job.id}` }, job.study);
  return { key: job.id, cells: [link, status, String(job.seed), format.dateTime(job.created_at)] };
}

function startCard(studies, signal) {
  const study = select(
    studies.map(({ name }) => name),
    FIRST_STUDY,
  );
  const seed = numberInput(1, { required: true, min: 0, step: 1 });
  const others = h("textarea", { rows: 3, spellcheck: "false", placeholder: "{}" });
  const [about, own, known, failure] = [h("div", { class: "muted" }), fields(), note(), h("div")];
  let inputs = [];

  function showStudy() {
    const { description, parameters } = studies.find(({ name }) => name === study.value);
    const properties = Object.entries(parameters.properties);
    inputs = properties
      .map(([name, schema]) => [name, inputFor(schema), schema.description?.replaceAll("`", "")])
      .filter(([, input]) => input);
    own.replaceChildren(...inputs.map((parts) => field(...parts)));
    const rest = properties
      .map(([name]) => name)
      .filter((name) => !inputs.some(([shown]) => shown === name));
    patch(known, rest.length > 0 && `This study also takes ${rest.join(", ")}.`);
    patch(about, message(description));
    patch(failure);
    others.value = "";
  }

  async function start() {
    try {
      const given = inputs.filter(([, input]) => input.value !== "");
      const params = Object.fromEntries(
        given.map(([name, input]) => [
          name,
          input.type === "number" ? numberOf(input) : input.value,
        ]),
      );
      const job = await post("simulations", {
        study: study.value,
        seed: numberOf(seed),
        params: { ...params, ...objectIn(others.value) },
      });
      if (!signal.aborted) location.hash = `#/simulations/${job.id}`;
    } catch (error) {
      patch(failure, refusal("It was not started", error, start));
    }
  }

  study.onchange = showStudy;
  showStudy();
  const more = disclosure("Other parameters", field("Parameters as JSON", others), known);
  return card(
    "Start one",
    form(
      ["Start", "Starting…"],
      start,
      fields(field("Study", study), field("Seed", seed)),
      about,
      own,
      more,
      failure,
    ),
  );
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
  throw new ApiError(422, {
    detail: 'The other parameters must be a JSON object, such as `{"paths": 2000}`.',
  });
}
