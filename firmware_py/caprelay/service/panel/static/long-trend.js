// Each location's capacitance over months, from the trend log.

import { get, throttled } from "./api.js";
import { Charts } from "./charts.js";
import { $ } from "./dom.js";

const charts = new Charts($("long-trend"));
let zoneName;

const refresh = throttled(60000, async () => {
  const data = await get("page/long-trend", { zone: zoneName }, 60000);
  $("no-long-trend").hidden = data.x.length > 1;
  $("long-trend-csv").hidden = !data.x.length;
  $("long-trend-csv").href = `api/trend.csv?${new URLSearchParams({ zone: zoneName })}`;
  if (data.x.length > 1) charts.show(data, { time: true, zoom: true });
  else charts.clear();
});

export function showLongTrend(zone) {
  zoneName = zone.name;
  $("long-trend-card").hidden = !zone.planes.length;
  if (zone.planes.length) refresh(zoneName);
}
