// Asks before anything that changes the relay, and says what came of it.

import { post } from "./api.js";
import { $, setText } from "./dom.js";
import { sentence } from "./format.js";

const TOAST_MS = 3500, TOAST_MS_PER_LETTER = 70;
let toastTimer;

export function toast(text) {
  setText($("toast"), text);
  clearTimeout(toastTimer);
  toastTimer = setTimeout(() => setText($("toast"), ""), Math.max(TOAST_MS, TOAST_MS_PER_LETTER * text.length));
}

export function done(answer) {
  toast(sentence(answer.message));
  dispatchEvent(new Event("acted"));
}

/** Resolves with the password that worked. A relay's password is asked for each time and never stored. */
export function askAction(setup, { title, effect, verb, path, body, withNote = true }) {
  setText($("action-title"), title);
  setText($("action-effect"), effect);
  setText($("confirm"), verb);
  setText($("action-error"), "");
  $("note-field").hidden = !withNote;
  $("password-field").hidden = setup.actions !== "password";
  $("password").required = setup.actions === "password";
  $("action").onclose = () => $("action-form").reset();
  $("action").showModal();
  return new Promise((resolve) => {
    $("action-form").onsubmit = async (submit) => {
      submit.preventDefault();
      const password = $("password").value;
      $("confirm").disabled = true;
      try {
        done(await post(path, withNote ? { ...body, note: $("note").value } : body, password));
        $("action").close();
        resolve(password);
      } catch (error) {
        setText($("action-error"), sentence(error.message));
      } finally {
        $("confirm").disabled = false;
      }
    };
  });
}
