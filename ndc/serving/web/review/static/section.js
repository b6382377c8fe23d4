// The record section: its rows, the span in view, the steering of each beam, and what is chosen.

import { AXIS_PX, LABEL_PX, Painter } from "./drawing.js";
import { TraceStore } from "./trace_store.js";

const KM_PER_DEG = 111.195;
const NEAR_PX = 6;
const SHORTEST_S = 0.5;
const LONGEST_S = 5000;
const ENLARGED_SHARE = 0.36;
const TRACE_PX = { least: 44, most: 170, empty: 24 };

export function slownessVector({ backazimuth_deg, slowness_s_km }) {
  const angle = (backazimuth_deg * Math.PI) / 180;
  return [Math.sin(angle), Math.cos(angle)].map((part) => Number((part * slowness_s_km).toFixed(4)));
}

const hasDirection = (pick) => pick.backazimuth_deg !== null && pick.slowness_s_km !== null;

export class Section {
  rows = [];
  view = { from: -10, to: 50 };
  band = [null, null];
  components = "Z";
  isAligned = true;
  gain = 1;
  chosenRow = null;
  chosenPick = null;
  // The pointer's place on the canvas, the pick that is being dragged, and the f-k window.
  pointer = null;
  dragged = null;
  window = null;
  #open = new Set();
  #steering = new Map();
  #enlarged = null;
  #isDue = false;

  constructor(element) {
    this.element = element;
    [this.canvas, this.spacer] = element.children;
    this.store = new TraceStore(() => this.redraw());
    new ResizeObserver(() => this.layOut()).observe(element);
    element.addEventListener("scroll", () => this.redraw());
  }

