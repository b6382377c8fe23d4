// The panels beside the record section, which the server writes, with the map and the verdict on each pick's data.

import { ask, told } from "./posting.js";

const byId = (id) => document.getElementById(id);
const pickOf = (element) => element.closest("tr").dataset.pick;
const faultKey = (pick) => `${pick.station} ${pick.time}`;

export class Panels {
  #texts = {};
  #version = null;
  #map = null;
  #faults = {};
  // Set when new data has come, which may change a verdict.
  areFaultsOld = false;

  constructor(session) {
    this.session = session;
  }

  show(isNew) {
    const { version, panels } = this.session.state;
    const ticked = isNew ? [] : [...document.querySelectorAll(".ticked:checked")].map(pickOf);
    for (const [name, text] of Object.entries(panels)) {
      const isInHand = version === this.#version && byId(name).matches(":has(input:focus, select:focus)");
      if (text !== this.#texts[name] && !isInHand) byId(name).innerHTML = this.#texts[name] = text;
    }
    for (const box of document.querySelectorAll(".ticked")) box.checked = ticked.includes(pickOf(box));
    this.#version = version;
    if (isNew) this.#faults = {};
    this.#showFaults();
  }

  // Takes back whatever was typed into a panel.
  reset(name) {
    this.#texts[name] = this.#version = null;
    this.show(false);
  }

  async loadMap() {
    const { map } = this.session.state;
    if (map === this.#map) return;
    byId("map").classList.add("stale");
    const response = await ask(this.session.address("map"));
    const text = await response.text();
    if (!response.ok || map !== this.session.state.map) return;
    byId("map").innerHTML = text;
    byId("map").classList.remove("stale");
    this.#map = map;
  }

  async loadFaults() {
    const { version, picks } = this.session.state;
    if (!this.areFaultsOld && picks.every((pick) => faultKey(pick) in this.#faults)) return;
    const answer = await told(await ask(this.session.address("faults")));
    if (answer.version !== version) return;
    this.areFaultsOld = false;
    for (const pick of picks) this.#faults[faultKey(pick)] = answer.faults[pick.id];
    this.#showFaults();
  }

  #showFaults() {
    for (const pick of this.session.state.picks) {
      const cell = document.querySelector(`[data-pick="${pick.id}"] .data`);
      if (!cell) continue;
      const faults = this.#faults[faultKey(pick)];
      const isMild = faults?.every((each) => /^(unsigned|no waveforms|clock unconfirmed)/.test(each));
      cell.title = cell.textContent = !faults ? "…" : faults.join(", ") || "✓ authentic";
      cell.className = `data ${!faults?.length ? (faults ? "good" : "") : isMild ? "note" : "caution"}`;
    }
  }
}
