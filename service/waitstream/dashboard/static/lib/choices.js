// Carrying what a user chose into a form that is made again.

import { labelOf } from "./wording.js";

/** A function that makes a form remember its choices, and gives it those of the forms before. */
export function choiceMemory() {
  const chosen = new Map();
  const keyOf = (control) =>
    JSON.stringify([control.closest("fieldset[aria-label]")?.ariaLabel, labelOf(control)]);
  const stateOf = ({ type }) => (type === "checkbox" || type === "radio" ? "checked" : "value");

  function record({ target }) {
    const together = target.type === "radio" ? target.form.elements[target.name] : [target];
    for (const each of together) chosen.set(keyOf(each), each[stateOf(each)]);
  }

  return (form) => {
    // The list is live, so it includes the controls that an earlier choice brings.
    for (const control of form.elements) {
      const value = control.matches("input, select") ? chosen.get(keyOf(control)) : undefined;
      const isOffered = [...(control.options ?? [{ value }])].some((each) => each.value === value);
      if (value === undefined || !isOffered) continue;
      control[stateOf(control)] = value;
      control.dispatchEvent(new Event("input", { bubbles: true }));
    }
    form.addEventListener("input", record);
    return form;
  };
}
