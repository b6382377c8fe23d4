// The f-k panel: the map of power over slowness, with its peak and the waves that are due.

import { clock } from "./drawing.js";
import { ROOT, ask, sentence, told } from "./posting.js";
import { bandWords, directionFacts, drawSlownessMap, listFacts } from "./slowness_map.js";

export class DirectionPanel {
  found = null;
  #asked = 0;

  constructor(element, section) {
    Object.assign(this, { element, section, canvas: element.querySelector("canvas") });
    this.canvas.addEventListener("click", ({ offsetX, offsetY }) => {
      if (!this.found) return;
      const { centre_s_km: centre, reach_s_km: reach } = this.found;
      const [right, down] = [offsetX, offsetY].map((at) => (2 * at) / this.canvas.clientWidth - 1);
      this.analyse(this.row, this.window.start, this.window.end, [centre[0] + right * reach, centre[1] - down * reach]);
    });
  }

  close() {
    this.#asked++;
    this.element.hidden = true;
    this.found = this.window = this.section.window = null;
    this.section.redraw();
  }

  again() {
    if (this.window) this.analyse(this.row, this.window.start, this.window.end);
  }

  analyse(...asked) {
    this.settled = this.#analyse(...asked);
  }

  async #analyse(row, start, end, near_s_km = null) {
    const [{ section, element }, asked] = [this, ++this.#asked];
    Object.assign(this, { row, found: null, window: (section.window = { station: row.name, start, end }) });
    section.redraw();
    element.dataset.ready = "false";
    const body = { time: section.state.time, band: section.band, row: section.requestFor(row, start, end), near_s_km };
    const answer = await ask(`${ROOT}/direction`, body).then(told, () => ({ error: "the server does not answer" }));
    if (asked !== this.#asked) return;
    this.found = answer.error ? null : answer;
    element.querySelector("h2").textContent = `f-k at ${row.name}, ${clock(start, 1)} + ${(end - start).toFixed(1)} s`;
    element.querySelector(".beside").hidden = !this.found;
    element.querySelector(".caution").textContent = answer.error ? sentence(answer.error) : answer.cautions.join(" ");
    if (this.found) this.#show(answer, row);
    element.hidden = false;
    element.parentElement.scrollTop = 0;
    element.dataset.ready = "true";
  }

  #show(found, row) {
    listFacts(this.element.querySelector("dl"), {
      ...directionFacts(found),
      Velocity: found.slowness_s_km ? `${(1 / found.slowness_s_km).toPrecision(3)} km/s` : "from below",
      "Relative power": `${found.relative_power.toFixed(2)}, ${found.sites} sites`,
      Band: bandWords(found.band_hz),
    });
    drawSlownessMap(this.canvas, found.power.flat(), found, row, found);
  }
}
