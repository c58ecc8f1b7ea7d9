// Numbers as people read them. The server's sentences are English, so these are too.

export const NONE = "–";
const SUPERSCRIPTS = "⁰¹²³⁴⁵⁶⁷⁸⁹";
const TIME_UNITS = { s: "second", m: "minute", h: "hour", d: "day" };
const DATE = { day: "numeric", month: "short", year: "numeric" };
const DATE_TIME = { ...DATE, hour: "2-digit", minute: "2-digit", timeZoneName: "short" };

export function count(value) {
  return value == null ? NONE : value.toLocaleString("en-US");
}

export function capitalised(text) {
  return text.charAt(0).toUpperCase() + text.slice(1);
}

export function counted(value, noun) {
  return `${count(value)} ${noun}${value === 1 ? "" : "s"}`;
}

/** To `digits` significant digits, but a whole part is never rounded. */
export function number(value, digits = 3) {
  if (!Number.isFinite(value)) return NONE;
  const size = Math.abs(value);
  const sign = value < 0 ? "−" : "";
  if (size !== 0 && (size < 1e-5 || size >= 1e12)) {
    const [mantissa, exponent] = size.toExponential(digits - 1).split("e");
    return `${sign}${Number(mantissa)} × ${powerOfTen(Number(exponent))}`;
  }
  const whole = size >= 10 ** (digits - 1);
  const rounding = whole ? { maximumFractionDigits: 0 } : { maximumSignificantDigits: digits };
  return sign + size.toLocaleString("en-US", rounding);
}

function signed(value, digits = 3) {
  return (value > 0 ? "+" : "") + number(value, digits);
}

export function percent(share, digits = 3) {
  return share == null ? NONE : `${number(100 * share, digits)}%`;
}

export function powerOfTen(exponent) {
  if (Math.abs(exponent) >= 1e9) return `10^(${number(exponent)})`;
  return `10${String(exponent)
    .replace("-", "⁻")
    .replace(/\d/g, (digit) => SUPERSCRIPTS[digit])}`;
}

/** The number whose natural log this is, which may be far beyond a float. Null is the log of 0. */
export function fromLog(log) {
  if (log == null) return "0";
  if (Math.abs(log) < 25) return number(Number(Math.exp(log).toPrecision(12)));
  const log10 = log / Math.LN10;
  if (Math.abs(log10) >= 1e9) return powerOfTen(log10);
  const [mantissa, carry] = (10 ** (log10 - Math.floor(log10))).toExponential(2).split("e");
  return `${Number(mantissa)} × ${powerOfTen(Math.floor(log10) + Number(carry))}`;
}

/** A confidence level, never rounded up to 100%. */
export function level(value) {
  return value > 0.999999 ? ">99.9999%" : percent(value, value > 0.9995 ? 6 : 4);
}

/** The fewest digits, from `least`, at which different values look different. */
export function digitsToTellApart(values, least = 3) {
  const different = [...new Set(values.filter((value) => value != null))];
  const apart = (digits) =>
    new Set(different.map((v) => number(v, digits))).size === different.length;
  let digits = least;
  while (digits < 12 && !apart(digits)) digits += 1;
  return digits;
}

export function date(text) {
  return new Date(text).toLocaleDateString("en-GB", DATE);
}

export function dateRange(first, last) {
  return new Intl.DateTimeFormat("en-GB", DATE).formatRange(new Date(first), new Date(last));
}

/** A duration of the API in words: "7d" is "7 days". */
export function duration(text) {
  const [, size, unit] = text?.match(/^([\d.]+)([smhd])$/) ?? [];
  return size ? `${size} ${TIME_UNITS[unit]}${Number(size) === 1 ? "" : "s"}` : text;
}

export function dateTime(text) {
  if (!text) return NONE;
  return new Date(text).toLocaleString("en-GB", DATE_TIME);
}

// How a difference is written: `scale` times its value, then `suffix`.
const POINTS = { scale: 100, suffix: " pp" };
const PLAIN = { scale: 1, suffix: "" };

/** The difference of two rates is in percentage points. */
export function unitOf(result) {
  return result.binary ? POINTS : PLAIN;
}

export function difference(value, unit, digits = 3) {
  return value == null ? NONE : signed(value * unit.scale, digits) + unit.suffix;
}

/** An interval's ends in words, or null while it has neither. */
export function range({ lower, upper }, unit) {
  if (lower == null) return upper == null ? null : `at most ${difference(upper, unit)}`;
  if (upper == null) return `at least ${difference(lower, unit)}`;
  const [low, high] = roundedAlike([lower * unit.scale, upper * unit.scale]);
  return `${low} to ${high}${unit.suffix}`;
}

/** To the same decimal place: three digits of the larger, or more if an end would lose its sign. */
function roundedAlike(ends) {
  const largest = Math.max(...ends.map(Math.abs));
  if (largest < 1e-5 || largest >= 1e12) return ends.map((end) => signed(end));
  const to = (places) => ends.map((end) => Number(end.toFixed(places)));
  const isClear = ([low, high]) => low !== high && !low === !ends[0] && !high === !ends[1];
  let places = Math.max(0, 2 - Math.floor(Math.log10(largest)));
  while (places < 12 && ends[0] !== ends[1] && !isClear(to(places))) places += 1;
  const style = { minimumFractionDigits: places, maximumFractionDigits: places };
  return ends.map((end) =>
    end.toLocaleString("en-US", { ...style, signDisplay: "exceptZero" }).replace("-", "−"),
  );
}

/** An arm's mean, with enough digits to tell it from the other arm's. */
export function mean(value, result) {
  const { scale } = unitOf(result);
  const digits = digitsToTellApart(
    Object.values(result.arms).map((arm) => arm.mean * scale),
    4,
  );
  return result.binary ? percent(value, digits) : number(value, digits);
}
