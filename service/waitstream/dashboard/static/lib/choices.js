// Finding a form's controls, and carrying what a user chose into a form that is made again.

/** The label that a reader sees for a control. */
export function labelOf(control) {
  // `labels` is empty while a form is not in the page.
  const label = control.closest("label") ?? control.closest(".field")?.querySelector("label");
  return control.ariaLabel ?? label?.textContent ?? control.name;
}

/** The control of a field, such as "metrics.0.cap". A control's name is its field's. */
export function controlOf(form, field) {
  const path = field.replace(/\[(\d+)\]/g, ".$1");
  const named = [...form.elements]
    .filter(({ name }) => name)
    .sort((a, b) => a.disabled - b.disabled);
  return (
    named.find(({ name }) => `.${path}`.endsWith(`.${name}`)) ??
    named.find(({ name }) => name.endsWith(`.${path}`))
  );
}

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
