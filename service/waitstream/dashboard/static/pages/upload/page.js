// From a file to a result.

import { disclosure, heading } from "../../parts/basics.js";
import { keepReceipt } from "../../parts/feed.js";
import { fields, form, goTo, group, idFrom, nameField } from "../../parts/form.js";
import { inWordsOf, scopeNotice } from "../../parts/refusal.js";
import { designControls } from "./design.js";
import { filePicker } from "./picker.js";
import { rowControls } from "./rows.js";
import { createFromFile } from "./send.js";

const HINT =
  "CSV, Excel, Parquet, Arrow or JSON, with a row for each unit. Nothing is stored until you analyse it.";

export function showUpload(view, { signal, keep }) {
  view.append(
    heading("Upload", "See the result of a test whose data you have in a file."),
    scopeNotice("write", "Analysing a file", signal),
    keep(() => filePicker(HINT, designForm)),
  );
}

function designForm(file, preview, reading) {
  const design = designControls(preview);
  const rows = rowControls();
  const [nameBox, name] = nameField();

  async function analyse() {
    const { kind, config, query } = design.read();
    const path = `${kind}s/${name.value}`;
    const sending = createFromFile(path, config, file, { ...reading, ...rows.query(), ...query });
    const { state, receipt } = await rows.withRemedies(sending, element);
    keepReceipt(path, state, inWordsOf(element, receipt));
    goTo(path, element, `${file.name} is analysed.`);
  }

  function refresh() {
    const metrics = design.metricColumns();
    design.refresh();
    rows.askAbout(metrics, design.valueColumns());
    // A stream does not know its column, so only its name can say what was measured.
    // Once the user has typed a name, the default no longer shows.
    const stem = file.name.replace(/(\.[A-Za-z0-9]+){1,2}$/, "");
    name.defaultValue =
      idFrom(`${stem} ${metrics.length === 1 ? metrics[0].name : ""}`) || "upload";
  }

  const element = form(
    ["Analyse", "Analysing…", `${file.name} was not analysed`],
    analyse,
    design.main,
    group("Rows", fields(design.units, rows.questions)),
    group("The test", fields(nameBox, design.size)),
    disclosure("More options", fields(design.more, rows.except(["event_name"])), design.segments),
  );
  element.classList.add("steps");
  element.addEventListener("input", refresh);
  refresh();
  return element;
}
