// Numbers and times for people.

const PREFIXES = [[1e6, "M"], [1e3, "k"], [1, ""], [1e-3, "m"], [1e-6, "µ"]];
export const NOTHING = "–";

const minus = (text) => text.replace(/^-(?=0\.?0*$)/, "").replace("-", "−");

export const fixed = (value, digits) => (value == null ? NOTHING : minus(value.toFixed(digits)));
export const significant = (value, digits = 4) =>
  (value == null ? NOTHING : minus(String(Number(value.toPrecision(digits)))));
export const percent = (perUnit) => (perUnit == null ? NOTHING : `${fixed(100 * perUnit, 1)} %`);
export const plural = (count, noun) => `${count} ${noun}${count === 1 ? "" : "s"}`;
export const sentence = (text) => text.charAt(0).toUpperCase() + text.slice(1);

/** Such as "132.8 kV". Trailing zeros stay, so that a live value keeps its width. */
export function quantity(value, unit, digits = 4) {
  if (value == null) return NOTHING;
  if (Math.abs(value) < 1e-6) return `0 ${unit}`;
  const rounded = Number(value.toPrecision(digits));
  const [size, prefix] = PREFIXES.find(([limit]) => Math.abs(rounded) >= limit);
  const scaled = rounded / size;
  return `${minus(Math.abs(scaled) >= 10 ** digits ? scaled.toFixed(0) : scaled.toPrecision(digits))} ${prefix}${unit}`;
}

export function duration(seconds) {
  if (seconds == null) return NOTHING;
  if (seconds < 0.01) return `${fixed(seconds * 1e3, 1)}\u00a0ms`;
  if (seconds < 1) return `${fixed(seconds * 1e3, 0)}\u00a0ms`;
  if (seconds < 120) return `${significant(seconds, seconds < 100 ? 2 : 3)}\u00a0s`;
  if (seconds < 7200) return `${fixed(seconds / 60, 0)}\u00a0min`;
  return seconds < 172800 ? `${fixed(seconds / 3600, 0)}\u00a0h` : `${fixed(seconds / 86400, 0)}\u00a0days`;
}

/** When an event began, in UTC to the millisecond. */
export const moment = (event) =>
  (event.time ? `${event.time.slice(0, 10)} ${event.time.slice(11, 23)}` : `${fixed(event.onset_s, 3)} s`);

const UNITS = {
  hz: "Hz", v: "V", a: "A", kv: "kV", uf: "µF", pu: "pu", deg: "°", s: "s", ms: "ms", us: "µs", mvar: "Mvar",
  mw: "MW", ohm: "Ω", percent: "%", ppm: "ppm", bytes: "bytes",
};

/** Rows of [name, value] from any tree of values. A key's ending gives the unit, as in "frequency_hz". */
export function rowsOf(value, path = [], unit = "") {
  if (value !== null && typeof value === "object") {
    if (Array.isArray(value) && value.every((item) => typeof item !== "object")) {
      return value.length ? [[sentence(path.join(" · ")), value.map((item) => plain(item, unit)).join(", ")]] : [];
    }
    return Object.entries(value).flatMap(([key, child]) => {
      const words = Array.isArray(value) ? [String(Number(key) + 1)] : key.split("_");
      const own = words.length > 1 && Object.hasOwn(UNITS, words.at(-1)) ? UNITS[words.pop()] : unit;
      return rowsOf(child, [...path, words.join(" ")], own);
    });
  }
  return value == null ? [] : [[sentence(path.join(" · ")), plain(value, unit)]];
}

function plain(value, unit) {
  if (typeof value === "boolean") return value ? "yes" : "no";
  if (typeof value !== "number") return String(value);
  if (unit === "V" || unit === "A") return quantity(value, unit);
  return `${Number.isInteger(value) ? value : significant(value)} ${unit}`.trim();
}
