// Draws the time axis, the analog traces and the status traces. A view is {first, last}, in samples.

import { blank, roundTicks, withUnit } from "./elements.js";

const DOTS_FROM_PX = 7;
const DASHES = [[], [7, 3], [2, 3]];

function timeTicks({ rate_hz, first_s }, view, width) {
  const { step, values } = roundTicks(first_s + view.first / rate_hz, first_s + view.last / rate_hz, width / 110);
  const decimals = Math.max(0, -Math.floor(Math.log10(step) + 1e-9));
  return values.map((timeS) => ({
    x: ((timeS - first_s) * rate_hz - view.first) / (view.last - view.first) * width,
    text: `${timeS.toFixed(decimals).replace("-", "−")} s`,
  }));
}

export function drawAxis(canvas, setup, view) {
  const { context, width, height, colour } = blank(canvas);
  context.fillStyle = colour("muted");
  for (const { x, text } of timeTicks(setup, view, width)) {
    context.fillRect(x, height - 12, 1, 12);
    context.fillText(text, x + 4, height - 3);
  }
}

/** The least and the greatest value in each column of pixels. `values` holds `stride` numbers for each `step` samples. */
function envelope({ values, first, step, stride }, view, width) {
  const low = new Float32Array(width).fill(Infinity), high = new Float32Array(width).fill(-Infinity);
  const perPixel = (view.last - view.first) / width;
  for (let x = 0; x < width; x++) {
    const from = Math.max(0, Math.floor((view.first + x * perPixel - first) / step)) * stride;
    const to = Math.min(values.length, (Math.floor((view.first + (x + 1) * perPixel - first) / step) + 1) * stride);
    let least = Infinity, most = -Infinity;
    for (let at = from; at < to; at++) {
      if (values[at] < least) least = values[at];
      if (values[at] > most) most = values[at];
    }
    low[x] = least;
    high[x] = most;
  }
  return { low, high };
}

function drawLine(context, { values, first }, view, width, toY) {
  const perSample = width / (view.last - view.first);
  let joined = false;
  context.beginPath();
  values.forEach((value, at) => {
    const x = (first + at - view.first) * perSample;
    if (!Number.isNaN(value)) context[joined ? "lineTo" : "moveTo"](x, toY(value));
    if (!Number.isNaN(value) && perSample >= DOTS_FROM_PX) context.fillRect(x - 1.5, toY(value) - 1.5, 3, 3);
    joined = !Number.isNaN(value);
  });
  context.stroke();
}

/** Each of `series` is one channel's samples, or its outline. The scale fits what is in view. */
export function drawAnalog(canvas, setup, view, series, unit) {
  const { context, width, height, colour } = blank(canvas);
  const envelopes = series.map((each) => envelope(each, view, width));
  let low = Math.min(...envelopes.map((each) => Math.min(...each.low)));
  let high = Math.max(...envelopes.map((each) => Math.max(...each.high)));
  if (!(low <= high)) [low, high] = [0, 0];
  const margin = 0.08 * (high - low > 1e-5 * Math.abs(high) ? high - low : Math.abs(high) || 10);
  const toY = (value) => height * (high + margin - value) / (high - low + 2 * margin);
  const levels = roundTicks(low - margin / 2, high + margin / 2, 4.5).values;
  context.fillStyle = colour("grid");
  for (const { x } of timeTicks(setup, view, width)) context.fillRect(x, 0, 1, height);
  for (const level of levels) context.fillRect(0, Math.round(toY(level)), width, 1);
  series.forEach((each, index) => {
    context.fillStyle = context.strokeStyle = colour(`line-${index % 3}`);
    if (each.step === 1 && view.last - view.first < 2 * width) {
      context.lineWidth = 1.4;
      context.setLineDash(view.last - view.first < 12 * setup.rate_hz / setup.line_hz ? DASHES[index % 3] : []);
      drawLine(context, each, view, width, toY);
      return;
    }
    context.globalAlpha = series.length > 1 ? 0.6 : 1;
    envelopes[index].high.forEach((top, x) => {
      if (top > -Infinity) context.fillRect(x, toY(top) - 0.5, 1, toY(envelopes[index].low[x]) - toY(top) + 1);
    });
    context.globalAlpha = 1;
  });
  for (const level of levels) {
    const text = withUnit(level, unit, 6), y = Math.min(height - 3, Math.max(11, toY(level) + 4));
    context.fillStyle = colour("paper");
    context.fillRect(0, y - 10, context.measureText(text).width + 6, 13);
    context.fillStyle = colour("muted");
    context.fillText(text, 2, y);
  }
}

/** A bar where it is on. A pulse narrower than a pixel still gets one. */
export function drawStatus(canvas, samples, view, channel) {
  const { context, width, height, colour } = blank(canvas);
  context.fillStyle = colour("muted");
  context.fillRect(0, height - 4, width, 1);
  context.fillStyle = colour("line-2");
  let before = samples.changesBy(channel, view.first);
  for (let x = 0; x < width; x++) {
    const after = samples.changesBy(channel, view.first + (x + 1) * (view.last - view.first) / width);
    if (before % 2 || after > before) context.fillRect(x, 3, 1, height - 6);
    before = after;
  }
}
