// Draws what scope has worked out. Every line is thick, and every curve has a pattern of its own.

const BAD = "#b00000";
const CURVES = [
  ["#000", []],
  ["#0033cc", [12, 5]],
  ["#a04000", [3, 4]],
];
const SHADES = [
  [255, 255, 255],
  [255, 220, 70],
  [230, 80, 0],
  [110, 0, 90],
  [0, 0, 0],
];
const TICKS_S = [0.5, 1, 2, 5, 10, 15, 30, 60, 120, 300, 600, 900];

/** Draw a plot on the whole of a canvas. `heading` names the span and the filter. */
export function draw(canvas, plot, heading) {
  const { clientWidth: width, clientHeight: height } = canvas;
  canvas.width = Math.round(width * devicePixelRatio);
  canvas.height = Math.round(height * devicePixelRatio);
  const pen = canvas.getContext("2d");
  const em = Math.round(0.9 * parseFloat(getComputedStyle(canvas).fontSize));
  pen.scale(devicePixelRatio, devicePixelRatio);
  pen.font = `bold ${em}px system-ui, sans-serif`;
  pen.textBaseline = "middle";
  pen.lineJoin = "round";
  const sheet = { pen, width, height, em };
  if (plot.kind === "spectrum") drawSpectrum(sheet, plot);
  else if (plot.rows) drawRows(sheet, plot, heading);
}

/** Write on a ground of its own, so that no trace runs through the words. Returns their width. */
function write({ pen, em }, text, x, y, align = "left", colour = "#000", ground = "#fff") {
  const width = pen.measureText(text).width + 6;
  const left = x - { left: 0, center: width / 2, right: width }[align];
  pen.fillStyle = ground;
  pen.fillRect(left, y - 0.55 * em, width, 1.1 * em);
  pen.fillStyle = colour;
  pen.fillText(text, left + 3, y + 1);
  return width;
}

function stroke(pen, points, colour, thickness, dashes = []) {
  pen.beginPath();
  for (const [x, y] of points) pen.lineTo(x, y);
  Object.assign(pen, { strokeStyle: colour, lineWidth: thickness });
  pen.setLineDash(dashes);
  pen.stroke();
}

const across = (pen, left, right, y, colour, thickness) => stroke(pen, [[left, y], [right, y]], colour, thickness); // prettier-ignore
const down = (pen, x, top, bottom, colour, thickness) => stroke(pen, [[x, top], [x, bottom]], colour, thickness); // prettier-ignore

function drawRows(sheet, plot, heading) {
  const { pen, width, height, em } = sheet;
  const line = 1.25 * em;
  const rowHeight = (height - 2 * line) / plot.rows.length;
  const shading = plot.kind === "spectrogram" && shadingRange(plot.rows);
  drawTimeAxis(sheet, plot, line, height - line);
  write(sheet, heading, 0, line / 2);
  if (shading) drawKey(sheet, shading, line);
  plot.rows.forEach((row, number) => {
    const top = line + number * rowHeight;
    // A trace's label has a strip of its own, lest it hide a spike.
    const box = { top: top + line, height: rowHeight - line, column: width / plot.columns };
    if (shading) drawSpectrogram(sheet, row, { ...box, top, height: rowHeight }, shading);
    for (const [first, stop] of row.gaps) drawGap(sheet, first * box.column, (stop - first) * box.column, box);
    if (!shading) drawTrace(sheet, row, box);
    across(pen, 0, width, top, "#000", 1.5);
    const y = top + line / 2 + 1;
    let x = write(sheet, row.name, 0, y, "left", "#fff", "#000");
    if (row.warning) x += write(sheet, row.warning, x, y, "left", "#fff", BAD);
    if (row.label) write(sheet, row.label, x, y);
  });
}

