// Builds elements. Text always goes in as text nodes, so no name can become markup.

const SVG = "http://www.w3.org/2000/svg";

function fill(element, attributes, children) {
  for (const [name, value] of Object.entries(attributes ?? {})) {
    if (name.startsWith("on")) element.addEventListener(name.slice(2), value);
    else if (value !== false && value != null) element.setAttribute(name, value === true ? "" : value);
  }
  element.append(...present(children));
  return element;
}

const present = (children) => children.flat(Infinity).filter((child) => child != null && child !== false && child !== "");

export const $ = (id) => document.getElementById(id);
export const html = (tag, attributes, ...children) => fill(document.createElement(tag), attributes, children);
export const svg = (tag, attributes, ...children) => fill(document.createElementNS(SVG, tag), attributes, children);
export const icon = (name) => svg("svg", { class: "icon", "aria-hidden": "true" }, svg("use", { href: `#i-${name}` }));

/** A drawing that the relay made. */
export function drawing(text) {
  return document.importNode(new DOMParser().parseFromString(text, "text/html").querySelector("svg"), true);
}

export function setText(element, text) {
  if (element.textContent !== text) element.textContent = text;
}

const lastShown = new WeakMap();

/** Refill an element only when its data change, so that focus, selection and screen readers are left alone. */
export function show(element, data, build) {
  const key = JSON.stringify(data);
  if (lastShown.get(element) === key) return;
  lastShown.set(element, key);
  element.replaceChildren(...present([build(data)]));
}

/** The first column names the row. */
export function table(heads, rows, className = "numbers") {
  return html("table", { class: className },
    heads && html("thead", null, html("tr", null, heads.map((head) => html("th", { scope: "col" }, head)))),
    html("tbody", null, rows.map(([name, ...cells]) =>
      html("tr", null, html("th", { scope: "row" }, name), cells.map((cell) => html("td", null, cell))))));
}

/** A state as a shape, a word and a colour. `level` is ok, wait, alarm, trip or off. */
export const badge = (level, text) => html("span", { class: `badge ${level}` }, icon(level), text);
