// Form controls. A control's `name` is the API's for its field, so that a refusal can find it.

import { ApiError } from "../lib/api.js";
import { h, patch } from "../lib/dom.js";
import { duration } from "../lib/format.js";
import { formRefusal } from "./refusal.js";
import { toast } from "./toast.js";

// Seconds to weeks, in full or in short. "1 month" must not pass for a minute.
const DURATION =
  "\\s*(\\d+(?:\\.\\d+)?)\\s*([Ss](?:ec(?:ond)?s?)?|m|[Mm]in(?:ute)?s?|[Hh](?:(?:ou)?rs?)?|[Dd](?:ays?)?|[Ww](?:eeks?)?)\\s*";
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

/** A text input that offers `names()`, and takes any other. Its list must be in the page too. */
export function suggestingInput(value, names, attributes) {
  const list = h("datalist", { id: `names-${++controls}` });
  const input = textInput(value, { list: list.id, autocomplete: "off", ...attributes });
  input.onfocus = () =>
    list.replaceChildren(...names().map((name) => h("option", { value: name })));
  return [input, list];
}

/** The labelled box, and its input. */
export function checkbox(label, checked, attributes = {}) {
  const box = h("input", { type: "checkbox", checked, ...attributes });
  return [h("label", { class: "check" }, box, label), box];
}

export function numberInput(value, attributes = {}) {
  const input = h("input", { type: "number", step: "any", value, ...attributes });
  // A browser may drop a typed comma without a word, and so make 25 of 2,5.
  input.onbeforeinput = ({ data }) => {
    if (data?.includes(","))
      input.setCustomValidity("Type it again with no comma, as 2.5 or 2500.");
  };
  input.oninput = ({ data }) => {
    if (!input.value || input.value === data) input.setCustomValidity("");
  };
  return input;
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
  const title = "Such as 30 minutes, 12h or 7 days.";
  return textInput(duration(value), { pattern: DURATION, title, ...attributes });
}

/** As `textOf`, for a duration as the API writes it: "2 weeks" is "14d". */
export function durationOf(input) {
  const [, size, unit] = textOf(input)?.match(`^${DURATION}$`) ?? [];
  const letter = unit?.[0].toLowerCase();
  return size && (letter === "w" ? `${Number((7 * size).toFixed(6))}d` : size + letter);
}

/** It shows `time` in UTC, to the second if its `step` is 1. */
export function timeInput(time, attributes = {}) {
  const value = time && new Date(time).toISOString().slice(0, attributes.step ? 19 : 16);
  return h("input", { type: "datetime-local", value, ...attributes });
}

/** As `textOf`, for a time in UTC. */
export function timeOf(input) {
  return textOf(input) && new Date(`${input.value}Z`).toISOString();
}

/** For the id of a test or a webhook. */
export function nameField(label = "Name") {
  const title = "Letters, digits, dots and dashes.";
  const input = textInput("", { required: true, pattern: "[A-Za-z0-9][\\w.\\-]{0,127}", title });
  return [field(label, input, title), input];
}

/** Some text as an id. */
export function idFrom(text) {
  return text
    .replace(/[^\w.-]+/g, "-")
    .replace(/^[\W_]+|-+$/g, "")
    .slice(0, 128);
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
 * form shows the refusal with its `buttons`, if any. A user who has left the page is told too.
 */
export function form([idle, busy, failed], work, ...content) {
  const button = h("button", { class: "primary" }, idle);
  const failure = h("div");
  const element = h(
    "form",
    { class: "stack" },
    content,
    failure,
    h("div", { class: "row" }, button),
  );
  const retry = () => element.requestSubmit();

  function refuse(error) {
    const title = error.status === 0 ? "No answer came" : failed;
    patch(failure, formRefusal(element, title, error, retry, error.buttons));
    if (element.isConnected) failure.scrollIntoView({ block: "nearest" });
    else toast("bad", `${failed}. ${error.message}`);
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
  // A refusal is of what the form held then. Its buttons change that, and try again.
  element.addEventListener("input", ({ target }) => {
    target.ariaInvalid = null;
    patch(failure);
  });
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
