// The drawing of the bank, and the table of its locations.

import { askAction } from "./actions.js";
import { $, badge, drawing, html, setText, show, svg, table } from "./dom.js";
import { NOTHING, duration, percent, significant } from "./format.js";

const BAR_INSET = 10;
let boxes = new Map(), onRepair;

/** Gives the box's room to the live values, and adds a bar for the stress. */
function refit(group, onFail) {
  const [left, top, width] = ["x", "y", "width"].map((name) => Number(group.querySelector("rect").getAttribute(name)));
  const [name, size, count, stress] = group.querySelectorAll("text");
  const words = group.dataset.location.split("-");
  size.remove();
  name.classList.add("name");
  // The phase is written above its legs, so a long name can do without it and stay legible on a phone.
  if (words.length > 2) name.textContent = name.textContent.split(" ").slice(1).join(" ");
  if (name.textContent.length < 10) name.removeAttribute("textLength");
  else name.setAttribute("textLength", width - 6);
  // A phone has no room for that in one line, so there the words take the place of the capacitor's symbol.
  const lines = name.textContent.split(" ");
  const split = [lines.slice(0, -1).join(" "), lines.at(-1)].map((line, row) =>
    svg("text", { class: "split", x: left + width / 2, y: top + 21 + 20 * row,
      textLength: line.length > 7 && width - 6, lengthAdjust: "spacingAndGlyphs" }, line));
  count.classList.remove("note");
  [[name, 41], [count, 62], [stress, 80]].forEach(([text, down]) => text.setAttribute("y", top + down));
  const bar = { x: left + BAR_INSET, y: top + 87, width: width - 2 * BAR_INSET, height: 5, rx: 2.5 };
  const fill = svg("rect", { ...bar, width: 0, class: "fill" });
  group.append(...split, svg("rect", { ...bar, class: "track" }), fill);
  if (onFail) {
    group.setAttribute("role", "button");
    group.setAttribute("tabindex", "0");
    group.addEventListener("click", () => onFail(group.dataset.location));
    group.addEventListener("keydown", (press) => {
      if (press.key !== "Enter" && press.key !== " ") return;
      press.preventDefault();
      onFail(group.dataset.location);
    });
  }
  return { group, count, stress, fill, barWidth: bar.width };
}

/** In the lab, `lab.onFail` and `lab.onRepair` get the label of a location. */
export function buildBank(setup, zone, lab) {
  const onFail = lab?.onFail;
  onRepair = lab?.onRepair;
  $("bank-card").hidden = $("locations-card").hidden = !zone.drawing;
  boxes = new Map();
  if (!zone.drawing) return;
  const picture = drawing(zone.drawing);
  for (const group of picture.querySelectorAll(".location")) boxes.set(group.dataset.location, refit(group, onFail));
  // Three legs need only the middle of the sheet, and are then larger on a phone.
  const { width, height } = picture.viewBox.baseVal;
  if (picture.querySelector(".narrow")) picture.setAttribute("viewBox", `${0.15 * width} 0 ${0.7 * width} ${height}`);
  else picture.classList.add("crowded");
  picture.setAttribute("role", "group");
  $("drawing").replaceChildren(picture);
  setText($("bank-about"), zone.about);
  setText($("drawing-hint"), (onFail ? "Click a location to make it fail. " : "")
    + "Each box gives its failures and its stress; the bar is full at the trip.");
}

function repairButton(setup, zone, place) {
  const button = { type: "button", "aria-label": `Mark ${place.name} as repaired` };
  if (onRepair) return html("button", { ...button, onclick: () => onRepair(place.label) }, "Repaired");
  return html("button", { ...button, onclick: () => askAction(setup, {
    title: `Mark phase ${place.name} as repaired`, verb: "Mark as repaired", path: "api/repaired",
    body: { bank: zone.name, location: place.label },
    effect: "Do this only after the failed units were replaced. It clears the count there, and the relay learns "
      + "the bank again. The history stays.",
  }) }, "Repaired…");
}

function showTable(setup, zone, live) {
  const measured = live.zone.locator.locations;
  const places = live.condition.locations;
  const mayRepair = setup.actions !== "none";
  show($("locations"), [setup.revision, zone.name, places.map((place) => [place.level, place.failures, place.to_trip])], () =>
    table(["Location", "Failures", "Stress", "Signal to noise", "Expected delay"], places.map((place) => [
      place.name,
      [place.failures ? badge(place.level, place.failures) : place.level === "off" ? "not seen by this wiring" : "none",
        place.to_trip && html("small", null, place.to_trip),
        mayRepair && place.failures && html("small", null, repairButton(setup, zone, place))],
      "", "", "",
    ])));
  // The numbers are written in place, so that a button never vanishes under a finger.
  [...$("locations").querySelectorAll("tbody tr")].forEach((row, index) => {
    const { signal_to_noise: ratio, expected_delay_s: delayS } = measured[index];
    [percent(places[index].stress_pu), ratio ? significant(ratio, 2) : NOTHING, duration(delayS)]
      .forEach((text, column) => setText(row.cells[2 + column], text));
  });
}

export function showBank(setup, zone, live) {
  if (!zone.drawing) return;
  for (const place of live.condition.locations) {
    const { group, count, stress, fill, barWidth } = boxes.get(place.label);
    group.setAttribute("class", `location ${place.level}`);
    group.setAttribute("aria-label", `Phase ${place.name}: ${place.failures || place.count}`);
    setText(count, place.count);
    setText(stress, percent(place.stress_pu));
    fill.setAttribute("width", (barWidth * place.share).toFixed(1));
  }
  showTable(setup, zone, live);
}
