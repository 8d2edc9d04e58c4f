// Starts the viewer on the record that its own file holds.

import { showRecord } from "./viewer.js";

const packed = document.getElementsByClassName("tile");
showRecord(document.querySelector("main"), JSON.parse(document.getElementById("setup").textContent),
  (number) => packed[number].textContent);
