// Values as JSON, with nothing changed on the way. JSON.stringify would turn NaN and Infinity
// into null, drop undefined, empty a Map and throw on a bigint.
import { UsageError } from "./errors.js";
import type { Row } from "./rows.js";

const DEEPEST = 64;

/** In a request, a property that is undefined is one that was not given. */
export function encodeRequest(body: unknown): string {
  return stringify(copy(body, "The request", true, 0));
}

export function encodeObservations(data: unknown): { body: string | Blob; type: string } {
  // Rows as text take more than one line, or are JSON.
  const isPath = typeof data === "string" && !/^\s*[[{]|[\r\n]/.test(data);
  if (isPath || data instanceof URL || Symbol.asyncIterator in Object(data)) {
    throw new UsageError(
      "Give a file's content, as in `await readFile(path)`, not its path or a stream. " +
        "Collect rows that come one by one in an array, or use a recorder.",
    );
  }
  const isBytes = data instanceof Uint8Array || data instanceof ArrayBuffer;
  if (typeof data === "string" || isBytes || data instanceof Blob) {
    return { body: new Blob([data as string]), type: "application/octet-stream" };
  }
  return { body: stringify(documentOf(data)), type: "application/json" };
}

function documentOf(data: unknown): unknown {
  if (typeof data === "object" && data !== null && Symbol.iterator in data) {
    return Array.from(data as Iterable<unknown>, (row, at) => copyRow(row, `Row ${at + 1}`));
  }
  const row = copyRow(data, "The data");
  const isTable = Object.keys(row).length === 1 && isObject(row.columns);
  // Alone, a row with one of these fields would be taken for a whole table.
  return !isTable && ("columns" in row || "items" in row) ? [row] : row;
}

/** A checked copy that `stringify` can write, and that later changes to the row do not reach. */
export function copyRow(row: unknown, place: string): Row {
  const copied = isObject(row) && copy(row, place, false, 0);
  if (!isObject(copied)) throw new UsageError(`${place} must be an object of fields.`);
  return copied as Row;
}

function copy(value: any, place: string, omitUndefined: boolean, depth: number): unknown {
  if (isScalar(value)) return value;
  if (depth > DEEPEST) throw new UsageError(`${place.slice(0, 80)} is nested without end.`);
  const inner = (item: unknown, key: string | number) =>
    isScalar(item)
      ? item
      : copy(item, `${place}[${JSON.stringify(key)}]`, omitUndefined, depth + 1);
  if (Array.isArray(value) || (ArrayBuffer.isView(value) && "length" in value)) {
    return Array.from(value as ArrayLike<unknown>, inner);
  }
  const isInvalidDate = value instanceof Date && Number.isNaN(value.getTime());
  if (typeof value?.toJSON === "function" && !isInvalidDate) {
    return copy(value.toJSON(), place, omitUndefined, depth + 1);
  }
  if (isObject(value)) {
    const given = Object.entries(value).filter(([, item]) => item !== undefined || !omitUndefined);
    return Object.fromEntries(given.map(([key, item]) => [key, inner(item, key)]));
  }
  if (value === undefined) throw new UsageError(`${place} is undefined. An empty value is null.`);
  const kind = isInvalidDate ? "invalid Date" : tagOf(value);
  throw new UsageError(`${place} cannot be sent: JSON has no ${kind}. Convert it or leave it out.`);
}

export function stringify(value: unknown): string {
  if (typeof value === "number") {
    // NaN and Infinity go as such, and the server refuses them by row. So it does an id with an
    // exponent, whereas plain digits would hide that the number has been rounded.
    return Math.abs(value) > Number.MAX_SAFE_INTEGER ? value.toExponential() : String(value);
  }
  if (typeof value === "bigint") {
    // JSON parsers round a longer integer, so it goes as text, which is the same id.
    return BigInt.asIntN(64, value) === value ? String(value) : `"${value}"`;
  }
  if (typeof value !== "object" || value === null) return JSON.stringify(value);
  if (Array.isArray(value)) return `[${value.map(stringify).join()}]`;
  const pairs = Object.entries(value).map(
    ([key, item]) => `${JSON.stringify(key)}:${stringify(item)}`,
  );
  return `{${pairs.join()}}`;
}

function isScalar(value: unknown): boolean {
  const type = typeof value;
  return (
    value === null ||
    type === "string" ||
    type === "number" ||
    type === "boolean" ||
    type === "bigint"
  );
}

export function isObject(value: unknown): value is Record<string, unknown> {
  return tagOf(value) === "Object";
}

function tagOf(value: unknown): string {
  return Object.prototype.toString.call(value).slice("[object ".length, -1);
}
