// The choices that say how to read a file, and the buttons that an error's advice turns into.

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
  new_units: [
    "Possible repeats",
    { "": "Refuse them if they may repeat", true: "All of these units are new" },
  ],
  ignore: ["Columns to ignore"],
  allocation: ["Split of these rows, if it has changed"],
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

const PLACEHOLDERS = {
  sheet: "Find it",
  encoding: "utf-8",
  time_zone: "UTC, or such as Europe/Paris",
  allocation: "control:1,a:1,b:0",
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

    /** A button for each `option=value` that the error advises. It sets that and calls `retry`. */
    remedies(error, retry) {
      const advice = [error, ...error.errors].map(({ message }) => message).join(" ");
      const buttons = controls.flatMap(({ name, choices, control }) =>
        Object.entries(choices ?? advisedText(name, advice))
          .filter(
            ([value]) =>
              value && value !== control.value && advice.includes(`\`${name}=${value}\``),
          )
          .map(([value, text]) => {
            const onclick = () => {
              control.value = value;
              control.dispatchEvent(new Event("input", { bubbles: true }));
              retry();
            };
            return h("button", { type: "button", onclick }, text);
          }),
      );
      return h("div", { class: "row" }, buttons);
    },
  };
}

/** The choice that an error advises for an option that takes any text. */
function advisedText(name, advice) {
  const verb = { ignore: "Ignore", encoding: "Read it as" }[name];
  const value = advice.split(`\`${name}=`)[1]?.split("`")[0];
  return verb && value ? { [value]: `${verb} ${value}` } : {};
}
