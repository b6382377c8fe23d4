// Drawing one row of the record section: its label, traces, marks, predicted phases and picks.

export const LABEL_PX = 132;
export const AXIS_PX = 22;

const STRIP_PX = 4;
const MARK_COLOURS = {
  unsigned: "unknown",
  "clock unconfirmed": "warning",
  "clock off": "warning",
  clipped: "fault",
  "tampered with": "fault",
  "not ground motion": "fault",
  "two versions": "fault",
};
const OFTEN_THROUGHOUT = ["unsigned", "clock unconfirmed"];
const SETTLING = "filter settling";
const STEPS_S = [0.01, 0.02, 0.05, 0.1, 0.2, 0.5, 1, 2, 5, 10, 20, 30, 60, 120, 300, 600];
const MOTIONS = { up: " ↑", down: " ↓", "": "" };

export function clock(time, decimals = 0) {
  const rounded = new Date(Math.round(time * 10 ** decimals) * 10 ** (3 - decimals));
  return rounded.toISOString().slice(11, decimals ? 20 + decimals : 19);
}

export function colours() {
  const style = getComputedStyle(document.documentElement);
  const names = ["card", "page", "ink", "faint", "rule", "link", "good", "warning", "fault", "unknown"];
  return Object.fromEntries(names.map((name) => [name, style.getPropertyValue(`--${name}`)]));
}

const scratch = new OffscreenCanvas(1, 1).getContext("2d", { willReadFrequently: true });

function asPixel(colour) {
  scratch.fillStyle = colour;
  scratch.fillRect(0, 0, 1, 1);
  return new Uint32Array(scratch.getImageData(0, 0, 1, 1).data.buffer)[0];
}

export class Painter {
  #ink;

  // `view` has the seconds at the left and the right edge, counted from each row's own zero.
  constructor(context, width, view) {
    Object.assign(this, { context, width, view, colour: colours() });
    this.#ink = asPixel(this.colour.ink);
    this.pixelsPerS = (width - LABEL_PX) / (view.to - view.from);
  }

  x(row, time) {
    return LABEL_PX + (time - row.zero - this.view.from) * this.pixelsPerS;
  }

  text(text, x, y, colour, { bold = false, align = "left", size = 11, halo = true } = {}) {
    const { context } = this;
    Object.assign(context, { font: `${bold ? "700 " : ""}${size}px system-ui, sans-serif`, textAlign: align });
    Object.assign(context, { fillStyle: this.colour[colour], strokeStyle: this.colour.card, lineWidth: 3 });
    if (halo) context.strokeText(text, x, y);
    context.fillText(text, x, y);
    return context.measureText(text).width;
  }

  box(x, y, width, height, colour, alpha = 1) {
    Object.assign(this.context, { fillStyle: this.colour[colour], globalAlpha: alpha });
    this.context.fillRect(x, y, width, height);
    this.context.globalAlpha = 1;
  }

  line(x, top, height, colour, width = 1, dashes = []) {
    const { context } = this;
    Object.assign(context, { strokeStyle: this.colour[colour], lineWidth: width });
    context.setLineDash(dashes);
    context.stroke(new Path2D(`M${x} ${top}v${height}`));
    context.setLineDash([]);
  }

  label(row, top, isChosen, lines) {
    this.box(0, top, LABEL_PX, row.height, isChosen ? "rule" : "page");
    this.box(0, top + row.height - 1, this.width, 1, "rule");
    const arrow = row.elements?.length ? (row.isOpen ? "▾ " : "▸ ") : "";
    const left = row.parent ? 20 : 6;
    this.text(arrow + row.name, left, top + 15, "ink", { bold: !row.parent, size: 12, halo: false });
    const fitting = lines.slice(0, Math.floor((row.height - 20) / 13));
    fitting.forEach((line, n) => this.text(line, left, top + 29 + 13 * n, "faint", { halo: false }));
  }

