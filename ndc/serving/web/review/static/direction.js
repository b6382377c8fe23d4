// The f-k panel: the map of power over slowness, with its peak and the waves that are due.

import { clock } from "./drawing.js";
import { ROOT, ask, sentence, told } from "./posting.js";
import { slownessVector } from "./section.js";

const SHADES = [
  [13, 22, 60],
  [40, 80, 140],
  [35, 150, 140],
  [150, 205, 80],
  [255, 240, 90],
];
const CIRCLES_KM_S = [0.34, 3, 4.5, 8, 15];

function shade(level) {
  const place = (level / 255) ** 2 * (SHADES.length - 1);
  const [low, high] = [SHADES[Math.floor(place)], SHADES[Math.ceil(place)]];
  return [...low.map((part, n) => part + (place % 1) * (high[n] - part)), 255];
}

const COLOURS = Array.from({ length: 256 }, (_, level) => shade(level));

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
    const facts = {
      "Back-azimuth": `${found.backazimuth_deg.toFixed(1)} ± ${found.backazimuth_error_deg.toFixed(1)}°`,
      "Slowness, s/km": `${found.slowness_s_km.toFixed(3)} ± ${found.slowness_error_s_km.toFixed(3)}`,
      Velocity: found.slowness_s_km ? `${(1 / found.slowness_s_km).toPrecision(3)} km/s` : "from below",
      "Relative power": `${found.relative_power.toFixed(2)}, ${found.sites} sites`,
      Band: `${found.band_hz.map((each) => Number(each.toPrecision(3))).join(" to ")} Hz`,
    };
    const make = (tag, textContent) => Object.assign(document.createElement(tag), { textContent });
    this.element
      .querySelector("dl")
      .replaceChildren(...Object.entries(facts).flatMap(([name, text]) => [make("dt", name), make("dd", text)]));

    const [context, size, points] = [this.canvas.getContext("2d"), this.canvas.width, found.power.length];
    const map = new OffscreenCanvas(points, points);
    const pixels = new Uint8ClampedArray(4 * points * points);
    found.power.flat().forEach((level, n) => pixels.set(COLOURS[level], 4 * n));
    map.getContext("2d").putImageData(new ImageData(pixels, points), 0, 0);
    context.drawImage(map, 0, 0, size, size);
    const scale = size / 2 / found.reach_s_km;
    const at = ([east, north]) => [
      size / 2 + (east - found.centre_s_km[0]) * scale,
      size / 2 - (north - found.centre_s_km[1]) * scale,
    ];
    const circle = (centre, radius) => {
      context.beginPath();
      context.arc(...centre, radius, 0, 2 * Math.PI);
      context.stroke();
    };
    Object.assign(context, {
      strokeStyle: "#fff6",
      fillStyle: "#fff",
      lineWidth: 1.5,
      font: "20px system-ui, sans-serif",
      textAlign: "center",
    });
    for (const speed of CIRCLES_KM_S.filter((each) => scale / each > 40)) {
      circle(at([0, 0]), scale / speed);
      context.fillText(`${speed} km/s`, ...at([0, -1 / speed]));
    }
    context.fillText("N", size / 2, 22);
    context.strokeStyle = "#fff";
    const due = [row.predicted[0], row.predicted.find((each) => /^S[gbn]?$/.test(each.phase))];
    for (const { phase, slowness_s_km } of due.filter(Boolean)) {
      const [x, y] = at(slownessVector({ slowness_s_km, backazimuth_deg: row.backazimuth_deg }));
      circle([x, y], 4);
      context.fillText(phase, x + 22, y - 10);
    }
    const [x, y] = at(slownessVector(found));
    Object.assign(context, { strokeStyle: "#d0202a", lineWidth: 3 });
    context.stroke(new Path2D(`M${x - 22} ${y}h14m16 0h14M${x} ${y - 22}v14m0 16v14`));
  }
}
