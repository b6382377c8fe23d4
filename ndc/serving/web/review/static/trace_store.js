// The traces of the rows in view. Each is fetched with a margin, so that panning and zooming draw at once.

import { ROOT, ask, sentence, told } from "./posting.js";

const MARGIN = 0.5;
const COARSEST = 1.5;
const MOST_KEPT = 400;
const RETRY_AFTER_MS = 3000;

function unpacked(buffer) {
  const length = new DataView(buffer).getUint32(0, true);
  const rows = JSON.parse(new TextDecoder().decode(new Uint8Array(buffer, 4, length)));
  const values = new Float32Array(buffer, 4 + length);
  for (const trace of rows.flat()) trace.values = values.subarray(trace.offset, trace.offset + trace.count);
  return rows;
}

export class TraceStore {
  #held = new Map();
  #isFetching = false;
  #age = 0;

  constructor(changed) {
    this.changed = changed;
    this.error = "";
  }

  clear() {
    this.#held.clear();
    this.#age++;
  }

  // What is held stays in view while it is fetched again.
  renew() {
    this.#age++;
  }

  // A row's traces, and whether they were made with the settings that are asked for.
  get(row, shared) {
    const held = this.#held.get(row.station);
    return held && { traces: held.traces, isCurrent: held.settings === settingsOf(row, shared) };
  }

  #serves(row, shared) {
    const held = this.#held.get(row.station);
    if (!held || held.age !== this.#age || held.settings !== settingsOf(row, shared)) return false;
    const pixel_s = (row.end - row.start) / shared.columns;
    const isFine = held.traces.every((each) => !each.is_thinned || 2 * each.step_s <= COARSEST * pixel_s);
    return isFine && held.start <= row.start && row.end <= held.end;
  }

  // Fetches what some rows lack, and tells whether they lack nothing.
  want(rows, shared) {
    const lacking = rows.filter((row) => !this.#serves(row, shared));
    if (lacking.length && !this.#isFetching) this.#fetch(lacking, shared);
    return !lacking.length;
  }

  async #fetch(lacking, shared) {
    const age = this.#age;
    const rows = lacking.map((row) => {
      const margin_s = MARGIN * (row.end - row.start);
      return { ...row, start: row.start - margin_s, end: row.end + margin_s };
    });
    this.#isFetching = true;
    try {
      const columns = Math.round(shared.columns * (1 + 2 * MARGIN));
      const response = await ask(`${ROOT}/traces`, { ...shared, columns, rows });
      if (!response.ok) throw new Error((await told(response)).error);
      unpacked(await response.arrayBuffer()).forEach((traces, index) => {
        const { station, start, end } = rows[index];
        this.#held.delete(station);
        this.#held.set(station, { traces, start, end, age, settings: settingsOf(rows[index], shared) });
      });
      for (const name of [...this.#held.keys()].slice(0, -MOST_KEPT)) this.#held.delete(name);
      this.error = "";
    } catch (error) {
      this.error = sentence(error instanceof TypeError ? "the server does not answer" : error.message);
      this.changed();
      await new Promise((resolve) => setTimeout(resolve, RETRY_AFTER_MS));
    }
    this.#isFetching = false;
    this.changed();
  }
}

function settingsOf(row, { band, components }) {
  const turned = components === "ZRT" && row.backazimuth_deg?.toFixed(1);
  return JSON.stringify([band, components, turned, row.slowness_s_km, row.latitude_deg, row.longitude_deg]);
}
