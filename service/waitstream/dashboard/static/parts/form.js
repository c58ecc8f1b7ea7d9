// Form controls. A control's `name` is the API's for its field, so that a refusal can find it.

import { ApiError } from "../lib/api.js";
import { h, patch } from "../lib/dom.js";
import { inFormWords } from "../lib/wording.js";
import { formRefusal } from "./refusal.js";
import { toast } from "./toast.js";

let controls = 0;

export function field(label, control, hint) {
  const id = `hint-${++controls}`;
  if (hint) control.setAttribute("aria-describedby", id);
  control.id ||= `control-${controls}`;
  return h(
    "div",
    { class: "field" },
    h("label", { for: control.id }, label),
    control,
    hint && h("span", { id, class: "note" }, hint),
  );
}

export function fields(...content) {
  return h("div", { class: "fields" }, content);
}

export function group(title, ...content) {
  return h("fieldset", { class: "stack tight" }, h("legend", {}, title), content);
}

/** Show or hide a control's field. A hidden one is neither checked nor read. */
export function offer(control, isOffered) {
  control.disabled = control.parentElement.hidden = !isOffered;
}

/** `choices` are values, or pairs of a value and its text. */
export function select(choices, chosen, attributes = {}) {
  const pairs = choices.map((choice) => (Array.isArray(choice) ? choice : [choice, choice]));
  const options = pairs.map(([value, text]) =>
    h("option", { value, selected: value === chosen }, text),
  );
  return h("select", attributes, options);
}

/** A select that must be answered, and has no default. */
export function question(choices, attributes = {}) {
  return select([["", "Choose…"], ...choices], "", { required: true, ...attributes });
}

export function textInput(value, attributes = {}) {
  return h("input", { type: "text", value, autocapitalize: "off", ...attributes });
}

/** A control's text, or undefined when it is empty or hidden, which JSON then leaves out. */
export function textOf(control) {
  return (!control.disabled && control.value.trim()) || undefined;
}

export function numberInput(value, attributes = {}) {
  return h("input", { type: "number", step: "any", value, ...attributes });
}

export function countInput(value, attributes = {}) {
  return numberInput(value, { min: 1, step: 1, ...attributes });
}

/** As `textOf`, for a number. */
export function numberOf(input, divisor = 1) {
  // Dividing leaves dust, as in 0.7 / 100.
  return textOf(input) && Number((input.valueAsNumber / divisor).toPrecision(15));
}

export function durationInput(value, attributes = {}) {
  const title = "A number and s, m, h or d, such as 7d.";
  return textInput(value, { pattern: "\\d+(\\.\\d+)?[smhd]", title, ...attributes });
}

export function timeInput(attributes = {}) {
  return h("input", { type: "datetime-local", ...attributes });
}

/** As `textOf`, for a time in UTC. */
export function timeOf(input) {
  return textOf(input) && new Date(`${input.value}Z`).toISOString();
}

/** For the id of a test or a webhook. */
export function nameField(label = "Name") {
  const title = "Letters, digits, '.', '_' and '-'.";
  const input = textInput("", { required: true, pattern: "[A-Za-z0-9][\\w.\\-]{0,127}", title });
  return [field(label, input, title), input];
}

export function alphaField(percent = 5) {
  const input = numberInput(percent, { name: "alpha", required: true, min: 1e-6, max: 50 });
  return [field("False-alarm rate α (%)", input), () => numberOf(input, 100)];
}

/** A fault that a form finds for itself, which is shown as the server's are. */
export function fault(detail) {
  return new ApiError(422, { detail });
}

/**
 * A form that runs `work` once at a time, and says so on its button meanwhile. If that throws, the
 * form shows the refusal with its `remedies`, if any. A user who has left the page is told too.
 */
export function form([idle, busy, failed], work, ...content) {
  const button = h("button", { class: "primary" }, idle);
  const failure = h("div");
  const element = h("form", { class: "stack" }, content, failure, h("div", {}, button));
  const retry = () => element.requestSubmit();

  function refuse(error) {
    const title = error.status === 0 ? "No answer came" : failed;
    patch(failure, formRefusal(element, title, error, retry, error.remedies));
    if (element.isConnected) failure.scrollIntoView({ block: "nearest" });
    else toast("bad", `${failed}. ${inFormWords(error.message, element)}`);
  }

  element.onsubmit = async (event) => {
    event.preventDefault();
    if (button.ariaDisabled === "true") return;
    [button.textContent, button.ariaDisabled] = [busy, "true"];
    patch(failure);
    for (const control of element.elements) control.ariaInvalid = null;
    try {
      await work();
    } catch (error) {
      refuse(error);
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

/** Go to a test's page, unless the user has left `from`. Then they are told, with a link. */
export function goTo(path, from, news) {
  if (from.isConnected) location.hash = `#/${path}`;
  else toast("decided", `${news} `, h("a", { href: `#/${path}` }, "Open it"));
}
