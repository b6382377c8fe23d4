// Drawing power over slowness, for the f-k and beam power panels.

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

// An image of levels from 0 to 255, which are given row by row.
export function shaded(levels, width) {
  const image = new OffscreenCanvas(width, levels.length / width);
  const pixels = new Uint8ClampedArray(4 * levels.length);
  levels.forEach((level, n) => pixels.set(COLOURS[level], 4 * n));
  image.getContext("2d").putImageData(new ImageData(pixels, width), 0, 0);
  return image;
}

// Draws a square map with rings of velocity, the waves that are due at a row, and a cross at the peak, if any.
export function drawSlownessMap(canvas, levels, { centre_s_km = [0, 0], reach_s_km }, row, peak) {
  const [context, size] = [canvas.getContext("2d"), canvas.width];
  context.drawImage(shaded(levels, Math.sqrt(levels.length)), 0, 0, size, size);
  const scale = size / 2 / reach_s_km;
  const at = ([east, north]) => [
    size / 2 + (east - centre_s_km[0]) * scale,
    size / 2 - (north - centre_s_km[1]) * scale,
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
  if (!peak) return;
  const [x, y] = at(slownessVector(peak));
  Object.assign(context, { strokeStyle: "#d0202a", lineWidth: 3 });
  context.stroke(new Path2D(`M${x - 22} ${y}h14m16 0h14M${x} ${y - 22}v14m0 16v14`));
}

export const directionFacts = (wave) => ({
  "Back-azimuth": `${wave.backazimuth_deg.toFixed(1)} ± ${wave.backazimuth_error_deg.toFixed(1)}°`,
  "Slowness, s/km": `${wave.slowness_s_km.toFixed(3)} ± ${wave.slowness_error_s_km.toFixed(3)}`,
});

export const bandWords = (band_hz) => `${band_hz.map((each) => Number(each.toPrecision(3))).join(" to ")} Hz`;

export function listFacts(list, facts) {
  const make = (tag, textContent) => Object.assign(document.createElement(tag), { textContent });
  list.replaceChildren(...Object.entries(facts).flatMap(([name, text]) => [make("dt", name), make("dd", text)]));
}
