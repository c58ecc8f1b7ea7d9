// The small parts that every page is made of.

import { h } from "../lib/dom.js";

export function heading(title, lead, links) {
  return h(
    "header",
    { class: "heading" },
    links && trail(links),
    h("h1", {}, title),
    lead && h("p", { class: "muted" }, lead),
  );
}

export function card(title, ...content) {
  return h("section", { class: "card stack" }, title && h("h2", {}, title), content);
}

export function note(...content) {
  return h("p", { class: "note" }, content);
}

export function badge({ tone, sign, label }) {
  return h("span", { class: `badge ${tone}` }, h("span", { "aria-hidden": "true" }, sign), label);
}

export function tag(text) {
  return h("span", { class: "tag" }, text);
}

export function callout(tone, title, ...content) {
  const sign = h("span", { class: "sign", "aria-hidden": "true" }, tone === "decided" ? "i" : "!");
  const body = h("div", { class: "stack tight" }, title && h("strong", {}, title), content);
  return h("div", { class: `callout ${tone}` }, sign, body);
}

export function warningList(warnings) {
  const one = (warning) => callout("caution", null, message(warning.message));
  return h("div", { class: "stack tight" }, warnings.map(one));
}

/** A server's message, whose `backticks` mark code. `shownAs` may know a better way to show that. */
export function message(text, shownAs) {
  const parts = text.split(/`([^`]+)`/);
  return h(
    "p",
    {},
    parts.map((part, place) => (place % 2 ? (shownAs?.(part) ?? h("code", {}, part)) : part)),
  );
}

/** The links that lead to a page, each a text and an address. */
export function trail(links) {
  const steps = links.map(([text, href]) => h("a", { href }, text));
  return h("nav", { class: "trail", "aria-label": "Trail" }, steps);
}

/**
 * `columns` are headers, where one that starts with "#" holds numbers. A row is its cells, or
 * `{key, tone, cells}`. A "stacked" table turns its rows into blocks on a phone.
 */
export function table(label, columns, rows, kind = "") {
  const names = columns.map((column) => column.replace(/^#/, ""));
  const align = (place) => columns[place].startsWith("#") && "number";
  const cell = (content, place) =>
    place
      ? h("td", { class: align(place), "data-label": names[place] }, content)
      : h("th", { class: align(place), scope: "row" }, content);
  const row = (each) =>
    h("tr", { "data-key": each.key, class: each.tone }, (each.cells ?? each).map(cell));
  const head = names.map((name, place) => h("th", { scope: "col", class: align(place) }, name));
  const body = [h("thead", {}, h("tr", {}, head)), h("tbody", {}, rows.map(row))];
  return h("div", { class: "scroll" }, h("table", { class: kind, "aria-label": label }, body));
}

/** Figures with their names: each item is a name, a value and a remark. */
export function figures(items) {
  const one = ([name, value, remark]) =>
    h(
      "div",
      {},
      h("dt", {}, name),
      h("dd", { class: "value" }, value),
      h("dd", { class: "note" }, remark),
    );
  return h("dl", { class: "figures" }, items.filter(Boolean).map(one));
}

export function progress(share, label) {
  const bar = h("progress", { value: share, "aria-label": label });
  // Rounded down, so that 100% always means done.
  return h("span", { class: "progress" }, bar, `${Math.floor(100 * share)}%`);
}

export function disclosure(title, ...content) {
  return h("details", {}, h("summary", {}, title), h("div", { class: "stack" }, content));
}

export function code(text) {
  return h("pre", {}, h("code", {}, text));
}

/** A name that may go on to the next line after an underscore, and not in the middle of a word. */
export function breakable(name) {
  return name.split(/(?<=_)/).map((part) => [part, h("wbr")]);
}
