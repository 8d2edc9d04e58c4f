// uPlot charts that follow their box's width and the page's colours.

import { html } from "./dom.js";
import { quantity, significant } from "./format.js";

// Each line has its own dashes as well as its own colour.
const DASHES = [[], [7, 3], [2, 3], [9, 3, 2, 3]];
const N_COLOURS = 6;
const HEIGHT_PX = 190;
const FONT = "11px system-ui, sans-serif";

const colour = (name) => () => getComputedStyle(document.documentElement).getPropertyValue(`--${name}`);

function axis(extra) {
  const faint = { stroke: colour("grid"), width: 1 };
  return { stroke: colour("muted"), grid: faint, ticks: { ...faint, size: 4 }, font: FONT, ...extra };
}

function drawMarks(plot, marks) {
  const { ctx, bbox } = plot;
  ctx.save();
  ctx.strokeStyle = ctx.fillStyle = colour("ink")();
  ctx.font = FONT.replace("11", String(11 * devicePixelRatio));
  ctx.textBaseline = "top";
  ctx.lineWidth = devicePixelRatio;
  ctx.setLineDash([4, 4]);
  marks.forEach(({ x, label }, index) => {
    const left = plot.valToPos(x, "x", true);
    if (left < bbox.left || left > bbox.left + bbox.width) return;
    ctx.beginPath();
    ctx.moveTo(left, 0);
    ctx.lineTo(left, bbox.top + bbox.height);
    ctx.stroke();
    ctx.textAlign = index ? "left" : "right";
    ctx.fillText(label, left + (index ? 4 : -4) * devicePixelRatio, 0);
  });
  ctx.restore();
}

function build(element, chart, { time, marks, zoom }) {
  const withUnit = (value, digits) => (["V", "A"].includes(chart.unit) ? quantity(value, chart.unit, digits)
    : `${significant(value, digits)} ${chart.unit}`.trim());
  const tick = (value) => withUnit(value, 4).replace(/(\.\d*?)0+ /, "$1 ").replace(". ", " ");
  const range = chart.from_zero && ((_, low, high) => uPlot.rangeNum(0, high || 1, 0.1, true));
  return new uPlot({
    width: element.clientWidth,
    height: HEIGHT_PX,
    padding: [marks ? 16 : 8, 28, 0, 0],
    tzDate: (seconds) => uPlot.tzDate(new Date(seconds * 1e3), "Etc/UTC"),
    scales: { x: { time }, y: range ? { range } : {} },
    cursor: { y: false, drag: { x: Boolean(zoom) }, sync: zoom ? { key: "record" } : undefined },
    legend: { live: true, markers: { dash: (_, index) => ["solid", "dashed", "dotted", "dashed"][(index - 1) % 4] } },
    axes: [
      axis({ size: 26, space: 80, values: (_, ticks, __, ___, step) => ticks.map((x) => label(x, time, step)) }),
      axis({ size: 62, values: (_, ticks) => ticks.map(tick) }),
    ],
    series: [
      { label: time ? "UTC" : "Time", value: (_, x) => (x == null ? "" : label(x, time, 0)) },
      ...chart.lines.map((line, index) => ({
        label: line.name,
        stroke: colour(`line-${index % N_COLOURS}`),
        dash: DASHES[index % DASHES.length].map((length) => length * devicePixelRatio),
        width: 1.6,
        points: { show: false },
        value: (_, value) => (value == null ? "" : withUnit(value, 4)),
      })),
    ],
    hooks: { draw: marks ? [(plot) => drawMarks(plot, marks)] : [] },
  }, [], element);
}

function label(x, time, stepS) {
  if (!time) return `${significant(x, 5)} ms`;
  const text = new Date(x * 1e3).toISOString();
  if (stepS === 0) return `${text.slice(0, 10)} ${text.slice(11, 19)}`;
  return stepS >= 86400 ? text.slice(5, 10) : text.slice(11, stepS < 60 ? 19 : 16);
}

/** Several charts over one x axis, inside `box`. */
export class Charts {
  #plots = [];
  #shape;

  constructor(box) {
    this.box = box;
    new ResizeObserver(() => requestAnimationFrame(() => this.#resize())).observe(box);
    matchMedia("(prefers-color-scheme: dark)").addEventListener("change", () =>
      this.#plots.forEach((plot) => plot.redraw(false)));
  }

  #resize() {
    for (const plot of this.#plots) {
      const width = plot.root.parentElement.clientWidth;
      if (width && width !== plot.width) plot.setSize({ width, height: HEIGHT_PX });
    }
  }

  clear() {
    this.#plots.splice(0).forEach((plot) => plot.destroy());
    this.box.replaceChildren();
    this.#shape = undefined;
  }

  /** `charts` is a list of {title, unit, note, from_zero, lines: [{name, values}]}. */
  show({ x, charts }, options = {}) {
    const shape = JSON.stringify(charts.map((chart) => [chart.title, chart.lines.map((line) => line.name)]));
    if (shape !== this.#shape) {
      this.clear();
      this.#shape = shape;
      const holders = charts.map(() => html("div", { class: "plot" }));
      this.box.append(...charts.map((chart, index) => html("figure", { class: "chart" },
        html("figcaption", null, chart.title, chart.note && html("small", null, chart.note)), holders[index])));
      this.#plots = charts.map((chart, index) => build(holders[index], chart, { time: false, ...options }));
    }
    this.#plots.forEach((plot, index) => plot.setData([x, ...charts[index].lines.map((line) => line.values)]));
  }
}