function drawTimeAxis(sheet, plot, top, bottom) {
  const { pen, width, em } = sheet;
  const spanMs = plot.end_ms - plot.start_ms;
  const stepMs = 1000 * (TICKS_S.find((each) => (1000 * each * width) / spanMs > 6.5 * em) ?? 1800);
  across(pen, 0, width, bottom, "#000", 1.5);
  for (let ms = Math.ceil(plot.start_ms / stepMs) * stepMs; ms < plot.end_ms; ms += stepMs) {
    const x = ((ms - plot.start_ms) / spanMs) * width;
    const text = new Date(ms).toISOString().slice(11, stepMs < 1000 ? 21 : 19);
    const half = pen.measureText(text).width / 2;
    down(pen, x, top, bottom + 3, "#999", 1);
    if (x > half && x < width - half) write(sheet, text, x, bottom + 0.75 * em, "center");
  }
}

function drawTrace({ pen, em }, row, { top, height, column }) {
  const thickness = em / 6;
  const y = (value) => top + height / 2 - Math.max(-1, Math.min(1, value)) * (height / 2 - thickness);
  pen.fillStyle = "#ffb8b8";
  for (const each of row.clipped) pen.fillRect(each * column - 3, top, column + 6, height);
  pen.fillStyle = "#000";
  row.lows.forEach((low, each) => {
    if (low === null) return;
    const upper = y(row.highs[each]) - thickness / 2;
    pen.fillRect(each * column - 0.5, upper, column + 1, y(low) + thickness / 2 - upper);
  });
}

function drawGap(sheet, left, length, { top, height }) {
  const { pen, em } = sheet;
  const width = Math.max(length, 5);
  pen.save();
  pen.beginPath();
  pen.rect(left, top, width, height);
  pen.clip();
  pen.fillStyle = "#fff";
  pen.fill();
  for (let x = left - height; x < left + width; x += 10) stroke(pen, [[x, top + height], [x + height, top]], BAD, 2); // prettier-ignore
  pen.restore();
  if (width > 3 * em) write(sheet, "gap", left + width / 2, top + height / 2, "center", BAD);
}

function shadingRange(rows) {
  // No digitizer is as quiet as a flat line, which would use up most of the shades.
  const all = rows.flatMap((row) => row.levels_db.flat()).filter((each) => each !== null);
  const levels = Float32Array.from(all, (each) => Math.max(each, -30)).sort();
  if (!levels.length) return [0, 60];
  const high = 10 * Math.ceil(levels.at(-1) / 10);
  return [Math.min(10 * Math.floor(levels[Math.floor(levels.length / 20)] / 10), high - 30), high];
}

function shade(share) {
  const place = Math.max(0, Math.min(0.999, share)) * (SHADES.length - 1);
  const [from, to] = SHADES.slice(Math.floor(place));
  return `rgb(${from.map((each, part) => Math.round(each + (to[part] - each) * (place % 1)))})`;
}

function drawKey(sheet, [low, high], line) {
  const { pen, width, em } = sheet;
  const right = width - write(sheet, `${high} dB of counts²/Hz`, width, line / 2, "right");
  const length = 3.5 * em;
  for (let x = 0; x < length; x++) {
    pen.fillStyle = shade(x / length);
    pen.fillRect(right - length + x, 2, 1.5, line - 5);
  }
  write(sheet, String(low), right - length, line / 2, "right");
}

function drawSpectrogram(sheet, row, { top, height, column }, [low, high]) {
  const { pen, width, em } = sheet;
  // Grey is on no part of the scale, and so tells "not measured" from "quiet".
  pen.fillStyle = "#bbb";
  pen.fillRect(0, top, width, height);
  row.levels_db.forEach((levels, each) => {
    const cell = height / levels.length;
    levels.forEach((level, place) => {
      if (level === null) return;
      pen.fillStyle = shade((level - low) / (high - low));
      pen.fillRect(each * column, top + height - (place + 1) * cell, column + 0.7, cell + 0.7);
    });
  });
  for (const hz of row.levels_db.length ? [0.01, 0.1, 1, 10, 100] : []) {
    const y = top + height * (1 - Math.log(hz / row.low_hz) / Math.log(row.high_hz / row.low_hz));
    if (y < top + 0.5 * em || y > top + height - 0.5 * em) continue;
    across(pen, 3.4 * em, 4.2 * em, y, "#000", 2);
    write(sheet, `${hz} Hz`, 4.2 * em, y);
  }
}

