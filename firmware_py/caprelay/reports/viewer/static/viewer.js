// The waveform viewer: traces over one time axis, with zoom and two cursors.

import { make } from "./elements.js";
import { Readout } from "./readout.js";
import { Samples } from "./samples.js";
import { drawAnalog, drawAxis, drawStatus } from "./traces.js";

const LEAST_SPAN = 8; // samples
const OUTLINE_FROM_BUCKETS = 500;
const DRAG_PX = 5;
const GRAB_PX = 7;
const HELP = "Drag to zoom, and double-click to see all. Click to place the chosen cursor, or drag either. "
  + "Ctrl and the wheel zoom; Shift and the wheel move. Arrow keys step the cursor.";

const clamp = (value, low, high) => Math.max(low, Math.min(high, value));

class Viewer {
  #view;
  #cursors; // samples
  #active = 0;
  #rows = new Map(); // by canvas: what it draws, and whether it is on the screen
  #stale = { traces: true, readout: true };
  #busy = false;
  #drag;

  constructor(box, samples, span) {
    const { setup } = samples;
    Object.assign(this, { samples, setup, end: Math.max(1, samples.length - 1) });
    this.marks = setup.marks.map(({ label, time_s }) => ({ label, sample: this.#toSample(time_s) }))
      .filter(({ sample }) => sample >= 0 && sample <= this.end);
    this.readout = new Readout(samples, () => this.#refresh("readout"));
    this.#build(box);
    this.#show(...(span ? span.map((timeS) => this.#toSample(timeS)) : [0, this.end]));
    const cycle = setup.rate_hz / setup.line_hz, mark = this.marks[0]?.sample;
    this.#cursors = (mark > cycle ? [mark - cycle / 2, mark + 2 * cycle] : [this.end / 3, 2 * this.end / 3])
      .map((sample) => clamp(Math.round(sample), 0, samples.length - 1));
  }

  #toSample = (timeS) => (timeS - this.setup.first_s) * this.setup.rate_hz;

  #build(box) {
    const { analog, lanes, status } = this.setup;
    const button = (text, label, click) => make("button", { type: "button", "aria-label": label, title: label, click }, text);
    const watcher = new IntersectionObserver((entries) => {
      for (const entry of entries) this.#rows.get(entry.target).shown = entry.isIntersecting;
      this.#refresh("traces");
    }, { rootMargin: "200px" });
    const row = (kind, labels, what) => {
      const canvas = make("canvas");
      this.#rows.set(canvas, what);
      watcher.observe(canvas);
      return make("div", { class: `viewer-row ${kind}` }, make("div", null, labels), canvas);
    };
    const statusRows = status.map(({ id }, channel) => row(this.samples.changes[channel].at(-1) > 0 ? "status" : "status still",
      make("span", { title: id }, id), { status: channel }));
    const nStill = statusRows.filter((each) => each.classList.contains("still")).length;
    this.choosers = ["A", "B"].map((name, index) => button(name, `Cursor ${name}`, () => this.#place(index, this.#cursors[index])));
    this.times = make("output");
    this.lines = [...["A", "B"].map((name) => make("i", { class: `cursor cursor-${name}` }, make("b", null, name))),
      ...this.marks.map(({ label }, index) => make("i", { class: `mark mark-${index % 2}` }, make("b", null, label)))];
    this.band = make("i", { class: "band", hidden: "" });
    this.axis = make("canvas");
    this.glass = make("div", { class: "viewer-glass", tabindex: 0, role: "application", "aria-label": `Traces. ${HELP}` },
      this.lines, this.band);
    this.element = make("div", { class: nStill > 8 ? "viewer hides-still" : "viewer" },
      make("section", null,
        make("div", { class: "viewer-tools" },
          button("+", "Zoom in", () => this.#zoom(0.5)), button("−", "Zoom out", () => this.#zoom(2)),
          button("◀", "Earlier", () => this.#move(-0.5)), button("▶", "Later", () => this.#move(0.5)),
          button("A to B", "Zoom to the cursors", () => this.#show(Math.min(...this.#cursors), Math.max(...this.#cursors))),
          button("All", "Show the whole record", () => this.#show(0, this.end)), this.choosers, this.times),
        make("div", { class: "viewer-scroll" }, make("div", { class: "viewer-traces" },
          make("div", { class: "viewer-row axis" }, make("div"), this.axis),
          lanes.map((lane) => row("analog", lane.map((channel, index) =>
            make("span", { class: `tone-${index % 3}`, title: analog[channel].id }, analog[channel].id)), { lane })),
          statusRows, this.glass),
        nStill > 8 && make("label", null, make("input", { type: "checkbox",
          change: () => this.element.classList.toggle("hides-still") }), ` Show the ${nStill} status channels that never change`)),
        make("p", { class: "viewer-help" }, HELP)),
      this.readout.element);
    box.replaceChildren(this.element);
    this.#listen();
  }

  #listen() {
    const { glass } = this;
    const sampleAt = (event) => this.#view.first + (event.clientX - glass.getBoundingClientRect().left) * this.#perPixel();
    glass.onpointerdown = (event) => {
      const sample = sampleAt(event), distances = this.#cursors.map((cursor) => Math.abs(cursor - sample) / this.#perPixel());
      const cursor = Math.min(...distances) < GRAB_PX ? distances.indexOf(Math.min(...distances)) : undefined;
      if (event.button === 0) this.#drag = { sample, x: event.clientX, cursor };
      glass.setPointerCapture(event.pointerId);
    };
    glass.onpointermove = (event) => {
      if (this.#drag?.cursor !== undefined) this.#place(this.#drag.cursor, sampleAt(event));
      else if (this.#drag) {
        this.band.hidden = Math.abs(event.clientX - this.#drag.x) < DRAG_PX;
        this.band.style.left = this.#percent(Math.min(this.#drag.sample, sampleAt(event)));
        this.band.style.width = `${Math.abs(event.clientX - this.#drag.x)}px`;
      }
    };
    glass.onpointerup = (event) => {
      const drag = this.#drag, sample = sampleAt(event);
      if (drag?.cursor !== undefined) this.#place(drag.cursor, sample);
      else if (drag && this.band.hidden) this.#place(event.shiftKey ? 1 - this.#active : this.#active, sample);
      else if (drag) this.#show(Math.min(drag.sample, sample), Math.max(drag.sample, sample));
      glass.onpointercancel();
    };
    glass.onpointercancel = () => { [this.#drag, this.band.hidden] = [undefined, true]; };
    glass.ondblclick = () => this.#show(0, this.end);
    glass.addEventListener("wheel", (event) => {
      if (event.ctrlKey || event.metaKey) this.#zoom(1.003 ** clamp(event.deltaY, -200, 200), sampleAt(event));
      else if (event.shiftKey || Math.abs(event.deltaX) > Math.abs(event.deltaY)) this.#move((event.deltaX || event.deltaY) / 800);
      else return;
      event.preventDefault();
    }, { passive: false });
    glass.onkeydown = (event) => {
      const stride = event.shiftKey ? Math.max(1, this.readout.spectrum.length) : 1;
      const step = (samples) => this.#place(this.#active, this.#cursors[this.#active] + samples);
      const act = { ArrowLeft: () => step(-stride), ArrowRight: () => step(stride), "+": () => this.#zoom(0.5),
        "-": () => this.#zoom(2), Home: () => this.#show(0, this.end), a: () => this.choosers[0].click(),
        b: () => this.choosers[1].click() }[event.key];
      if (!act || event.ctrlKey || event.metaKey) return;
      act();
      event.preventDefault();
    };
    new ResizeObserver(() => this.#refresh("traces")).observe(this.axis);
    matchMedia("(prefers-color-scheme: dark)").addEventListener("change", () => this.#refresh("traces"));
  }

  #perPixel = () => (this.#view.last - this.#view.first) / this.glass.clientWidth;

  #percent = (sample) => `${clamp(100 * (sample - this.#view.first) / (this.#view.last - this.#view.first), -50, 150)}%`;

  #show(first, last) {
    const span = Math.min(Math.max(last - first, LEAST_SPAN), this.end);
    const start = clamp((first + last - span) / 2, 0, this.end - span);
    this.#view = { first: start, last: start + span };
    this.#refresh("traces");
  }

  /** About a sample, or else about the chosen cursor if it is in view. */
  #zoom(factor, about = this.#cursors[this.#active]) {
    const { first, last } = this.#view, fixed = about >= first && about <= last ? about : (first + last) / 2;
    this.#show(fixed - (fixed - first) * factor, fixed + (last - fixed) * factor);
  }

  #move(share) {
    const { first, last } = this.#view;
    this.#show(first + share * (last - first), last + share * (last - first));
  }

  #place(cursor, sample) {
    this.#active = cursor;
    this.#cursors[cursor] = clamp(Math.round(sample), 0, this.samples.length - 1);
    this.#refresh("readout");
  }

  /** At most one drawing is under way, and it always ends on the latest state. */
  async #refresh(part) {
    this.#stale[part] = true;
    if (this.#busy) return;
    this.element.ariaBusy = this.#busy = true;
    try {
      while (this.#stale.traces || this.#stale.readout) {
        await new Promise(requestAnimationFrame);
        const stale = this.#stale;
        this.#stale = {};
        this.#drawLines();
        await Promise.all([stale.traces && this.#drawTraces(this.#view),
          stale.readout && this.readout.show([...this.#cursors], this.#active)]);
      }
    } finally {
      this.element.ariaBusy = this.#busy = false;
    }
  }

  #drawLines() {
    const { rate_hz, line_hz, first_s } = this.setup, [a, b] = this.#cursors;
    [a, b, ...this.marks.map(({ sample }) => sample)].forEach((sample, index) => { this.lines[index].style.left = this.#percent(sample); });
    this.choosers.forEach((chooser, index) => { chooser.ariaPressed = index === this.#active; });
    const decimals = clamp(Math.ceil(Math.log10(rate_hz)) + 1, 3, 9), seconds = (value) => `${value.toFixed(decimals)} s`;
    this.times.textContent = `A ${seconds(first_s + a / rate_hz)} · B ${seconds(first_s + b / rate_hz)} · B − A `
      + `${seconds((b - a) / rate_hz)}, ${((b - a) / rate_hz * line_hz).toFixed(2)} cycles`;
    Object.assign(this.element.dataset, { firstS: first_s + this.#view.first / rate_hz, lastS: first_s + this.#view.last / rate_hz });
  }

  async #drawTraces(view) {
    const { samples, setup } = this, first = Math.floor(view.first), end = Math.min(samples.length, Math.ceil(view.last) + 1);
    const read = end - first < OUTLINE_FROM_BUCKETS * setup.bucket_samples && await samples.between(first, end);
    const series = (channel) => (read ? { values: read(channel), first, step: 1, stride: 1 }
      : { values: samples.outlines[channel], first: 0, step: setup.bucket_samples, stride: 2 });
    if (!this.axis.clientWidth) return;
    drawAxis(this.axis, setup, view);
    for (const [canvas, { shown, lane, status }] of this.#rows) {
      if (shown && lane) drawAnalog(canvas, setup, view, lane.map(series), setup.analog[lane[0]].unit);
      else if (shown) drawStatus(canvas, samples, view, status);
    }
  }
}

/** Fills `box`. `span` is the first and the last time to show at first; by default, all. */
export async function showRecord(box, setup, tileText, span) {
  return new Viewer(box, await Samples.open(setup, tileText), span);
}
