// From a file to a result.

import { ApiError, queryOf, request } from "../../lib/api.js";
import { announce, h, patch } from "../../lib/dom.js";
import * as format from "../../lib/format.js";
import { turns } from "../../lib/live.js";
import { card, disclosure, heading, note, refusal } from "../../parts/basics.js";
import { field, fields, form } from "../../parts/form.js";
import { keepReceipt, problemTable } from "../../parts/subject.js";
import { designControls } from "./design.js";
import { fileOptions, rowOptions } from "./options.js";
import { createFromFile } from "./send.js";

const SHOWN_ROWS = 5;

export function showUpload(view, { signal }) {
  const chooser = h("input", { type: "file" });
  const reading = fileOptions();
  const how = disclosure("How to read the file", fields(reading.fields));
  const next = h("div", { class: "stack" });
  const nextTurn = turns(signal);

  async function preview() {
    const [file] = chooser.files;
    const turn = nextTurn();
    next.replaceChildren(file ? note("Reading the file…") : "");
    if (!file) return;
    try {
      const { body } = await request(`previews?${queryOf(reading.query())}`, {
        method: "POST",
        file,
        signal: turn,
      });
      next.replaceChildren(previewCard(body), designCard(file, body, reading, signal));
      announce(`Read ${format.counted(body.row_count, "row")}. Choose the arms and metrics below.`);
    } catch (error) {
      if (turn.aborted) return;
      if (!(error instanceof ApiError)) throw error;
      how.open ||= error.status === 422;
      next.replaceChildren(
        refusal("The file cannot be read", error, preview, reading.remedies(error, preview)),
      );
    }
  }

  how.onchange = preview;
  chooser.onchange = () => {
    reading.reset();
    preview();
  };
  const hint =
    "CSV, Excel, Parquet, Arrow or JSON, with a row for each unit. Nothing is stored until you analyse it.";
  view.append(
    heading("Upload", "See the result of a test whose data you have in a file."),
    card(null, field("File", chooser, hint), how),
    next,
  );
}

function previewCard({ columns, rows, row_count }) {
  const line = (tag, cells) =>
    h(
      "tr",
      {},
      cells.map((cell) => h(tag, {}, cell)),
    );
  const head = h(
    "thead",
    {},
    line(
      "th",
      columns.map(({ name }) => name),
    ),
  );
  const body = h(
    "tbody",
    {},
    rows.slice(0, SHOWN_ROWS).map((cells) => line("td", cells)),
  );
  return card(
    `${format.counted(row_count, "row")}, ${format.counted(columns.length, "column")}`,
    h(
      "div",
      { class: "scroll", tabindex: 0 },
      h("table", { class: "preview", "aria-label": "First rows" }, head, body),
    ),
  );
}

function designCard(file, preview, reading, signal) {
  const design = designControls(preview);
  const rows = rowOptions();
  const name = h("input", {
    type: "text",
    required: true,
    pattern: "[A-Za-z0-9][\\w.\\-]{0,127}",
  });
  const failure = h("div");
  const retry = () => element.requestSubmit();

  async function analyse() {
    const { missing, kind, config, query } = design.read();
    const path = `${kind}s/${name.value}`;
    patch(failure);
    try {
      if (missing) throw new ApiError(422, { detail: missing });
      keepReceipt(
        path,
        await createFromFile(path, config, file, { ...reading.query(), ...rows.query(), ...query }),
      );
      if (!signal.aborted) location.hash = `#/${path}`;
    } catch (error) {
      if (!(error instanceof ApiError)) throw error;
      patch(
        failure,
        refusal(
          "The file was not analysed",
          error,
          retry,
          problemTable(error.errors),
          rows.remedies(error, retry),
        ),
      );
      failure.scrollIntoView({ block: "nearest" });
    }
  }

  const element = form(
    ["Analyse", "Analysing…"],
    analyse,
    design.main,
    fields(field("Name", name, "Letters, digits, '.', '_' and '-'."), design.units),
    disclosure("More options", fields(design.more, rows.fields)),
    failure,
  );
  // A stream does not know its column, so only its name can say what was measured.
  function suggestName() {
    const metrics = design.metricNames();
    // Once the user has typed a name, the default no longer shows.
    name.defaultValue = idFrom(file.name, metrics.length === 1 ? metrics[0] : "");
  }
  element.onchange = suggestName;
  suggestName();
  return card(null, element);
}

function idFrom(fileName, metric) {
  const stem = fileName.replace(/(\.[A-Za-z0-9]+){1,2}$/, "");
  return (
    `${stem} ${metric}`
      .replace(/[^\w.-]+/g, "-")
      .replace(/^[\W_]+|-+$/g, "")
      .slice(0, 128) || "upload"
  );
}