function drawSpectrum(sheet, { curves, models, unit }) {
  const { pen, width, height, em } = sheet;
  const frequencies = curves.flatMap((curve) => curve.hz);
  if (!frequencies.length) return;
  const [lowHz, highHz] = [Math.min(0.1, ...frequencies), Math.max(...frequencies)];
  const seen = (levels) => levels.filter((_, each) => models.hz[each] >= lowHz && models.hz[each] <= highHz);
  const levels = [...curves.flatMap((curve) => curve.db), ...(models ? seen(models.low_db) : [])];
  levels.push(...(models ? seen(models.high_db) : []));
  const [lowDb, highDb] = [10 * Math.floor(Math.min(...levels) / 10) - 5, 10 * Math.ceil(Math.max(...levels) / 10) + 5];
  const [left, right, top, bottom] = [2.9 * em, width - 2, 2.6 * em, height - 1.3 * em];
  const x = (hz) => left + ((right - left) * Math.log(hz / lowHz)) / Math.log(highHz / lowHz);
  const y = (db) => bottom - ((bottom - top) * (db - lowDb)) / (highDb - lowDb);
  const points = (hz, db) => hz.map((each, place) => [x(each), y(db[place])]);

  const stepDb = [10, 20, 50].find((each) => y(0) - y(each) > 1.4 * em) ?? 100;
  pen.save();
  pen.beginPath();
  pen.rect(left, top, right - left, bottom - top);
  pen.clip();
  if (models) {
    const [low, high] = [points(models.hz, models.low_db), points(models.hz, models.high_db)];
    stroke(pen, [...low, ...[...high].reverse()], "#eee", 1);
    pen.fillStyle = "#eee";
    pen.fill();
    for (const model of [low, high]) stroke(pen, model, "#666", 4);
  }
  pen.restore();
  for (let db = stepDb * Math.ceil(lowDb / stepDb); db <= highDb; db += stepDb) {
    across(pen, left, right, y(db), "#aaa", 1);
    write(sheet, String(db), left - 1, y(db), "right");
  }
  for (const hz of [0.001, 0.01, 0.1, 1, 10, 100].filter((each) => each >= lowHz && each <= highHz)) {
    down(pen, x(hz), top, bottom, "#aaa", 1);
    write(sheet, `${hz} Hz`, Math.min(x(hz), right - 2 * em), bottom + 0.75 * em, "center");
  }
  if (models) {
    const place = models.hz.findIndex((each) => each >= Math.min(3, highHz / 3));
    write(sheet, "high model", x(models.hz[place]), y(models.high_db[place]) - 0.9 * em, "right", "#444");
    write(sheet, "low model", x(models.hz[place]), y(models.low_db[place]) - em, "center", "#444", "#eee");
  }
  let keyX = 0;
  curves.forEach((curve, number) => {
    const [colour, dashes] = CURVES[number % CURVES.length];
    stroke(pen, points(curve.hz, curve.db), colour, em / 5, dashes);
    keyX += write(sheet, curve.name, keyX, 0.6 * em, "left", colour);
    stroke(pen, [[keyX, 0.6 * em], [keyX + 2.5 * em, 0.6 * em]], colour, em / 5, dashes); // prettier-ignore
    keyX += 3.2 * em;
  });
  write(sheet, unit, 0, 1.85 * em);
  pen.setLineDash([]);
  Object.assign(pen, { strokeStyle: "#000", lineWidth: 1.5 });
  pen.strokeRect(left, top, right - left, bottom - top);
}
