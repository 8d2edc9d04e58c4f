// The relay's own health, a zone's flags, and the readings of a zone that is not a bank.

import { $, badge, html, setText, show, table } from "./dom.js";
import { NOTHING, duration, fixed, quantity, rowsOf, sentence } from "./format.js";

const SHOWN_ELSEWHERE = ["flags", "alarms", "trips"];

const facts = (rows) => table(null, rows, "facts");
const withoutAlarms = ({ alarms, ...rest }) => rest;

export function showHealth(zone, live) {
  const { service } = live;
  const rows = [
    ["State", service.state],
    ["Samples taken for", duration(Math.floor(live.elapsed_s))],
    ["Time, UTC", service.time.slice(0, 19).replace("T", " ")],
    ["Clock", service.clock_synchronised ? "synchronised" : "not synchronised"],
    ["Events in the journal", service.last_sequence],
    ["Events lost", live.events_lost],
    ["Settings", service.settings],
  ];
  const parts = Object.entries({ "Sample loop": service.loop, ...service.links })
    .map(([title, report]) => [title, rowsOf(withoutAlarms(report))]);
  show($("health"), [service.alarms, rows, parts], () => [
    html("div", { class: "badges" }, service.alarms.length
      ? service.alarms.map(({ element, message }) => badge("alarm", `${sentence(element)}: ${message}`))
      : badge("ok", "The relay has no fault of its own")),
    html("h3", null, "Service"), facts(rows),
    parts.map(([title, values]) => [html("h3", null, title), facts(values)]),
  ]);

  const { flags, alarms = [], trips = [] } = live.zone;
  const level = (name) => (trips.includes(name) ? "trip" : alarms.includes(name) ? "alarm" : "note");
  setText($("flags-zone"), zone.name);
  show($("flags"), flags, () => [true, false].map((on) => {
    const names = Object.keys(flags).filter((name) => flags[name] === on);
    return [html("h3", null, on ? "On" : "Off"), html("div", { class: "badges" },
      names.length ? names.map((name) => badge(on ? level(name) : "off", name)) : "None")];
  }));
}

export function showZoneDetails(zone, live) {
  $("zone-card").hidden = Boolean(zone.drawing);
  if (zone.drawing) return;
  const channels = zone.groups.flatMap(({ unit, ids }) => ids.map((id) => {
    const { usable, rms, angle_deg: angle } = live.channels[id];
    return usable ? [id, quantity(rms, unit), `${fixed(angle, 1)}°`] : [id, "lost", NOTHING];
  }));
  const elements = Object.entries(live.zone).filter(([key]) => !SHOWN_ELSEWHERE.includes(key))
    .map(([key, value]) => [key, rowsOf(value)]);
  show($("zone-details"), [channels, elements], () => [
    table(["Channel", "True rms", "Angle"], channels),
    elements.map(([key, rows]) => rows.length > 0 && [html("h3", null, key), facts(rows)]),
  ]);
}
