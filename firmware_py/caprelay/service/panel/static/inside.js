// The lab's drawing of the units and elements of one location.

import { get, throttled } from "./api.js";
import { $, drawing, html, setText } from "./dom.js";

let shown, wanted;

export function buildInside(setup) {
  $("inside-card").hidden = !setup.lab;
  shown = null;
  $("inside-place").replaceChildren(...(setup.lab?.locations ?? []).map((label) =>
    html("option", { value: label }, `Phase ${label.replaceAll("-", " ")}`)));
}

export function lookInside(label) {
  $("inside-place").value = label;
}

const load = throttled(0, async () => {
  const key = wanted;
  const { figures, note } = await get("page/inside", { location: $("inside-place").value });
  $("inside").replaceChildren(...figures.map((figure) =>
    html("figure", null, html("figcaption", null, figure.title), drawing(figure.drawing))));
  setText($("inside-note"), note);
  shown = key;
});

export function showInside(state) {
  wanted = state && `${$("inside-place").value} ${state.truth}`;
  if (wanted && wanted !== shown) load();
}
