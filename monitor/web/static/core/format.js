// One way to write each kind of number and time.

export const NOTHING = "–";
const UNITS = [
  [1e12, "tn"],
  [1e9, "bn"],
  [1e6, "m"],
  [1e3, "k"],
];
const SPANS = [
  [365.25 * 86400, "years"],
  [86400, "days"],
  [3600, "h"],
  [60, "min"],
];
const formats = [];

export function fixed(value, digits = 0, signed = false) {
  if (!Number.isFinite(value)) return NOTHING;
  formats[digits] ??= new Intl.NumberFormat("en-US", { minimumFractionDigits: digits, maximumFractionDigits: digits });
  const text = formats[digits].format(Math.abs(value));
  return (/[1-9]/.test(text) ? (value < 0 ? "−" : signed ? "+" : "") : "") + text;
}

const suffixed = (value, digits, suffix, signed) =>
  Number.isFinite(value) ? fixed(value, digits, signed) + suffix : NOTHING;

/** The unit in which amounts up to the largest of `values` read well. A few billions are still counted in millions. */
export function unitOf(values) {
  const largest = values.reduce((most, value) => Math.max(most, Math.abs(value) || 0), 0);
  const [size, suffix] = UNITS.find(([size]) => largest >= (size >= 1e9 ? 10 * size : size)) ?? [1, ""];
  const digits = !largest
    ? 0
    : largest / size >= 100
      ? 1
      : Math.min(Math.max(2, 2 - Math.floor(Math.log10(largest / size))), 8);
  return { size, suffix, digits };
}

/** A format with one unit and one number of decimals for all of `values`, so that they can be compared by eye. */
export function moneyLike(values) {
  const { size, suffix, digits } = unitOf(values);
  return (value, signed = false) => suffixed(value == null ? NaN : value / size, digits, suffix, signed);
}

export const money = (value, signed = false) => moneyLike([value])(value, signed);

/** A change, in the unit of the figure that changed unless it would vanish in that. */
export function changeIn(figure, change) {
  const text = moneyLike([figure, change])(change, true);
  return /[1-9]/.test(text) || Math.abs(change) < 1e-9 * Math.abs(figure) ? text : money(change, true);
}

/** The relative change, or null where a figure that is or was not positive would make it mislead. */
export const growth = (before, after) => (before > 0 && after >= 0 ? after / before - 1 : null);

export const count = (value) => fixed(value);
export const times = (value) => suffixed(value, 2, "×");
export const basisPoints = (value, signed = false) => fixed(value, 0, signed);
export const percent = (share, digits = 1, signed = false) =>
  suffixed(share == null ? NaN : 100 * share, digits, "%", signed);
export const chance = (share) => (share > 0 && share < 5e-5 ? "<0.01%" : percent(share, 2));
export const errorOf = (share) => `±${percent(share && Math.max(share, 1e-4), 2)}`; // Never less than it is.
/** Neither 0% nor 100% unless it is. */
export const share = (part) =>
  part > 1e-9 && part < 0.005 ? "<1%" : part > 0.995 && part < 1 - 1e-9 ? ">99%" : percent(part, 0);
export const level = (key) => `${Number((100 * key).toPrecision(10))}%`;
export const plural = (number, noun) => `${count(number)} ${noun}${number === 1 ? "" : "s"}`;
export const capital = (text) => text.charAt(0).toUpperCase() + text.slice(1);
export const words = (key) => capital(key).replaceAll("_", " ");
export const model = (key) => words(key).replace("Self e", "Self-e");
export const sum = (values) => values.reduce((total, value) => total + (value ?? 0), 0);
export const direction = (change) => (change > 0 ? "up" : change < 0 ? "down" : "soft");

export const time = (iso) => (iso ? `${iso.slice(0, 10)} ${iso.slice(11, 16)}`.trim() : NOTHING);
export const daysBefore = (iso, days) => new Date(Date.parse(iso) - Math.round(days * 864e5)).toISOString();

export function span(seconds) {
  const [size, unit] = SPANS.find(([size]) => seconds >= 2 * size) ?? [1, "s"];
  return Number.isFinite(seconds) ? `${count(Math.floor(Math.max(seconds, 0) / size))} ${unit}` : NOTHING;
}