  traces(row, top, traces, gain, isCurrent) {
    const ranges = traces.map((trace) => this.#range(row, trace));
    // A site's components share a scale, so that their sizes can be compared.
    const peak = Math.max(...ranges.map((each) => each.peak || 0), 1e-9);
    const height = (row.height - 1) / traces.length;
    traces.forEach((trace, index) => {
      const [y, range] = [top + index * height, ranges[index]];
      const kinds = this.#marks(row, trace, y, height);
      this.context.globalAlpha = isCurrent ? 1 : 0.25;
      this.#curve(row, trace, range, y, height, (gain * (height / 2 - 3)) / peak);
      this.context.globalAlpha = 1;
      const size = range.peak >= 0 ? `±${Number(range.peak.toPrecision(2)).toLocaleString("en")}` : "no data";
      let right = this.width - 4;
      right -= this.text(`${trace.label}  ${size}`, right, y + 11, "faint", { align: "right" }) + 8;
      // An array's beam already names what its elements have throughout.
      const named = kinds.filter((kind) => !(row.parent && OFTEN_THROUGHOUT.includes(kind)));
      for (const kind of named)
        right -= this.text(kind, right, y + 11, MARK_COLOURS[kind], { align: "right", bold: true }) + 8;
    });
  }

  #range(row, { start, step_s, values }) {
    const first = Math.max(Math.floor((row.zero + this.view.from - start) / step_s), 0);
    const last = Math.min(Math.ceil((row.zero + this.view.to - start) / step_s), values.length - 1);
    let [low, high, sum, count] = [Infinity, -Infinity, 0, 0];
    for (let n = first; n <= last; n++) {
      const value = values[n];
      if (Number.isNaN(value)) continue;
      if (value < low) low = value;
      if (value > high) high = value;
      sum += value;
      count++;
    }
    const mean = sum / count;
    return { first, last, mean, peak: Math.max(high - mean, mean - low) };
  }

