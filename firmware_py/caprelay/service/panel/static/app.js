// Polls the relay, picks the view, and says so when what it shows is old.

import { askAction } from "./actions.js";
import { get, throttled } from "./api.js";
import { buildBank, showBank } from "./bank.js";
import { showCondition, showContacts } from "./condition.js";
import { $, html, icon, setText, show } from "./dom.js";
import { EventLists } from "./events.js";
import { duration, fixed } from "./format.js";
import { showHealth, showZoneDetails } from "./health.js";
import { buildInside, showInside } from "./inside.js";
import { buildLab, showLab } from "./lab.js";
import { buildPlane, showPlane } from "./plane.js";
import { showSignals } from "./signals.js";
import { buildTrends, showTrends } from "./trends.js";

const POLL_MS = 300;
const STALE_S = 3;
const LEVEL_WORDS = { ok: "normal", wait: "waiting", alarm: "alarm", trip: "tripped", off: "off" };
const VIEWS = [...document.querySelectorAll("[data-view]")];

let setup, zone, live, events, view;
let heard = { ms: performance.now(), date: null };

function build(zoneName) {
  zone = setup.zones.find((each) => each.name === zoneName) ?? setup.zones[0];
  setText($("name"), setup.name);
  setText($("product"), setup.lab ? "caprelay lab · simulated" : "caprelay");
  $("reset").hidden = setup.actions === "none";
  buildBank(setup, zone, buildLab(setup));
  buildInside(setup);
  buildPlane(zone);
  buildTrends(setup);
}

function showZones() {
  $("zones").hidden = setup.zones.length < 2;
  show($("zones"), [live.zones, zone.name], () => live.zones.map(({ name, level }, index) =>
    html("button", { type: "button", class: level, "aria-pressed": String(name === zone.name),
      onclick: () => { location.hash = `${view}/${index + 1}`; } },
    icon(level), html("span", null, name, html("small", null, LEVEL_WORDS[level])))));
}

function render() {
  setText($("frequency"), live.frequency_hz ? `${fixed(live.frequency_hz, 2)} Hz` : "");
  showZones();
  showCondition(live);
  showLab(live.lab);
  events.follow(live.service.last_sequence);
  if (view === "overview") {
    showBank(setup, zone, live);
    showInside(live.lab);
    showContacts(live);
    showZoneDetails(zone, live);
  }
  showPlane(live, view === "overview");
  if (view === "signals") showSignals(zone, live);
  if (view === "trends") showTrends(zone);
  if (view === "health") showHealth(zone, live);
}

const poll = throttled(0, async () => {
  const asked = zone;
  const answer = await get("page/live", { zone: asked?.name ?? "" }, 2 * STALE_S * 1000);
  if (answer.revision !== setup?.revision) {
    setup = await get("page/setup");
    events = new EventLists(setup);
    // A page that names no zone opens on the one in most trouble.
    const worst = ["trip", "alarm"].map((level) => answer.zones.findIndex((each) => each.level === level)).find((at) => at >= 0);
    if (worst && !location.hash.includes("/")) location.replace(`#${view}/${worst + 1}`);
    build(zoneInAddress());
    setTimeout(poll);
  } else if (asked === zone) {
    live = answer;
    heard = { ms: performance.now(), date: new Date() };
    render();
    showLink();
  }
});

/** The link's state, and what the banner says of it. A record that has ended is complete, not stale. */
function linkState() {
  const unheardS = (performance.now() - heard.ms) / 1000;
  if (unheardS > STALE_S) {
    const shown = heard.date ? ` This page shows it as it was at ${heard.date.toISOString().slice(11, 19)} UTC.` : "";
    return ["stale", `The relay has not answered for ${duration(Math.round(unheardS))}.${shown}`];
  }
  if (live?.service.state === "finished") return ["ended", "The source has ended. This page shows the relay at its last sample."];
  if (live && (live.silent_s > STALE_S || live.service.state !== "running")) {
    return ["stale", `The relay has had no samples for ${duration(Math.round(live.silent_s))}, so nothing is protected.`];
  }
  return [live ? "live" : "connecting", null];
}

function showLink() {
  const [state, reason] = linkState();
  document.body.dataset.link = state;
  $("stale").hidden = !reason;
  setText($("stale-title"), { stale: "Stale data", ended: "Not live" }[state] ?? "");
  setText($("stale-reason"), reason ?? "");
  setText($("link-state"), { stale: "Stale", ended: "Ended", live: "Live", connecting: "Connecting" }[state]);
  if (reason) setText($("frequency"), "");
  const levels = live?.zones.map((each) => each.level) ?? [];
  const prefix = (state === "stale" ? "STALE · " : "")
    + (levels.includes("trip") ? "TRIP · " : levels.includes("alarm") ? "ALARM · " : "");
  document.title = `${prefix}${setup ? `${setup.name} · ` : ""}caprelay`;
}

// The address is #view or #view/N, where N counts the zones from 1.
const zoneInAddress = () => setup.zones[Number(location.hash.split("/")[1] ?? 1) - 1]?.name;

function route() {
  const [wanted, number] = location.hash.slice(1).split("/");
  view = VIEWS.some((each) => each.dataset.view === wanted) ? wanted : "overview";
  for (const each of VIEWS) each.hidden = each.dataset.view !== view;
  for (const link of document.querySelectorAll('a[href^="#"]')) {
    const target = link.hash.slice(1).split("/")[0];
    link.setAttribute("href", number ? `#${target}/${number}` : `#${target}`);
    link.ariaCurrent = target === view ? "page" : null;
  }
  if (setup && (zoneInAddress() ?? setup.zones[0].name) !== zone.name) build(zoneInAddress());
  else if (live && live.revision === setup.revision && live.zone_name === zone.name) render();
  poll();
}

$("reset").addEventListener("click", () => askAction(setup, {
  title: "Reset the latches", verb: "Reset", path: "api/reset", body: {},
  effect: "This releases each latched contact whose cause has gone. One whose cause remains stays latched. Counts of failed elements stay.",
}));
for (const button of document.querySelectorAll("[data-close]")) {
  button.addEventListener("click", () => button.closest("dialog").close());
}
addEventListener("hashchange", route);
addEventListener("acted", () => poll());
document.addEventListener("visibilitychange", () => poll());
route();
setInterval(() => {
  poll();
  showLink();
}, POLL_MS);
