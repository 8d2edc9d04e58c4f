// The lab's controls, and its table of methods.

import { askAction, done, toast } from "./actions.js";
import { post } from "./api.js";
import { $, badge, html, setText, show, table } from "./dom.js";
import { duration, sentence, significant } from "./format.js";
import { lookInside } from "./inside.js";

let password; // the lab's own, kept until the page is closed: it guards only a simulation
let kind, sunIsOn;

async function act(setup, body) {
  if (setup.actions === "password" && !password) {
    password = await askAction(setup, { title: "Unlock the lab", verb: "Unlock", path: "page/lab", body, withNote: false,
      effect: "The terminal that runs the lab shows its password." });
    return;
  }
  try {
    done(await post("page/lab", body, password));
  } catch (error) {
    if (error.status === 401) password = undefined;
    toast(sentence(error.message));
    $("lab-bank").value = setup.lab.bank;
  }
}

const part = (title, ...children) => html("div", null, html("h3", null, title), children);
const button = (text, onclick, more) => html("button", { type: "button", onclick, ...more }, text);

const noiseText = (snrDb) => `${significant(100 * 10 ** (-snrDb / 20), 2)} % of each channel's rating`;

// The slider runs from quiet to noisy, so it holds the signal-to-noise ratio with its sign turned.
function noiseSlider(setup) {
  const [noisiest, quietest] = setup.lab.snr_range_db;
  return html("input", {
    id: "noise", type: "range", min: -quietest, max: -noisiest, step: 2, "aria-label": "Noise",
    oninput: (input) => setText($("snr"), noiseText(-input.target.value)),
    onchange: (change) => act(setup, { do: "noise", snr_db: -change.target.value }),
  });
}

function kindButtons(kinds) {
  const choose = (name) => (click) => {
    kind = name;
    for (const each of click.target.parentElement.children) each.ariaPressed = String(each === click.target);
  };
  return html("div", { class: "segments" }, Object.entries(kinds).map(([name, title]) =>
    button(title, choose(name), { "aria-pressed": String(name === kind) })));
}

/** Returns what failing and repairing a location do; null when this is a real relay. */
export function buildLab(setup) {
  const { lab } = setup;
  $("lab").hidden = $("methods-card").hidden = !lab;
  if (!lab) return null;
  kind = "element";
  const fold = (click) => { click.target.ariaExpanded = String($("lab").classList.toggle("unfolded")); };
  $("lab").replaceChildren(
    html("h2", null, "Lab", button("Controls", fold, { id: "fold", "aria-expanded": String($("lab").matches(".unfolded")) })),
    html("div", { class: "controls" },
      part("Bank", html("div", { class: "stack" },
        html("select", { id: "lab-bank", "aria-label": "Bank",
          onchange: (change) => act(setup, { do: "start", name: change.target.value }) },
        lab.banks.map((name) => html("option", { value: name, selected: name === lab.bank }, name))),
        button("Start again, healthy", () => act(setup, { do: "start", name: lab.bank })))),
      part("A click on the bank fails", kindButtons(lab.kinds),
        html("p", { class: "hint" }, "Failures in different places can cancel. Watch the point.")),
      part("Disturb the system", html("div", { class: "pad" }, Object.entries(lab.disturbances).map(([name, title]) =>
        button(title, () => act(setup, { do: "disturb", name }), { "data-disturbance": name })))),
      part("Noise", noiseSlider(setup), html("p", { class: "hint", id: "snr" })),
      part("Weather", html("div", { class: "stack" },
        button("Sun on one rack", () => act(setup, { do: "sun", on: !sunIsOn }), { id: "sun" })),
      html("p", { class: "hint" }, "It moves the point slowly, yet nothing has failed.")),
      part("Exercises", html("ol", null, Object.entries(lab.exercises).map(([name, title]) =>
        html("li", null, html("a", { href: `page/exercises/${name}`, target: "_blank" }, sentence(title))))))));
  const at = (what) => (name) => {
    lookInside(name);
    act(setup, { do: what, name, kind });
  };
  return { onFail: at("fail"), onRepair: at("repair") };
}

export function showLab(state) {
  if (!state) return;
  sunIsOn = state.sun;
  $("sun").ariaPressed = String(state.sun);
  for (const each of $("lab").querySelectorAll("[data-disturbance]")) {
    each.ariaPressed = String(state.disturbances.includes(each.dataset.disturbance));
  }
  if ($("noise").dataset.set !== String(state.snr_db)) {
    $("noise").dataset.set = state.snr_db;
    $("noise").value = -state.snr_db;
    setText($("snr"), noiseText(state.snr_db));
  }
  show($("methods"), [state.truth, state.methods], () => table(["Method", "Says", "Verdict", "Delay"], [
    [html("b", null, "What really failed"), html("b", null, state.truth), "", ""],
    ...state.methods.map((row) => [
      [row.name, html("small", null, row.kind)], row.says, badge(row.level, row.verdict), duration(row.delay_s)]),
  ], "methods"));
}
