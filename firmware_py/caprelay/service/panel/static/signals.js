// Live phasors, waveforms and metering.

import { get, throttled } from "./api.js";
import { Charts } from "./charts.js";
import { $, html, show, svg, table } from "./dom.js";
import { NOTHING, fixed, quantity, significant } from "./format.js";

const RADIUS = 88;
const SMALL = 0.1; // of the longest arrow in its diagram
const charts = new Charts($("waves"));
let wanted;

const frozen = () => $("freeze").ariaPressed === "true";
$("freeze").addEventListener("click", () => { $("freeze").ariaPressed = String(!frozen()); });

const refreshWaves = throttled(250, async () => charts.show(await get("page/waves", { zone: wanted.name })));

function arrow({ colour, angle_deg: angle }, length) {
  const turn = -angle * Math.PI / 180, reach = length + 13;
  return svg("g", { class: `line-${colour}` },
    svg("path", { class: "arrow", d: `M0 0H${length - 8}v-3l8 3l-8 3v-3`, transform: `rotate(${-angle})` }),
    svg("text", { x: reach * Math.cos(turn), y: reach * Math.sin(turn) }, "ABC"[colour]));
}

/** Arrows that would vanish beside the others are left to the table. */
function diagram(title, unit, channels) {
  const longest = Math.max(...channels.map((channel) => channel.fundamental), 1e-9);
  const spokes = [0, 30, 60, 90, 120, 150].map((angle) =>
    svg("path", { class: "spokes", d: `M${-RADIUS} 0H${RADIUS}`, transform: `rotate(${angle})` }));
  return html("figure", null,
    svg("svg", { viewBox: "-114 -114 228 228", role: "img", "aria-label": title },
      svg("circle", { class: "rim", r: RADIUS }), svg("circle", { class: "spokes", r: RADIUS / 2 }), spokes,
      channels.filter((channel) => channel.usable && channel.fundamental > SMALL * longest)
        .map((channel) => arrow(channel, RADIUS * channel.fundamental / longest))),
    html("figcaption", null, `${title}; the rim is ${quantity(longest, unit, 3)}`));
}

function spectrum(role, { rms, thd_percent: thd }) {
  const shares = rms.slice(1).map((value) => 100 * (value ?? 0) / rms[0]);
  const tallest = Math.max(...shares, 0.5), step = 300 / shares.length;
  return html("div", null, html("h3", null, `${role.toUpperCase()}: THD ${fixed(thd, 2)} %`),
    svg("svg", { class: "spectrum", viewBox: "0 0 300 120", role: "img", "aria-label": `Harmonics of ${role}` },
      svg("path", { d: "M0 104H300" }),
      shares.map((share, index) => {
        const x = step * (index + 0.5), height = 88 * share / tallest;
        return [svg("rect", { x: x - step / 3, y: 104 - height, width: step / 1.5, height }),
          share > tallest / 8 && svg("text", { x, y: 100 - height }, fixed(share, 1)),
          index % 2 === 1 && svg("text", { x, y: 117 }, index + 2)];
      })));
}

/** A delta's capacitors lie between two lines. */
const capacitance = (line, phase, microfarads) => `${significant(microfarads, 5)} µF${phase === line ? "" : ` in ${phase}`}`;

function metering({ sequence, mvar, capacitance_uf: microfarads }) {
  const names = { 1: "positive", 2: "negative", 0: "zero" };
  const components = Object.entries(sequence).map(([key, { magnitude, angle_deg: angle }]) => [
    `${key.toUpperCase()}, ${names[key[1]]}`, quantity(magnitude, key[0] === "v" ? "V" : "A"), `${fixed(angle, 0)}°`]);
  const phases = ["A", "B", "C"].map((phase, index) => [
    phase, mvar ? `${fixed(mvar[phase], 2)} Mvar` : NOTHING,
    microfarads ? capacitance(phase, ...Object.entries(microfarads)[index]) : NOTHING]);
  return [
    components.length > 0 && html("div", null, html("h3", null, "Sequence components"), table(null, components)),
    (mvar || microfarads) && html("div", null, html("h3", null, "Power and capacitance"), table(null, phases)),
  ];
}

export function showSignals(zone, live) {
  wanted = zone;
  if (frozen()) return;
  refreshWaves(zone);
  const groups = zone.groups.map((group) =>
    ({ ...group, channels: group.ids.map((id, colour) => ({ id, colour, ...live.channels[id] })) }));
  const sets = ["V", "A"].map((unit) => groups.find((group) => group.unit === unit && group.ids.length === 3));
  show($("phasors"), sets, () => sets.filter(Boolean).map((set) => diagram(set.title, set.unit, set.channels)));
  show($("channels"), groups, () => table(["Channel", "Fundamental", "Angle", "True rms"],
    groups.flatMap(({ unit, channels }) => channels.map((channel) => (channel.usable
      ? [channel.id, quantity(channel.fundamental, unit), `${fixed(channel.angle_deg, 1)}°`, quantity(channel.rms, unit)]
      : [channel.id, "lost", NOTHING, NOTHING])))));
  show($("metering"), live.zone.metering ?? null, (values) => values && metering(values));
  const spectra = Object.entries(live.zone.metering?.harmonics ?? {})
    .filter(([role, { thd_percent: thd }]) => /^[vi][abc]$/.test(role) && thd != null);
  $("harmonics-card").hidden = !spectra.length;
  show($("harmonics"), spectra, () => spectra.map(([role, values]) => spectrum(role, values)));
}
