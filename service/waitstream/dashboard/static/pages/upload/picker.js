// Choosing a file, and seeing how the server reads it.

import { queryOf, request } from "../../lib/api.js";
import { choiceMemory } from "../../lib/choices.js";
import { announce, h } from "../../lib/dom.js";
import * as format from "../../lib/format.js";
import { turns } from "../../lib/live.js";
import { card, disclosure, note } from "../../parts/basics.js";
import { field, fields } from "../../parts/form.js";
import { formRefusal } from "../../parts/refusal.js";
import { fileOptions } from "./options.js";

const SHOWN_ROWS = 5;

/**
 * `formFor(file, preview, query)` makes the form that follows a preview, where `query` says how the
 * file was read. What the user chose in it outlasts reading the file again, or its corrected self.
 */
export function filePicker(hint, formFor) {
  const chooser = h("input", { type: "file" });
  const reading = fileOptions();
  const how = disclosure("Encoding, sheet and delimiter", fields(reading.fields()));
  const options = h("form", { onsubmit: (event) => event.preventDefault() }, how);
  const next = h("div", { class: "stack" });
  const nextTurn = turns(new AbortController().signal);
  let [file, withChoices] = [null, null];

  async function preview() {
    if (!file) return;
    const signal = nextTurn();
    const query = reading.query();
    next.replaceChildren(note("Reading the file…"));
    try {
      const { body } = await request(`previews?${queryOf(query)}`, {
        method: "POST",
        scope: "read",
        file,
        signal,
      });
      next.replaceChildren(
        previewCard(file, body),
        card(null, withChoices(formFor(file, body, query))),
      );
      announce(`Read ${format.counted(body.row_count, "row")}. Choose its columns below.`);
    } catch (error) {
      if (signal.aborted) return;
      how.open ||= error.status === 422;
      const remedies = error.remedies && reading.remedies(error, preview);
      next.replaceChildren(
        formRefusal(options, "The file cannot be read", error, preview, remedies),
      );
    }
  }

  how.onchange = preview;
  // Or choosing the same file again, once it is corrected, would be no change.
  chooser.onclick = () => (chooser.value = "");
  chooser.onchange = () => {
    const [chosen] = chooser.files;
    if (!chosen) return;
    if (chosen.name !== file?.name) {
      options.reset();
      withChoices = choiceMemory();
    }
    file = chosen;
    preview();
  };
  return h("div", { class: "stack" }, card(null, field("File", chooser, hint), options), next);
}

function previewCard(file, { columns, rows, row_count }) {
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
    `${file.name}: ${format.counted(row_count, "row")}, ${format.counted(columns.length, "column")}`,
    h(
      "div",
      { class: "scroll", tabindex: 0 },
      h("table", { class: "preview", "aria-label": "First rows" }, head, body),
    ),
  );
}
