// The panels beside the record section, which the server writes, with the map and the verdict on each pick's data.

import { patch } from "./patching.js";
import { ask, told } from "./posting.js";

const byId = (id) => document.getElementById(id);
const faultKey = (pick) => `${pick.station} ${pick.time}`;

export class Panels {
  #map = null;
  #faults = {};
  // Set when new data has come, which may change a verdict.
  areFaultsOld = false;
  // Set while another event's panels come, when a field that goes reports what was typed in it.
  isReplacing = false;

  constructor(session) {
    this.session = session;
  }

  show(isNew) {
    const field = isNew && document.querySelector("#solution [data-set]:focus")?.dataset.set;
    this.isReplacing = isNew;
    for (const [name, html] of Object.entries(this.session.state.panels)) {
      if (isNew) byId(name).innerHTML = html;
      else patch(byId(name), html);
    }
    this.isReplacing = false;
    // Someone who was about to type must not find their keys taken for commands.
    if (field) document.querySelector(`#solution [data-set=${field}]`).focus();
    if (isNew) this.#faults = {};
    this.#showFaults();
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
