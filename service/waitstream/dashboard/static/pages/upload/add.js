// Adding a file of rows or of events to a test that is there.

import { rowFields } from "../../lib/fields.js";
import { disclosure, note } from "../../parts/basics.js";
import { listIn } from "../../parts/design/conditions.js";
import { weightControls } from "../../parts/design/settings.js";
import { keepReceipt, nounOf, receiptOf } from "../../parts/feed.js";
import { field, fields, form, goTo, group, question, select, textInput } from "../../parts/form.js";
import { inWordsOf } from "../../parts/refusal.js";
import { showSubpage } from "../../parts/subpage.js";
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

const OF_ROWS = ["new_units", "ignore", "shuffle"];
// An empty name says that there is no such column. No column's name is a space.
const NONE = ["", "None"];
const UNSAID = " ";

/** The address's query has the weight of any arm whose share has changed. */
export function showAdd(view, visit) {
  showSubpage(view, visit, "Add a file", null, (state) => {
    const line = state.events ? "for each event" : "for each unit";
    const hint = `CSV, Excel, Parquet, Arrow or JSON, with a row ${line}. Nothing is stored until you add it.`;
    return filePicker(hint, (...read) => addForm(visit.path, state, visit.query, ...read));
  });
}

function addForm(path, state, changed, file, preview, reading) {
  const earlier = state.events
    ? {}
    : { ...receiptOf(path, state)?.query, ...state.feed.first_file };
  const mapping = (state.events ? eventColumns : rowColumns)(state, preview, earlier);
  const stem = file.name.split(".")[0];
  const rows = rowControls(earlier, { event_name: stem });
  const weights =
    rowFields(state.config).includes("arm") && !state.events && weightControls(state, changed);
  const leftOut = textInput("");
  const inSight = state.events ? ["event_name", "time_zone"] : [];

  async function add() {
    const given = mapping.filter(({ control }) => control.value !== UNSAID);
    const columns = Object.fromEntries(given.map(({ control }) => [control.name, control.value]));
    const route = state.events ? "events" : `${path}/observations`;
    const query = { ...reading, ...rows.query(), ...columns };
    const unused = listIn(leftOut.value, ",").map((arm) => `${arm}:0`);
    if (weights) query.allocation = [weights.option(), ...unused].join(",");
    if (state.events) {
      query.event_name ??= stem;
      query.experiment_name = state.events.experiment;
    }
    const sending = sendFile(route, file, query);
    keepReceipt(path, state, inWordsOf(element, await rows.withRemedies(sending, element)));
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
    weights && group("The split of these rows", weights.element),
    state.events && note("Events belong to the server, so every test takes them in."),
    disclosure(
      "More options",
      fields(
        rows.except(state.events ? [...inSight, ...OF_ROWS] : ["event_name"]),
        weights &&
          field("Arms to leave out", leftOut, "Those in the file that are not in the test."),
      ),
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
    return { label: `Column of ${name === "arm" ? "arms" : name}`, control, isNumber };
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
