// Small parts of the viewer's page. Text from a record only ever becomes a text node.

const PREFIXES = [[1e6, "M"], [1e3, "k"], [1, ""], [1e-3, "m"]];

export function make(name, attributes, ...children) {
  const element = name.startsWith("svg:") ? document.createElementNS("http://www.w3.org/2000/svg", name.slice(4))
    : document.createElement(name);
  for (const [key, value] of Object.entries(attributes ?? {})) {
    if (typeof value === "function") element.addEventListener(key, value);
    else element.setAttribute(key, value);
  }
  element.append(...children.flat().filter((child) => child != null && child !== false));
  return element;
}

export function withUnit(value, unit, digits = 4) {
  if (!Number.isFinite(value)) return "–";
  if (unit === "deg") return `${value.toFixed(1).replace("-", "−")}°`;
  const [factor, prefix] = (["V", "A"].includes(unit) && PREFIXES.find(([size]) => Math.abs(value) >= size)) || [1, ""];
  return `${Number((value / factor).toPrecision(digits))} ${prefix}${unit}`.trim().replace("-", "−");
}

/** Round numbers from `low` to `high`, about `count` of them. */
export function roundTicks(low, high, count) {
  const rough = (high - low) / count, decade = 10 ** Math.floor(Math.log10(rough));
  const step = decade * [1, 2, 5, 10].find((multiple) => multiple * decade >= rough);
  const first = Math.ceil(low / step);
  return { step, values: Array.from({ length: Math.floor(high / step) - first + 1 }, (_, at) => (first + at) * step) };
}

/** The canvas's context, cleared and scaled to CSS pixels, and a reader of the page's colours. */
export function blank(canvas) {
  const { clientWidth: width, clientHeight: height } = canvas, context = canvas.getContext("2d");
  canvas.width = Math.round(width * devicePixelRatio);
  canvas.height = Math.round(height * devicePixelRatio);
  context.scale(devicePixelRatio, devicePixelRatio);
  context.font = "11px system-ui, sans-serif";
  const style = getComputedStyle(canvas);
  return { context, width, height, colour: (name) => style.getPropertyValue(`--viewer-${name}`) };
}
