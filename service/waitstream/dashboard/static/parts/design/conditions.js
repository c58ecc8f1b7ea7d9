// Filters and segments as people type them, such as "level: fatal, error; total > 5".

import { fault } from "../form.js";

const SIGNS = { gte: ">=", lte: "<=", not: "!=", gt: ">", lt: "<", contains: "~" };
const PART = /^([^:=<>!~]+)(>=|<=|!=|[:=<>~])(.*)$/;

export const CONDITIONS_HINT =
  "Such as “level: fatal, error; total > 5; page != home; url ~ cart”.";

/** Each name's values or conditions, or undefined if there are none. */
export function conditionsIn(text) {
  const found = new Map();
  for (const part of listIn(text, ";")) {
    const [, written, sign, rest = ""] = part.match(PART) ?? [];
    const [name, values] = [written?.trim(), listIn(rest, ",")];
    if (!values.length) throw fault(`Write “${part}” as a name, a colon and its values.`);
    const rule = Object.keys(SIGNS).find((each) => SIGNS[each] === sign);
    const earlier = found.get(name);
    if (earlier && (!rule || Array.isArray(earlier))) throw fault(`“${name}” is there twice.`);
    found.set(name, rule ? { ...earlier, [rule]: operand(rule, rest.trim(), values) } : values);
  }
  return found.size ? Object.fromEntries(found) : undefined;
}

function operand(rule, text, values) {
  if (rule === "not") return values;
  if (rule === "contains") return text;
  if (!Number.isFinite(Number(text)))
    throw fault(`Write “${text}” as a plain number, such as 2.5.`);
  return Number(text);
}

/** The text that `conditionsIn` reads as these. */
export function conditionsText(where) {
  const listed = (values) => [values].flat().join(", ");
  const parts = Object.entries(where ?? {}).flatMap(([name, rule]) => {
    if (rule == null) return [];
    if (rule.constructor !== Object) return `${name}: ${listed(rule)}`;
    const given = Object.entries(rule).filter(([, value]) => value != null);
    return given.map(([each, value]) => `${name} ${SIGNS[each]} ${listed(value)}`);
  });
  return parts.join("; ");
}

export function listIn(text, separator) {
  return text
    .split(separator)
    .map((part) => part.trim())
    .filter(Boolean);
}
