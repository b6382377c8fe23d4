// The beam power panel: a map over slowness for each second, which can be played, and power against time and slowness.

import { clock } from "./drawing.js";
import { ROOT, ask, sentence, told } from "./posting.js";
import { bandWords, directionFacts, drawSlownessMap, listFacts, shaded } from "./slowness_map.js";

const BEFORE_S = 10;
const AFTER_S = 30;
const FRAME_MS = 400;

const bytesOf = (text) => Uint8Array.from(atob(text), (each) => each.charCodeAt(0));

export class BeamPowerPanel {
  #found = null;
  #asked = 0;
  #timer = null;

  constructor(element, section) {
    const [map, chart] = element.querySelectorAll("canvas");
    Object.assign(this, { element, section, map, chart, slider: element.querySelector("input") });
    this.slider.addEventListener("input", () => this.#goTo(this.slider.valueAsNumber));
    this.slider.addEventListener("pointerup", () => section.element.focus({ preventScroll: true }));
    chart.addEventListener("click", ({ offsetX }) =>
      this.#goTo(Math.floor((offsetX / chart.clientWidth) * this.#found.peaks.length)),
    );
  }

  close() {
    this.#asked++;
    this.#stop();
    this.element.hidden = true;
    this.#found = this.window = null;
  }

  again() {
    if (this.window) this.#ask(this.row, this.window.start, this.window.end);
  }

  // Draws the waves that are due by the event's latest origin, and asks again if new data may mend a refusal.
  follow(hasNewData) {
    this.row = this.section.rows.find((each) => each.name === this.row?.name) ?? this.row;
    if (hasNewData && this.window && !this.#found) this.again();
    else if (this.#found) this.#draw();
  }

  async analyse(...asked) {
    const answered = this.#ask(...asked);
    this.element.scrollIntoView({ block: "nearest" });
    await answered;
    this.element.scrollIntoView({ block: "nearest" });
  }

  async #ask(row, start, end) {
    const [{ section, element }, asked] = [this, ++this.#asked];
    Object.assign(this, { row, window: { start, end } });
    const span = [start - BEFORE_S, Math.max(end, start + AFTER_S)];
    this.request = { time: section.state.time, band: section.band, row: section.requestFor(row, ...span) };
    this.#stop();
    this.#found = null;
    element.querySelector("h2").textContent = `Beam power at ${row.name}, ${clock(start, 1)}`;
    this.#say("Working it out…", "note");
    element.hidden = false;
    element.dataset.ready = "false";
    const answer = await ask(`${ROOT}/beam-power.json`, this.request).then(told, () => ({
      error: "the server does not answer",
    }));
    if (asked !== this.#asked) return;
    if (!answer.error) {
      this.#found = { ...answer, maps: bytesOf(answer.maps), by_slowness: bytesOf(answer.by_slowness) };
      Object.assign(this.slider, { max: answer.peaks.length - 1, value: BEFORE_S + 1 });
      this.#draw();
    }
    this.#say(answer.error ? sentence(answer.error) : answer.cautions.join(" "), "caution");
    element.dataset.ready = "true";
  }

  #say(textContent, className) {
    this.element.querySelector(".result").hidden = !this.#found;
    Object.assign(this.element.querySelector("p[role=status]"), { textContent, className });
  }

  play() {
    if (this.#timer || !this.#found) return this.#stop();
    this.element.querySelector("[data-command=playBeamPower]").textContent = "Pause";
    this.#timer = setInterval(() => {
      this.slider.value = (this.slider.valueAsNumber + 1) % this.#found.peaks.length;
      this.#draw();
    }, FRAME_MS);
  }

  #stop() {
    clearInterval(this.#timer);
    this.#timer = null;
    this.element.querySelector("[data-command=playBeamPower]").textContent = "Play";
  }

  #goTo(second) {
    this.#stop();
    this.slider.value = second;
    this.#draw();
  }

  async save(form) {
    const name = `${this.row.name}-beam-power.${form}`;
    const response = await ask(`${ROOT}/beam-power.${form}`, this.request).catch(() => null);
    if (!response?.ok) return this.#say("The picture could not be made. Try again.", "caution");
    const href = URL.createObjectURL(await response.blob());
    Object.assign(document.createElement("a"), { href, download: name }).click();
    URL.revokeObjectURL(href);
  }

  #draw() {
    const [found, second] = [this.#found, this.slider.valueAsNumber];
    const [peak, size] = [found.peaks[second], found.maps.length / found.peaks.length];
    const levels = found.maps.subarray(second * size, (second + 1) * size);
    drawSlownessMap(this.map, levels, found, this.row, peak.above_noise && peak);
    listFacts(this.element.querySelector("dl"), {
      Time: peak.time.slice(11, 21),
      "Over the noise": `${peak.power_db.toFixed(1)} dB`,
      ...(peak.above_noise ? directionFacts(peak) : { Direction: "none: not above the noise" }),
      ...(peak.above_noise && peak.doubt && { "In doubt": peak.doubt }),
      [`${found.sites} sites`]: bandWords(found.band_hz),
    });
    this.#drawChart(second);
  }

  #drawChart(second) {
    const { peaks, by_slowness, reach_s_km } = this.#found;
    const [context, { width, height }] = [this.chart.getContext("2d"), this.chart];
    const x = (number) => ((number + 0.5) / peaks.length) * width;
    const y = (slowness_s_km) => height * (1 - slowness_s_km / reach_s_km);
    context.drawImage(shaded(by_slowness, peaks.length), 0, 0, width, height);
    Object.assign(context, { strokeStyle: "#d0202a", fillStyle: "#d0202a", lineWidth: 2 });
    peaks.forEach((peak, number) => {
      if (!peak.above_noise) return;
      context.beginPath();
      context.arc(x(number), y(peak.slowness_s_km), 4, 0, 2 * Math.PI);
      context[peak.doubt ? "stroke" : "fill"]();
    });
    Object.assign(context, { strokeStyle: "#fff", fillStyle: "#fff", font: "20px system-ui", textAlign: "left" });
    context.stroke(new Path2D(`M${x(second)} 0V${height}`));
    const step = [0.02, 0.05, 0.1, 0.2, 1].find((each) => reach_s_km / each < 5.5) ?? 5;
    for (let slowness = step; y(slowness) > 14; slowness += step)
      context.fillText(`– ${Number(slowness.toFixed(2))} s/km`, 0, y(slowness) + 6);
    const tick = peaks.length > 90 ? 60 : 10;
    context.textAlign = "center";
    for (let number = BEFORE_S; number < peaks.length - 2; number += tick)
      context.fillText(`${number - BEFORE_S} s`, x(number), height - 6);
  }
}
