// The moving point on the unbalance plane that the relay drew.

import { $, drawing, html, setText, svg } from "./dom.js";
import { fixed, quantity } from "./format.js";

const TRAIL_POINTS = 400;
const MOVED_ELEMENTS = 0.5;
const AUTOMATIC = "";
let planes = [], trails = new Map(), shown = null;

export function buildPlane(zone) {
  [planes, trails, shown] = [zone.planes, new Map(), null];
  $("plane-card").hidden = !planes.length;
  $("equation").hidden = planes.length < 2;
  $("equation").replaceChildren(html("option", { value: AUTOMATIC }, "Follow the largest"),
    ...planes.map((plane) => html("option", { value: plane.name }, plane.title)));
}

function draw(plane) {
  const picture = drawing(plane.drawing);
  const field = picture.querySelector(".field");
  const path = svg("polyline", { class: "path" });
  const point = svg("g", { class: "point" }, svg("circle", { class: "halo", r: 13 }), svg("circle", { class: "dot", r: 6.5 }));
  field.append(path, point);
  $("plane").replaceChildren(picture);
  const place = ([real, imaginary]) => {
    const size = Math.hypot(real, imaginary) || 1e-9;
    const radius = Math.min(field.dataset.scale * Math.asinh(size), field.dataset.rim);
    return [real, -imaginary].map((part) => (radius * part / size).toFixed(1));
  };
  return { ...plane, field, path, point, place };
}

const distance = (a, b) => Math.hypot(a[0] - b[0], a[1] - b[1]);

/** The equation that failures have moved most. It changes only for a clearly larger one, so it does not flicker. */
function mostMoved(equations) {
  const size = (name) => distance(equations.get(name).point, equations.get(name).drift);
  return planes.reduce((best, plane) => (size(plane.name) > Math.max(MOVED_ELEMENTS, 1.3 * size(best.name)) ? plane : best),
    planes.find((plane) => plane.name === shown?.name) ?? planes[0]);
}

/** The trails grow also while the plane is out of sight. */
export function showPlane(live, visible) {
  if (!planes.length) return;
  const { locator } = live.zone;
  const equations = new Map(locator.equations.map((equation) => [equation.name, equation]));
  const reading = (equation) => equation.usable && ["watching", "investigating"].includes(locator.state);
  for (const equation of locator.equations.filter(reading)) {
    const trail = trails.get(equation.name) ?? [];
    if (trail.length && distance(trail.at(-1), equation.point) < Math.max(0.08, 3 * equation.noise)) continue;
    trails.set(equation.name, [...trail.slice(-TRAIL_POINTS), equation.point]);
  }
  if (!visible) return;

  const plane = planes.find((each) => each.name === $("equation").value) ?? mostMoved(equations);
  if (shown?.name !== plane.name) shown = draw(plane);
  const equation = equations.get(plane.name), trail = trails.get(plane.name) ?? [];
  const { point } = equation; // without a reading, it is the last one and what has been counted since
  shown.path.setAttribute("points", [...trail, point].map(shown.place).join(" "));
  shown.point.style.transform = `translate(${shown.place(point).join("px, ")}px)`;
  shown.point.classList.toggle("held", !reading(equation));
  for (const sector of shown.field.querySelectorAll(".sector")) {
    const labels = sector.dataset.locations.split(" ");
    sector.classList.toggle("reached", locator.locations.some((place) =>
      labels.includes(place.label) && place[sector.dataset.counts] + place.suspected > 0));
  }
  const size = Math.hypot(...point);
  const angle = size > 0.2 ? ` at ${fixed(Math.atan2(point[1], point[0]) * 180 / Math.PI, 0)}°` : "";
  const { channel, unit, perElement } = shown.field.dataset;
  const text = (elements, digits) => quantity(elements * perElement, unit, digits);
  const state = reading(equation)
    ? `drift ${text(Math.hypot(...equation.drift), 1)}, noise ${text(equation.noise, 1)}` : "as last measured";
  const where = channel === plane.title ? "" : ` in ${channel}`;
  setText($("plane-reading"), `${plane.title}: ${text(size, size > 0.2 ? 3 : 1)}${where}${angle}; ${state}. `
    + `One failed element gives ${text(1, 3)}. ${live.plane_notes[plane.name]}`);
}
