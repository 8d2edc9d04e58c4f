// Drift, noise, unbalance and stress over time.

import { get, throttled } from "./api.js";
import { Charts } from "./charts.js";
import { $, html, setText } from "./dom.js";
import { showLongTrend } from "./long-trend.js";

const charts = new Charts($("trends"));
let span, zoneName;

const refresh = throttled(2000, async () => {
  const data = await get("page/trends", { zone: zoneName, span });
  const tooFew = data.x.length < 2;
  $("no-trends").hidden = !tooFew;
  setText($("no-trends"), "The relay has not run for long enough to draw this span. Trends begin again at each start.");
  if (tooFew) charts.clear();
  else charts.show(data, { time: true });
});

export function buildTrends({ spans }) {
  span ??= spans[0];
  $("spans").replaceChildren(...spans.map((name) => html("button", {
    type: "button", "aria-pressed": String(name === span),
    onclick: (click) => {
      span = name;
      for (const button of $("spans").children) button.ariaPressed = String(button === click.target);
    },
  }, name)));
}

export function showTrends(zone) {
  zoneName = zone.name;
  refresh(`${span} ${zoneName}`);
  showLongTrend(zone);
}
