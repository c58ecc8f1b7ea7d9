// Form controls.

import { h } from "../lib/dom.js";

let hints = 0;

export function field(label, control, hint) {
  const id = `hint-${++hints}`;
  if (hint) control.setAttribute("aria-describedby", id);
  control.id ||= `control-${hints}`;
  return h(
    "div",
    { class: "field" },
    h("label", { for: control.id }, label),
    control,
    hint && h("span", { id, class: "note" }, hint),
  );
}

/** `choices` are values, or pairs of a value and its text. */
export function select(choices, chosen, attributes = {}) {
  const pairs = choices.map((choice) => (Array.isArray(choice) ? choice : [choice, choice]));
  const options = pairs.map(([value, text]) =>
    h("option", { value, selected: value === chosen }, text),
  );
  return h("select", attributes, options);
}

export function numberInput(value, attributes = {}) {
  return h("input", { type: "number", step: "any", value, ...attributes });
}

/** A number input's value, or undefined when it is empty, which JSON then leaves out. */
export function numberOf(input, divisor = 1) {
  // Dividing leaves dust, as in 0.7 / 100.
  return input.value === "" ? undefined : Number((input.valueAsNumber / divisor).toPrecision(15));
}

export function fields(...content) {
  return h("div", { class: "fields" }, content);
}

export function alphaField() {
  const input = numberInput(5, { required: true, min: 1e-6, max: 50 });
  return [field("False-alarm rate α (%)", input), () => numberOf(input, 100)];
}

/** A form that runs `work` once at a time, and says so on its button meanwhile. */
export function form([idle, busy], work, ...content) {
  const button = h("button", { class: "primary" }, idle);
  const element = h("form", { class: "stack" }, content, h("div", {}, button));
  element.onsubmit = async (event) => {
    event.preventDefault();
    if (button.ariaDisabled === "true") return;
    [button.textContent, button.ariaDisabled] = [busy, "true"];
    try {
      await work();
    } finally {
      [button.textContent, button.ariaDisabled] = [idle, "false"];
    }
  };
  // A control that is folded away cannot show what is wrong with it.
  element.addEventListener(
    "invalid",
    ({ target }) => target.closest("details")?.setAttribute("open", ""),
    true,
  );
  return element;
}
