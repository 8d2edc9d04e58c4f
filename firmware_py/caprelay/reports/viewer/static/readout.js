// What stands at the cursors: values, phasors and harmonics.

import { make, withUnit } from "./elements.js";
import { Spectrum } from "./spectrum.js";

const LEAST_DRAWN = 0.03; // of the longest phasor of its unit
const MOST_OFFSET = 3; // times the fundamental: beyond it, the channel holds a magnitude or an angle and no waveform

const degrees = (angle) => Math.atan2(Math.sin(angle), Math.cos(angle)) * 180 / Math.PI;

function diagram(phasors) {
  const longest = {};
  for (const { unit, rms } of phasors) longest[unit] = Math.max(longest[unit] ?? 0, rms || 0);
  const shown = phasors.filter(({ unit, rms }) => ["V", "A", ""].includes(unit) && rms > LEAST_DRAWN * longest[unit]);
  return make("svg:svg", { viewBox: "-150 -112 300 224", role: "img", "aria-label": "Phasor diagram" },
    make("svg:path", { class: "rule", d: "M-100 0H100M0 -100V100M-92 0a92 92 0 1 0 184 0a92 92 0 1 0 -184 0" }),
    shown.map(({ id, unit, rms, angle, tone }) => {
      const length = (unit === "A" ? 66 : 92) * rms / longest[unit];
      const [x, y] = [Math.cos(angle), -Math.sin(angle)];
      return make("svg:g", { class: tone },
        make("svg:path", { class: unit === "A" ? "arrow current" : "arrow", transform: `rotate(${-degrees(angle)})`,
          d: `M0 0H${length}m-6 -3l6 3l-6 3` }),
        make("svg:text", { x: x * (length + 5), y: y * (length + 9) + 3, "text-anchor": x > 0.3 ? "start"
          : x < -0.3 ? "end" : "middle" }, id.length > 11 ? `${id.slice(0, 5)}…${id.slice(-5)}` : id));
    }));
}

function harmonicBars(orders) {
  const shares = orders.slice(2).map(({ rms }) => 100 * rms / orders[1].rms);
  const top = Math.max(0.1, ...shares), width = 296 / Math.max(shares.length, 8);
  return make("svg:svg", { viewBox: "0 0 300 104", role: "img", "aria-label": "Harmonics" }, shares.map((share, at) => {
    const x = 2 + (at + 0.5) * width, height = 74 * share / top;
    return make("svg:g", { "data-order": at + 2 },
      make("svg:title", null, `Order ${at + 2}: ${share.toFixed(2)} %`),
      make("svg:rect", { class: "bar", x: x - 0.35 * width, y: 90 - height, width: 0.7 * width, height }),
      share > top / 4 && make("svg:text", { x, y: 87 - height, "text-anchor": "middle" }, Number(share.toPrecision(2))),
      at % 2 === 1 && make("svg:text", { x, y: 102, "text-anchor": "middle" }, at + 2));
  }));
}

export class Readout {
  #chosen; // the channel whose harmonics are shown
  #reference; // the channel that angles are against

  constructor(samples, changed) {
    const { analog, lanes, rate_hz, line_hz } = samples.setup;
    Object.assign(this, { samples, changed, spectrum: new Spectrum(rate_hz / line_hz) });
    this.order = lanes.flatMap((lane) => lane.map((channel, index) => ({ channel, tone: `tone-${index % 3}` })));
    const voltages = lanes.find((lane) => lane.length === 3 && analog[lane[0]].unit === "V");
    this.#chosen = this.#reference = (voltages ?? lanes[0])?.[0];
    this.figures = make("div");
    this.table = make("div", { class: "viewer-values" });
    this.element = make("aside", null, this.figures, this.table);
  }

  /** The cycle that ends at the cursor, or the first one. */
  async #cycle(sample) {
    const length = Math.min(Math.max(1, this.spectrum.length), this.samples.length);
    const first = Math.max(0, sample + 1 - length), read = await this.samples.between(first, first + length);
    const isWhole = length === this.spectrum.length && this.spectrum.nOrders > 0;
    return { value: (channel) => read(channel)[sample - first], orders: (channel) => isWhole && this.spectrum.of(read(channel)) };
  }

  /** All channels if they are few. Else the reference's lane, the chosen one's, and the first with currents in it. */
  #drawn(spectra) {
    const { analog, lanes } = this.samples.setup;
    const currents = lanes.filter((lane) => analog[lane[0]].unit === "A" && spectra[lane[0]][1].rms > 0);
    const firsts = [this.#reference, this.#chosen, ...(analog[this.#chosen].unit === "A" ? [] : currents[0] ?? [])];
    return lanes.filter((lane) => analog.length <= 9 || lane.some((channel) => firsts.includes(channel))).flat();
  }

  async show(cursors, active) {
    const { analog } = this.samples.setup;
    if (!analog.length) return;
    const cycles = await Promise.all(cursors.map((sample) => this.#cycle(sample)));
    const spectra = analog.map((_, channel) => cycles[active].orders(channel))
      .map((orders) => (orders && Math.abs(orders[0].rms) <= MOST_OFFSET * orders[1].rms ? orders : [{}, { rms: NaN }]));
    const zero = spectra[this.#reference][1].angle || 0;
    const phasors = this.order.map(({ channel, tone }) => ({ ...analog[channel], channel, tone,
      rms: spectra[channel][1].rms, angle: spectra[channel][1].angle - zero }));
    const drawn = this.#drawn(spectra);
    const orders = spectra[this.#chosen], name = "AB"[active];
    const distortion = Math.hypot(...orders.slice(2).map(({ rms }) => rms)) / orders[1].rms;
    this.figures.replaceChildren(
      make("h3", null, `Phasors at ${name}`, make("small", null, `against ${analog[this.#reference].id}`)),
      diagram(phasors.filter(({ channel }) => drawn.includes(channel))),
      make("h3", null, `Harmonics of ${analog[this.#chosen].id}, %`,
        make("small", null, Number.isFinite(distortion) && orders.length > 2 ? `THD ${(100 * distortion).toFixed(2)} %` : "")),
      Number.isFinite(distortion) && orders.length > 2 ? harmonicBars(orders) : make("p", null, "None can be measured here."));
    const hadFocus = this.table.contains(document.activeElement);
    this.table.replaceChildren(make("table", null,
      make("thead", null, make("tr", null, ["Channel", "At A", "At B", `Rms at ${name}`, "Angle"].map((head) => make("th", null, head)))),
      make("tbody", null, phasors.map(({ id, unit, channel, tone, rms, angle }) => make("tr", null,
        make("th", { class: tone }, make("button", { type: "button", title: `Show the harmonics of ${id}`,
          "aria-pressed": channel === this.#chosen, click: () => { this.#chosen = channel; this.changed(); } }, id)),
        cycles.map((cycle) => make("td", null, withUnit(cycle.value(channel), unit))),
        make("td", null, withUnit(rms, unit)),
        make("td", null, rms > 0 ? `${degrees(angle).toFixed(1).replace(/^-(?=.*[1-9])/, "−").replace("-", "")}°` : "–"))))));
    if (hadFocus) this.table.querySelector("[aria-pressed=true]").focus({ preventScroll: true });
  }
}