  #curve(row, { start, step_s, values }, { first, last, mean }, top, height, scale) {
    const { context } = this;
    const [left, step_px, middle] = [this.x(row, start), step_s * this.pixelsPerS, top + height / 2];
    const y = (value) => Math.min(Math.max(middle - (value - mean) * scale, top), top + height);
    if (step_px < 0.6)
      return this.#bars(values.subarray(first, Math.max(last + 1, 0)), left + first * step_px, step_px, y, top, height);
    context.fillStyle = context.strokeStyle = this.colour.ink;
    context.beginPath();
    let isJoined = false;
    for (let n = first; n <= last; n++) {
      const isKnown = !Number.isNaN(values[n]);
      if (isKnown) context[isJoined ? "lineTo" : "moveTo"](left + n * step_px, y(values[n]));
      if (isKnown && step_px > 8) context.fillRect(left + n * step_px - 1.5, y(values[n]) - 1.5, 3, 3);
      isJoined = isKnown;
    }
    context.lineWidth = 1;
    context.stroke();
  }

  // Sets the pixels of a bar for each column, which is many times quicker than a line that goes to and fro.
  #bars(values, left, step_px, y, top, height) {
    const [width, rows] = [Math.ceil(this.width), Math.ceil(height) + 1];
    const image = new ImageData(width, rows);
    const pixels = new Uint32Array(image.data.buffer);
    for (let n = 0, previous = NaN; n < values.length;) {
      const column = Math.floor(left + n * step_px);
      let [low, high] = Number.isNaN(previous) ? [Infinity, -Infinity] : [previous, previous];
      for (; n < values.length && left + n * step_px < column + 1; n++) {
        previous = values[n];
        if (previous < low) low = previous;
        if (previous > high) high = previous;
      }
      if (low > high || column < 0 || column >= width) continue;
      const lowest = Math.floor(y(low) - top);
      for (let row = Math.floor(y(high) - top); row <= lowest; row++) pixels[row * width + column] = this.#ink;
    }
    if (scratch.canvas.width !== width || scratch.canvas.height !== rows)
      Object.assign(scratch.canvas, { width, height: rows });
    scratch.putImageData(image, 0, 0);
    this.context.imageSmoothingEnabled = false;
    this.context.drawImage(scratch.canvas, 0, Math.round(top));
  }

  // Each kind of mark has a strip under the trace. Returns the kinds that are in view.
  #marks(row, trace, top, height) {
    const kinds = [];
    for (const [kind, spans] of Object.entries(trace.marks)) {
      const inView = spans
        .map((span) => span.map((time) => this.x(row, time)))
        .filter(([a, b]) => b > LABEL_PX && a < this.width);
      if (inView.length && kind !== SETTLING) kinds.push(kind);
      for (const [left, right] of inView) {
        const width = Math.max(right - left, 2);
        if (!OFTEN_THROUGHOUT.includes(kind)) this.box(left, top, width, height, MARK_COLOURS[kind] ?? "unknown", 0.1);
        if (kind !== SETTLING)
          this.box(left, top + height - STRIP_PX * kinds.length, width, STRIP_PX - 1, MARK_COLOURS[kind], 0.7);
      }
    }
    return kinds;
  }

  predicted(row, top, phases) {
    let free = -Infinity;
    for (const { phase, time } of phases) {
      const x = this.x(row, time);
      this.line(x, top, row.height, "faint", 1, [3, 4]);
      if (!row.parent && x + 3 > free) free = x + 6 + this.text(phase, x + 3, top + row.height - 7, "faint");
    }
  }

  detection(row, top, found) {
    const [x, y] = [this.x(row, found.time), top + row.height - 1];
    this.context.fillStyle = this.colour[found.event ? "unknown" : "good"];
    this.context.fill(new Path2D(`M${x} ${y - 10}l5 10h-10z`));
  }

  picks(row, top, picks, chosenId) {
    let [last_x, line] = [-Infinity, 0];
    for (const pick of picks) {
      const [x, colour, isChosen] = [this.x(row, pick.time), pick.is_manual ? "link" : "fault", pick.id === chosenId];
      const error_px = pick.time_error_s * this.pixelsPerS;
      this.box(x - error_px, top, 2 * error_px, isChosen ? row.height - 1 : 5, colour, isChosen ? 0.13 : 0.4);
      this.line(x, top, row.height - 1, colour, isChosen ? 2.5 : 1.5, pick.is_used ? [] : [6, 3]);
      // The names of close picks stand one below the other.
      const name = pick.phase + MOTIONS[pick.first_motion];
      line = Math.abs(x - last_x) < 8 * name.length + 4 ? (line + 1) % Math.max(Math.floor(row.height / 14), 1) : 0;
      last_x = x;
      this.text(name, x - 4, top + 16 + 12 * line, colour, { bold: true, align: "right", size: 12 });
    }
  }

  // `zero` is the time that all rows count from, if they share one.
  axis(top, zero) {
    this.box(0, top, this.width, AXIS_PX, "page");
    const step_s = STEPS_S.find((each) => each * this.pixelsPerS > 80) ?? STEPS_S.at(-1);
    const [decimals, row] = [step_s < 0.1 ? 2 : step_s < 1 ? 1 : 0, { zero: zero ?? 0 }];
    for (let n = Math.ceil((row.zero + this.view.from) / step_s); n * step_s < row.zero + this.view.to; n++) {
      const x = this.x(row, n * step_s);
      this.line(x, top, 5, "faint");
      const label = zero === null ? (n * step_s).toFixed(decimals) : clock(n * step_s, decimals);
      this.text(label, x, top + 17, "faint", { align: "center", halo: false });
    }
    this.text(zero === null ? "s after first arrival" : "UTC", 6, top + 17, "faint", { halo: false });
  }
}
