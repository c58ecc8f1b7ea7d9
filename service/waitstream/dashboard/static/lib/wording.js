// The server's advice names fields and parameters. A form says it with its own labels.

const REWORDINGS = [
  [/^The request is not valid: /, ""],
  [/Input should be a valid integer[^;.]*/g, "must be a whole number"],
  [/greater than or equal to/g, "at least"],
  [/less than or equal to/g, "at most"],
  [/\b(Input|String|List|Dictionary|Value) should /g, "must "],
  [/Field required/g, "must be filled in"],
  // A form takes percentages, so a hint about shares would mislead.
  [/ \([^()]*\b0\.\d+ is \+?\d+%\)/g, ""],
];

/** The label that a reader sees for a control. */
export function labelOf(control) {
  // `labels` is empty while a form is not in the page.
  const label = control.closest("label") ?? control.closest(".field")?.querySelector("label");
  return control.ariaLabel ?? label?.textContent ?? control.name;
}

/** The control of a field, such as "metrics.0.cap". A control's name is its field's. */
export function controlOf(form, field = "") {
  const path = field.replace(/\[(\d+)\]/g, ".$1");
  const named = [...form.elements].filter(({ name }) => name);
  return (
    named.find(({ name }) => `.${path}`.endsWith(`.${name}`)) ??
    named.find(({ name }) => name.endsWith(`.${path}`))
  );
}

/** `text` with the labels of `form` in place of the names of fields and parameters. */
export function inFormWords(text, form) {
  const quoted = (name, otherwise) => {
    const control = controlOf(form, name);
    return control ? `“${labelOf(control)}”` : otherwise;
  };
  const choice = (whole, set, name, value) => {
    const control = controlOf(form, name);
    const option = [...(control?.options ?? [])].find((each) => each.value === value);
    if (option) return `${set ? (set[0] === "S" ? "Choose " : "choose ") : ""}“${option.text}”`;
    return control ? `${set ?? ""}${quoted(name)}` : whole;
  };
  const plain = REWORDINGS.reduce((words, rewording) => words.replace(...rewording), text)
    .replace(/([Ss]et )?`([\w.]+)=([^`]*)`/g, choice)
    .replace(/`([\w.]+)`/g, (whole, name) => quoted(name, whole))
    .replace(/(?<=^|; )([a-z][^\s:]*): /g, (whole, name) => `${quoted(name, name)}: `);
  const sentence = plain.replace(/^[a-z](?=[a-z]* )/, (letter) => letter.toUpperCase());
  return /[.?!]$/.test(sentence) ? sentence : `${sentence}.`;
}