  show(state, isNew) {
    const known = new Set(isNew ? [] : this.state.picks.map((pick) => pick.station));
    this.state = state;
    if (isNew) {
      this.store.clear();
      this.#open.clear();
      this.#steering.clear();
      Object.assign(this, { gain: 1, chosenPick: null, window: null, chosenRow: null });
      // A lone array has room for its elements, which show whether its beam can be believed.
      this.#enlarged = state.rows.length === 1 ? state.rows[0].name : null;
      if (this.#enlarged) this.#open.add(this.#enlarged);
      this.element.scrollTop = 0;
    }
    // An array opens when one of its sites has a pick that would otherwise be hidden.
    const picked = new Set(state.picks.map((pick) => pick.station).filter((name) => !known.has(name)));
    for (const row of state.rows) if (row.elements.some((site) => picked.has(site.name))) this.#open.add(row.name);
    if (!state.picks.some((pick) => pick.id === this.chosenPick)) this.chosenPick = null;
    // A pick in hand stays where it is on the screen, although a new origin moves its row's zero.
    this.#layOutAround(this.pick && this.row);
    if (isNew) this.showAll();
  }

  get row() {
    return this.rows.find((row) => row.name === this.chosenRow) ?? this.rows[0];
  }

  get pick() {
    return this.state.picks.find((pick) => pick.id === this.chosenPick);
  }

  picksOf(row) {
    return this.state.picks.filter((pick) => pick.station === row.name);
  }

  detectionsOf(row) {
    return this.state.detections.filter((each) => each.station === row.name);
  }

  // A beam follows what the analyst chose, or else its first pick, or else the first wave that is due.
  steeringOf(row) {
    const due = row.predicted[0] && { ...row.predicted[0], backazimuth_deg: row.backazimuth_deg };
    const straightUp = { backazimuth_deg: 0, slowness_s_km: 0 };
    return this.#steering.get(row.name) ?? this.picksOf(row).find(hasDirection) ?? due ?? straightUp;
  }

  steer(name, direction) {
    this.#steering.set(name, direction);
    this.layOut();
  }

  layOut() {
    if (!this.state) return;
    const rows = this.state.rows.flatMap((station) => {
      const firstDue = station.predicted[0]?.time ?? this.state.time;
      const zero = this.isAligned && this.state.has_place ? firstDue : this.state.time;
      const array = { ...station, zero, isOpen: this.#open.has(station.name) };
      const [east, north] = slownessVector(this.steeringOf(station));
      // The sites are lined up along the beam, so that a wave from there stands in one column.
      const sites = (array.isOpen ? station.elements : []).map((site) => {
        const delay_s = -(east * site.offset_km[0] + north * site.offset_km[1]);
        const predicted = station.predicted.map((each) => ({ ...each, time: each.time + delay_s }));
        return { ...station, ...site, parent: array, elements: [], is_array: false, zero: zero + delay_s, predicted };
      });
      return [array, ...sites];
    });
    const weight = (row) =>
      row.has_waveforms ? (this.components !== "Z" && row.has_horizontals ? 2.6 : 1) * (row.parent ? 0.8 : 1) : 0;
    const room = this.element.clientHeight - AXIS_PX - TRACE_PX.empty * rows.filter((row) => !weight(row)).length;
    const total = rows.reduce((sum, row) => sum + weight(row), 0);
    const enlarged_px = Math.floor(Math.min(ENLARGED_SHARE * this.element.clientHeight, 2 * TRACE_PX.most));
    const own = weight(rows.find((row) => row.name === this.#enlarged) ?? {});
    // The others make room for the enlarged row, as far as they can.
    const share = Math.min(room / total, own && own < total ? (room - enlarged_px) / (total - own) : Infinity);
    let top = 0;
    for (const row of rows) {
      row.height = Math.floor(weight(row) * Math.min(Math.max(share, TRACE_PX.least), TRACE_PX.most)) || TRACE_PX.empty;
      if (row.name === this.#enlarged && row.has_waveforms) row.height = Math.max(row.height, enlarged_px);
      top = (row.top = top) + row.height;
    }
    this.rows = rows;
    this.spacer.style.height = `${Math.max(top + AXIS_PX - this.element.clientHeight, 0)}px`;
    this.redraw();
  }

  toggleElements(row = this.row) {
    const { name, elements } = row?.parent ?? row ?? {};
    if (!elements?.length) return false;
    if (!this.#open.delete(name)) this.#open.add(name);
    this.chosenRow = name;
    this.layOut();
    return true;
  }

  align(isAligned) {
    this.isAligned = isAligned;
    this.#layOutAround(this.row);
  }

  #layOutAround(row) {
    this.layOut();
    const by_s = row?.zero - this.rows.find((each) => each.name === row?.name)?.zero;
    if (by_s) this.setView(this.view.from + by_s, this.view.to + by_s);
  }

  setView(from, to) {
    const length = Math.min(Math.max(to - from, SHORTEST_S), LONGEST_S);
    const middle = (from + to) / 2;
    this.view = { from: middle - length / 2, to: middle + length / 2 };
    this.redraw();
  }

  showAll() {
    const picked = this.rows.flatMap((row) =>
      this.picksOf(row)
        .filter((p) => p.is_used)
        .map((p) => p.time - row.zero),
    );
    const near = this.rows.find((row) => row.has_waveforms && row.distance_deg < 20)?.predicted ?? [];
    const lag_s = (near.find((each) => each.phase[0] === "S")?.time ?? NaN) - near[0]?.time || 0;
    if (!this.state.has_place) return this.setView(Math.min(-60, ...picked), Math.max(180, ...picked));
    const first = this.isAligned ? Math.min(0, ...picked) : Math.min(...picked, 3600) % 3600;
    const last = Math.max(first + Math.min(lag_s, 120), ...picked);
    this.setView(first - 10 - 0.1 * (last - first), last + 20 + 0.3 * (last - first));
  }

  zoom(factor) {
    const { from, to } = this.view;
    const [row, pick] = [this.row, this.pick];
    const picked = pick?.station === row?.name ? pick?.time - row?.zero : NaN;
    const pointed = this.pointer && this.pointer.x > LABEL_PX ? this.secondsAt(this.pointer.x) : null;
    const about = pointed ?? (from < picked && picked < to ? picked : (from + to) / 2);
    const limited = Math.min(Math.max(factor, SHORTEST_S / (to - from)), LONGEST_S / (to - from));
    this.setView(about + (from - about) * limited, about + (to - about) * limited);
  }

  pan(share) {
    const by = share * (this.view.to - this.view.from);
    this.setView(this.view.from + by, this.view.to + by);
  }

  // A row that is chosen by pointing keeps its height, so that nothing moves under the pointer.
  chooseRow({ name }, enlarges = false) {
    this.chosenRow = name;
    if (enlarges) this.#enlarged = name;
    this.layOut();
    const row = this.row;
    if (this.pick && this.pick.station !== row.name) this.chosenPick = null;
    const { scrollTop, clientHeight } = this.element;
    this.element.scrollTop = Math.min(Math.max(scrollTop, row.top + row.height + AXIS_PX - clientHeight), row.top);
    this.redraw();
  }

  // With `length_s`, the view moves to the pick and shows at most so much.
  choosePick(pick, length_s = null) {
    const array = this.state.rows.find((row) => row.elements.some((site) => site.name === pick.station));
    if (array) this.#open.add(array.name);
    this.chosenPick = pick.id;
    if (hasDirection(pick)) this.#steering.set(pick.station, pick);
    this.chooseRow({ name: pick.station }, Boolean(length_s));
    const row = this.row;
    const half_s = Math.min(length_s, this.view.to - this.view.from) / 2;
    if (length_s) this.setView(pick.time - row.zero - half_s, pick.time - row.zero + half_s);
  }

  secondsAt(x) {
    const share = (x - LABEL_PX) / (this.element.clientWidth - LABEL_PX);
    return this.view.from + share * (this.view.to - this.view.from);
  }

  rowAt(y) {
    const down = y + this.element.scrollTop;
    const isOnAxis = y > this.element.clientHeight - AXIS_PX;
    return isOnAxis ? undefined : this.rows.find((row) => row.top <= down && down < row.top + row.height);
  }

  // Where a key acts: under the pointer, or else in the middle of the chosen row.
  get place() {
    const pointed = this.pointer && this.pointer.x > LABEL_PX && this.rowAt(this.pointer.y);
    if (pointed) return { row: pointed, time: pointed.zero + this.secondsAt(this.pointer.x) };
    return this.row && { row: this.row, time: this.row.zero + (this.view.from + this.view.to) / 2 };
  }

  // The item of a row that is within a few pixels of a place.
  near(items, row, x) {
    const [time, reach_s] = [row.zero + this.secondsAt(x), this.secondsAt(x + NEAR_PX) - this.secondsAt(x)];
    const apart = (item) => Math.abs(item.time - time);
    return items.filter((item) => apart(item) < reach_s).sort((a, b) => apart(a) - apart(b))[0];
  }

  get pointedPick() {
    const row = this.pointer?.x > LABEL_PX && this.rowAt(this.pointer.y);
    return row ? this.near(this.picksOf(row), row, this.pointer.x) : undefined;
  }

  requestFor(row, start, end) {
    const { name, latitude_deg, longitude_deg } = row;
    const slowness_s_km = row.is_array ? slownessVector(this.steeringOf(row)) : [0, 0];
    const steering = this.steeringOf(row.parent ?? row);
    const backazimuth_deg = row.backazimuth_deg ?? (steering.slowness_s_km ? steering.backazimuth_deg : null);
    return { station: name, latitude_deg, longitude_deg, start, end, slowness_s_km, backazimuth_deg };
  }

  redraw() {
    this.element.dataset.ready = "false";
    if (this.#isDue || !this.state) return;
    this.#isDue = true;
    requestAnimationFrame(() => {
      this.#isDue = false;
      this.#draw();
    });
  }

  #draw() {
    const { clientWidth: width, clientHeight: height, scrollTop } = this.element;
    Object.assign(this.canvas, { width: width * devicePixelRatio, height: height * devicePixelRatio });
    Object.assign(this.canvas.style, { width: `${width}px`, height: `${height}px` });
    const context = this.canvas.getContext("2d");
    context.scale(devicePixelRatio, devicePixelRatio);
    const painter = new Painter(context, width, this.view);
    const shown = this.rows.filter((row) => row.top + row.height > scrollTop && row.top < scrollTop + height);
    const columns = Math.max(width - LABEL_PX, 10);
    const shared = { time: this.state.time, band: this.band, components: this.components, columns };
    const asked = (row) => this.requestFor(row, row.zero + this.view.from, row.zero + this.view.to);
    // First, so that the server works while this is drawn.
    const isWhole = this.store.want(shown.filter((row) => row.has_waveforms).map(asked), shared);
    for (const row of shown) this.#drawRow(painter, row, row.top - scrollTop, this.store.get(asked(row), shared));
    const isPointing = this.pointer?.x > LABEL_PX;
    painter.line(isPointing ? this.pointer.x : LABEL_PX + columns / 2, 0, height, "link", isPointing ? 0.6 : 0.3);
    painter.axis(height - AXIS_PX, this.isAligned && this.state.has_place ? null : this.state.time);
    const trouble = this.store.error || (this.rows.length ? "" : "No station has waveforms at this time.");
    painter.text(trouble, LABEL_PX + 12, 40, "fault", { bold: true, size: 14 });
    this.element.dataset.ready = isWhole;
    this.element.dispatchEvent(new Event("drawn"));
  }

  #drawRow(painter, row, top, held) {
    if (this.window?.station === row.name) {
      const [left, right] = [this.window.start, this.window.end].map((time) => painter.x(row, time));
      painter.box(left, top, right - left, row.height, "good", 0.18);
    }
    if (held?.traces.length && row.has_waveforms) painter.traces(row, top, held.traces, this.gain, held.isCurrent);
    else
      painter.text(
        row.has_waveforms && !held ? "loading…" : "no waveforms here",
        painter.width - 4,
        top + 15,
        "faint",
        { align: "right" },
      );
    painter.predicted(row, top, row.predicted);
    for (const pick of row.parent ? this.picksOf(row.parent) : []) {
      painter.line(painter.x(row.parent, pick.time), top, row.height, pick.is_manual ? "link" : "fault", 0.5);
    }
    for (const found of this.detectionsOf(row)) painter.detection(row, top, found);
    const picks = this.picksOf(row).map((pick) => (this.dragged?.id === pick.id ? { ...pick, ...this.dragged } : pick));
    painter.picks(row, top, picks, this.chosenPick);
    painter.label(row, top, row === this.row, this.#describe(row));
  }

  #describe(row) {
    if (row.parent) return [];
    const lines = [];
    if (row.distance_deg !== null) {
      const far =
        row.distance_deg < 10 ? `${(row.distance_deg * KM_PER_DEG).toFixed(0)} km` : `${row.distance_deg.toFixed(1)}°`;
      lines.push(`${far}, from ${row.backazimuth_deg.toFixed(0)}°`);
    }
    if (row.is_array) {
      const { backazimuth_deg, slowness_s_km } = this.steeringOf(row);
      lines.push(
        slowness_s_km
          ? `beam ${backazimuth_deg.toFixed(0)}°, ${(1 / slowness_s_km).toFixed(1)} km/s`
          : "beam straight down",
      );
    }
    return lines;
  }
}
