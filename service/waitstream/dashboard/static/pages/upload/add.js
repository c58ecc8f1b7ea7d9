// Adding a file of rows or of events to a test that is there.

import { get } from "../../lib/api.js";
import { rowFields } from "../../lib/fields.js";
import { watch } from "../../lib/live.js";
import { disclosure, heading, note } from "../../parts/basics.js";
import { keepReceipt, nounOf, receiptOf } from "../../parts/feed.js";
import { field, fields, form, goTo, question, select } from "../../parts/form.js";
import { scopeNotice, showRefusal } from "../../parts/refusal.js";
import { filePicker } from "./picker.js";
import { rowControls } from "./rows.js";
import { sendFile } from "./send.js";

const EVENT_FIELDS = {
  event: "the event's name",
  unit: "units",
  anonymous_id: "anonymous ids",
  time: "times",
  experiment: "experiments",
  arm: "arms",
  id: "events' ids",
};

const OF_ROWS = ["new_units", "ignore", "shuffle", "allocation"];
// An empty name says that there is no such column. No column's name is a space.
const NONE = ["", "None"];
const UNSAID = " ";

export function showAdd(view, { path, id, signal, keep }) {
  view.append(
    heading("Add a file", null, [
      ["Experiments", "#/"],
      [id, `#/${path}`],
    ]),
    scopeNotice("write", "Adding a file", signal),
  );
  async function load() {
    const state = await get(path, signal);
    const line = state.events ? "for each event" : "for each unit";
    const hint = `CSV, Excel, Parquet, Arrow or JSON, with a row ${line}. Nothing is stored until you add it.`;
    view.append(keep(() => filePicker(hint, (...read) => addForm(path, state, ...read))));
    return false;
  }
  watch(signal, 2, load, showRefusal(view));
}

function addForm(path, state, file, preview, reading) {
  const earlier = state.events
    ? {}
    : { ...receiptOf(path, state)?.query, ...state.feed.first_file };
  const mapping = (state.events ? eventColumns : rowColumns)(state, preview, earlier);
  const stem = file.name.split(".")[0];
  const rows = rowControls(earlier, { event_name: stem });
  const inSight = state.events ? ["event_name", "time_zone"] : [];

  async function add() {
    const given = mapping.filter(({ control }) => control.value !== UNSAID);
    const columns = Object.fromEntries(given.map(({ control }) => [control.name, control.value]));
    const route = state.events ? "events" : `${path}/observations`;
    const query = { ...reading, ...rows.query(), ...columns };
    if (state.events) {
      query.event_name ??= stem;
      query.experiment_name = state.events.experiment;
    }
    const sending = sendFile(route, file, query);
    keepReceipt(path, state, await rows.withRemedies(sending, element));
    goTo(path, element, `${file.name} is added to ${state.id}.`);
  }

  function refresh() {
    const used = mapping.filter(({ isNumber }) => isNumber).map(({ control }) => control.value);
    const columns = preview.columns.filter(({ name }) => used.includes(name));
    rows.askAbout(columns, columns);
  }

  const element = form(
    [`Add the ${nounOf(state)}s`, "Adding…", `${file.name} was not added`],
    add,
    fields(
      mapping.map(({ label, control, hint }) => field(label, control, hint)),
      rows.questions,
      rows.only(inSight),
    ),
    state.events && note("Events belong to the server, so every experiment takes them in."),
    disclosure(
      "More options",
      fields(rows.except(state.events ? [...inSight, ...OF_ROWS] : ["event_name"])),
    ),
  );
  element.addEventListener("input", refresh);
  refresh();
  return element;
}

/** The first of `wanted` that is a column's name, in any case. */
function columnNamed({ columns }, ...wanted) {
  const fold = (name) => name?.toLowerCase().replace(/[\s_-]+/g, "_");
  const named = (name) => columns.find((column) => fold(column.name) === fold(name));
  return wanted.map(named).find(Boolean)?.name ?? "";
}

/** A choice of a column, after some `others`. */
function optional(name, preview, chosen, ...others) {
  return select([...others, ...preview.columns.map((column) => column.name)], chosen, { name });
}

function rowColumns({ config }, preview, earlier) {
  const needed = rowFields(config).map((name) => {
    const control = question(
      preview.columns.map((column) => column.name),
      { name: `column.${name}` },
    );
    // An outcome is never guessed: the wrong one would be mixed with the right one for good.
    const guess = name === "arm" ? preview.guess.arm : null;
    control.value = columnNamed(preview, earlier[control.name], earlier[name], name, guess);
    const isNumber = !["arm", "fired", ...Object.keys(config.segments ?? {})].includes(name);
    return { label: `Column of ${name}`, control, isNumber };
  });
  const id = earlier.id === "" ? "" : columnNamed(preview, earlier.id, preview.guess.id);
  const time = optional("time", preview, columnNamed(preview, earlier.time), [
    UNSAID,
    "The file's order",
  ]);
  return [
    ...needed,
    {
      label: "Column of ids",
      control: optional("id", preview, id, NONE),
      hint: "Without ids, a second file is taken only if you say that its units are new.",
    },
    { label: "Sort by", control: time, hint: "A column of times." },
  ];
}

/** Each file of events may be another table, so none is read as the one before it was. */
function eventColumns(_, preview) {
  return Object.entries(EVENT_FIELDS).map(([name, words]) => ({
    label: `Column of ${words}`,
    control: optional(name, preview, preview.event_columns[name], [UNSAID, "Find it"], NONE),
  }));
}
