// The choices that say how to read a file, and the buttons that a refusal's remedies turn into.

import { h } from "../../lib/dom.js";
import { field, select } from "../../parts/form.js";

// Each is a query parameter, with its label and its choices; the first is the default.
const FILE_OPTIONS = {
  sheet: ["Sheet"],
  delimiter: [
    "Delimiter",
    { "": "Find it", comma: "Comma", semicolon: "Semicolon", tab: "Tab", pipe: "Pipe" },
  ],
  encoding: ["Encoding"],
};
const ROW_OPTIONS = {
  skip_invalid: ["Bad rows", { "": "Refuse the file", true: "Skip bad rows" }],
  new_units: ["Possible repeats", { "": "Refuse them", true: "All of these units are new" }],
  ignore: ["Columns to ignore"],
  time_zone: ["Time zone"],
  event_name: ["Event, if no column has it"],
  shuffle: [
    "Order of rows",
    { "": "Shuffle if grouped or sorted", true: "Shuffle", false: "Keep the order" },
  ],
  decimal: [
    "Decimal mark",
    { "": "Find it", point: "Decimal point (1,234.5)", comma: "Decimal comma (1.234,5)" },
  ],
  date_order: [
    "Dates",
    {
      "": "Find their order",
      dmy: "Day, month, year",
      mdy: "Month, day, year",
      ymd: "Year, month, day",
    },
  ],
};

const VERBS = { ignore: "Ignore", encoding: "Read it as", sheet: "Read the sheet" };
const PLACEHOLDERS = {
  sheet: "Find it",
  encoding: "utf-8",
  time_zone: "UTC, or such as Europe/Paris",
};

export const fileOptions = () => optionSet(FILE_OPTIONS);
export const rowOptions = (placeholders) => optionSet(ROW_OPTIONS, placeholders);

function optionSet(options, placeholders) {
  const controls = Object.entries(options).map(([name, [label, choices]]) => {
    const control = choices
      ? select(Object.entries(choices), "", { name })
      : h("input", { type: "text", name, placeholder: placeholders?.[name] ?? PLACEHOLDERS[name] });
    return { name, label, choices, control };
  });
  return {
    fields: (isWanted = () => true) =>
      controls
        .filter(({ name }) => isWanted(name))
        .map(({ label, control }) => field(label, control)),
    query: () =>
      Object.fromEntries(controls.map(({ name, control }) => [name, control.value || null])),

    /** A button for each remedy that one of these controls can take. It then calls `retry`. */
    remedies(error, retry) {
      const buttons = error.remedies.map(({ option, value }) => {
        const { choices, control } = controls.find(({ name }) => name === option) ?? {};
        if (!control || value == null || value === control.value) return null;
        const onclick = () => {
          control.value = value;
          control.dispatchEvent(new Event("input", { bubbles: true }));
          retry();
        };
        const text = choices?.[value] ?? `${VERBS[option]} ${value}`;
        return h("button", { type: "button", onclick }, text);
      });
      return h("div", { class: "row" }, buttons);
    },
  };
}
