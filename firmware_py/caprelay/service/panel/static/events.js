// The lists of events, and the record that each one opens.

import { get, throttled } from "./api.js";
import { Charts } from "./charts.js";
import { $, html, icon, setText } from "./dom.js";
import { duration, moment, sentence } from "./format.js";
import { showRecord } from "./viewer/viewer.js";

const PAGE = 100;
const LATEST = 4;
const RECORD_TRIES = 8; // a record is written a moment after its event
const LEVELS = {
  element_failure: "alarm", fuse_blown: "alarm", unexplained_step: "alarm", alarm: "alarm", trip: "trip",
  failure_confirmed: "alarm", cleared: "ok", repaired: "ok",
};
const LOCATED = ["element_failure", "fuse_blown"];

const reportKey = (event) =>
  [event.bank, event.phase, event.section, event.position, event.part, event.of ?? event.type, event.onset_s].join();

/** One item for each outcome: a follow-up joins the report that it closes, whose record it keeps. */
function outcomes(events) {
  const items = [], open = new Map();
  for (const event of events) {
    const key = reportKey(event), at = event.of ? open.get(key) : undefined;
    if (at === undefined) {
      if (LOCATED.includes(event.type)) open.set(key, items.length);
      items.push(event);
      continue;
    }
    open.delete(key);
    items[at] = { ...items[at], ...(event.type === "failure_withdrawn" ? { type: event.type, text: event.text } : { confirmed: true }) };
  }
  return items;
}

const boxes = [html("div"), html("div")];
$("record-charts").append(...boxes);
const [unbalanceCharts, viewerBox] = [new Charts(boxes[0]), boxes[1]];
let opened;

const delay = (event) => event.reported_s > event.onset_s && duration(event.reported_s - event.onset_s);

function facts(event) {
  const rows = {
    Zone: event.bank, "Onset, UTC": moment(event) + (event.onset_unseen ? " or later" : ""),
    "Reported after": delay(event),
    Clock: event.clock_synchronised ? "synchronised" : "not synchronised", Id: event.id,
    Record: event.record && html("a", { href: `api/records/${encodeURIComponent(event.record)}.zip`, download: true },
      "Download COMTRADE"),
  };
  return html("dl", null, Object.entries(rows).filter(([, value]) => value)
    .map(([name, value]) => html("div", null, html("dt", null, name), html("dd", null, value))));
}

async function open(event) {
  const mine = opened = Symbol();
  setText($("record-title"), sentence(event.text));
  $("record-facts").replaceChildren(facts(event));
  unbalanceCharts.clear();
  viewerBox.replaceChildren();
  setText($("record-note"), event.record ? "Opening the record…" : "No waveforms were recorded for this event.");
  $("record").showModal();
  for (let left = event.record ? RECORD_TRIES : 0; left > 0 && opened === mine && $("record").open; left--) {
    try {
      const { unbalance, viewer, span_s, marks } = await get("page/record", { before: event.sequence + 1 }, 60000);
      if (opened !== mine) return;
      if (unbalance) unbalanceCharts.show(unbalance, { marks });
      await showRecord(viewerBox, viewer.setup, (number) => viewer.tiles[number], span_s);
      setText($("record-note"), "Times count from the onset.");
      return;
    } catch (error) {
      if (opened === mine) setText($("record-note"), error.message);
      await new Promise((resolve) => setTimeout(resolve, 700));
    }
  }
}

export class EventLists {
  #events = null; // oldest first
  #room = PAGE;
  #wanted; // the journal's last sequence number
  #fetched;

  constructor(setup) {
    this.manyZones = setup.zones.length > 1;
    $("older").onclick = throttled(0, async () => {
      const older = await get("page/events", { before: this.#events[0].sequence, limit: PAGE });
      this.#room += PAGE;
      this.#show([...older, ...this.#events]);
    });
  }

  #refresh = throttled(0, async () => {
    const wanted = this.#wanted;
    const newest = await get("page/events", { limit: PAGE });
    this.#fetched = wanted;
    if (this.#events && newest.at(-1)?.id === this.#events.at(-1)?.id) return;
    const joinsAt = this.#events?.findIndex((event) => event.id === newest[0]?.id) ?? -1;
    this.#show(joinsAt > 0 ? [...this.#events.slice(0, joinsAt), ...newest] : newest);
  });

  follow(lastSequence) {
    this.#wanted = lastSequence;
    if (lastSequence !== this.#fetched) this.#refresh();
  }

  #item(event) {
    const minute = (time) => time.slice(0, 16).replace("T", " ");
    const found = event.after ? `happened between ${minute(event.after)} and ${minute(event.before)}`
      : event.onset_unseen ? "or later, while unwatched"
      : LOCATED.includes(event.type) && delay(event) && `found in ${delay(event)}`;
    const when = [moment(event), found, event.confirmed && "confirmed", this.manyZones && event.bank].filter(Boolean).join(" · ");
    const level = LEVELS[event.type] ?? "note";
    return html("li", { class: level }, html("button", { type: "button", onclick: () => open(event) }, icon(level),
      html("span", { class: "what" }, sentence(event.text), html("small", null, when)),
      event.record && html("span", { class: "open" }, icon("wave"), html("span", { class: "roomy" }, "Record"))));
  }

  #show(events) {
    this.#events = events.slice(-this.#room);
    const list = (shown) => (shown.length ? html("ul", { class: "events" }, shown.map((event) => this.#item(event)).reverse())
      : html("p", { class: "hint" }, "Nothing has happened yet."));
    const items = outcomes(this.#events);
    $("events").replaceChildren(list(items));
    $("latest").replaceChildren(list(items.slice(-LATEST)));
    $("older").hidden = this.#events.length < PAGE || this.#events[0].sequence === 1;
  }
}
