// The headline, the contacts and the gauges of the conventional unbalance functions.

import { $, badge, html, icon, show, table } from "./dom.js";
import { fixed, percent, sentence } from "./format.js";

function shared(tag, share) {
  const element = html(tag);
  element.style.setProperty("--share", Math.min(Math.max(share, 0), 1));
  return element;
}

const meter = (level, share, markShare) =>
  html("div", { class: `meter ${level}` }, shared("i", share), markShare != null && shared("b", markShare));

function margin({ worst, basis, trip_pu: tripPu }) {
  if (!worst) return null;
  return [
    html("p", null, `Worst ${basis}${worst.failures ? ` in ${worst.name}` : ""}`,
      html("strong", null, percent(worst.stress_pu))),
    meter(worst.level, worst.share),
    html("p", null, html("span", null, sentence(worst.to_trip)), html("span", { class: "limit" }, `Limit ${fixed(100 * tripPu, 0)} %`)),
  ];
}

export function showCondition({ condition, service, zones, zone_name: zoneName }) {
  const elsewhere = zones.filter((zone) => zone.name !== zoneName && ["trip", "alarm"].includes(zone.level));
  const own = service.alarms.map((alarm) => alarm.element);
  const level = own.length && condition.level === "ok" ? "alarm" : condition.level;
  const { headline, detail, trips, alarms } = condition;
  const others = [...alarms.filter((name) => name !== "failed elements"), ...own];
  show($("condition"), [level, headline, detail, trips, others, elsewhere], () => html("div", { class: `condition ${level}` },
    icon(level),
    html("div", { class: "words" }, html("h2", null, headline),
      html("div", { class: "badges" }, html("span", null, detail),
        trips.map((name) => badge("trip", `Trip: ${name}`)), others.map((name) => badge("alarm", `Alarm: ${name}`)),
        elsewhere.map((zone) => badge(zone.level, `${sentence(zone.level)} in ${zone.name}`)))),
    html("div", { id: "margin" })));
  $("margin").hidden = !condition.worst;
  show($("margin"), condition.worst, () => margin(condition));
}

const contactTitle = (name) => sentence(name.replace(/^lamp_([abc])/, (_, phase) => `lamp ${phase.toUpperCase()}`)
  .replaceAll("_", " "));

/** One row for each comparator: its signal against the levels of the sector that it points to. */
function gauges(elements) {
  return Object.entries(elements).flatMap(([name, { state, lanes }]) => lanes.map((comparator) => {
    const [real, imaginary] = comparator.point_pu;
    const along = (sector) => Math.cos(Math.atan2(imaginary, real) - sector.angle_deg * Math.PI / 180);
    const sector = comparator.levels.reduce((best, each) => (along(each) > along(best) ? each : best));
    const size = Math.hypot(real, imaginary);
    const level = state !== "watching" ? "off" : size >= sector.slow_pu ? "trip" : size >= sector.alarm_pu ? "alarm" : "ok";
    const words = { off: state, ok: "below alarm", alarm: "above alarm", trip: "above trip" }[level];
    return { title: `${name} ${comparator.label}`, level, words, share: Number((size / sector.slow_pu).toFixed(2)),
      mark: Number((sector.alarm_pu / sector.slow_pu).toFixed(2)) };
  }));
}

export function showContacts(live) {
  show($("contacts"), live.contacts, (contacts) => html("div", { class: "contacts" },
    Object.entries(contacts).map(([name, on]) => html("div", {
      class: `contact ${!on ? "off" : /^(trip|breaker_failure)/.test(name) ? "trip" : "alarm"}`, "data-contact": name,
    }, icon(on ? "closed" : "open"),
    html("span", null, contactTitle(name), html("small", null, on ? "operated" : "released"))))));
  $("gauges-card").hidden = !live.zone.unbalance;
  show($("gauges"), gauges(live.zone.unbalance ?? {}), (rows) => [
    table(null, rows.map((row) => [row.title, meter(row.level, row.share, row.mark), row.words])),
    html("p", { class: "hint" }, "The mark is the alarm level, and the bar is full at the slow trip."),
  ]);
}
