// Making a new test from another's rows, to correct what it was fed.

import { post } from "../../lib/api.js";
import { h } from "../../lib/dom.js";
import { count } from "../../lib/format.js";
import { card, note } from "../../parts/basics.js";
import { countInput, field, fields, form, goTo, nameField, numberOf } from "../../parts/form.js";
import { showSubpage } from "../../parts/subpage.js";
import { toast } from "../../parts/toast.js";

export function showCopy(view, visit) {
  const lead = "Rows cannot be taken back. A copy has those that you keep, and is open to more.";
  showSubpage(view, visit, "Copy", lead, (state) => card(null, copyForm(visit.path, state)));
}

function copyForm(path, { id, t }) {
  const [nameBox, name] = nameField("Name of the copy");
  const through = countInput("", { name: "through", min: 0, placeholder: "All" });
  const without = h("textarea", { name: "without", rows: 3, spellcheck: "false" });
  name.value = `${id.slice(0, 123)}-copy`;

  async function copy() {
    const ids = without.value
      .split("\n")
      .map((line) => line.trim())
      .filter(Boolean);
    const asked = { id: name.value, through: numberOf(through), without: ids };
    const { copied_from: made } = await post(`${path}/copies`, asked);
    const given = new Set(ids).size;
    if (made.without < given)
      toast(
        "bad",
        `Of the ${given} ids to leave out, ${given - made.without} matched none of the rows that were copied.`,
      );
    goTo(path.replace(/[^/]+$/, asked.id), element, `${id} is copied.`);
  }

  const element = form(
    ["Copy", "Copying…", `${id} was not copied`],
    copy,
    fields(
      nameBox,
      field("Rows to keep", through, `From the first on, of ${count(t)}.`),
      field("Ids to leave out", without, "One on each line."),
    ),
    note("The copy's guarantee holds only if what you leave out does not depend on the result."),
  );
  return element;
}
