// The page on which an event is reviewed. The server holds the work; this shows it and passes on each step.

import { DirectionPanel } from "./direction.js";
import { listenToKeys } from "./keys.js";
import { pickCommands } from "./pick_commands.js";
import { followPointer } from "./pointing.js";
import { ROOT, ask, told } from "./posting.js";
import { Section } from "./section.js";
import { Session } from "./session.js";

const MESSAGE_LASTS_MS = 9000;
const COMPONENTS = ["Z", "ZNE", "ZRT"];

const byId = (id) => document.getElementById(id);
const section = new Section(byId("section"));
const panel = new DirectionPanel(byId("fk"), section);
const session = new Session(show, tell);
const picking = pickCommands(session, section, panel, tell);
const shown = { panels: {}, version: null, map: null, data: null, faults: {}, areFaultsOld: false };
// The event that was just left with a decision, which Undo goes back to.
let decided = null;
let afterDrawing = null;
let messageTimer;

function tell(text, isRefusal = false) {
  Object.assign(byId("message"), { textContent: text ?? "", hidden: !text, className: isRefusal ? "refused" : "" });
  clearTimeout(messageTimer);
  messageTimer = setTimeout(() => (byId("message").hidden = true), MESSAGE_LASTS_MS);
}

function show(state, isNew) {
  const hasChanged = state.version !== shown.version;
  const ticked = isNew ? [] : [...document.querySelectorAll(".ticked:checked")].map((box) => box.closest("tr").dataset.pick);
  for (const [name, text] of Object.entries(state.panels)) {
    const isInHand = !hasChanged && byId(name).matches(":has(input:focus, select:focus)");
    if (text !== shown.panels[name] && !isInHand) byId(name).innerHTML = shown.panels[name] = text;
  }
  for (const box of document.querySelectorAll(".ticked")) box.checked = ticked.includes(box.closest("tr").dataset.pick);
  shown.version = state.version;
  if (isNew) {
    shown.faults = {};
    panel.close();
    setBand(state.band);
    byId("comment").value = localStorage.getItem(commentKey()) ?? "";
    document.querySelector("aside").scrollTop = 0;
  }
  if (!isNew && state.data !== shown.data) {
    section.store.renew();
    shown.areFaultsOld = true;
  }
  shown.data = state.data;
  section.show(state, isNew);
  document.title = `${document.querySelector("h1").textContent} · Review`;
  showFaults();
  // After the waveforms, which are what the analyst waits for.
  afterDrawing = () => Promise.allSettled([loadMap(), loadFaults()]);
}

section.element.addEventListener("drawn", () => {
  const row = document.querySelector(`[data-pick="${section.chosenPick}"]`);
  if (row !== document.querySelector("tr.chosen")) {
    document.querySelector("tr.chosen")?.classList.remove("chosen");
    row?.classList.add("chosen");
    row?.scrollIntoView({ block: "nearest" });
  }
  if (section.element.dataset.ready === "false" && !section.store.error) return;
  afterDrawing?.();
  afterDrawing = null;
});

async function loadMap() {
  const { map } = session.state;
  if (map === shown.map) return;
  byId("map").classList.add("stale");
  const response = await ask(session.address("map"));
  const text = await response.text();
  if (!response.ok || map !== session.state.map) return;
  byId("map").innerHTML = text;
  byId("map").classList.remove("stale");
  shown.map = map;
}

const faultKey = (pick) => `${pick.station} ${pick.time}`;

async function loadFaults() {
  const { version, picks } = session.state;
  if (!shown.areFaultsOld && picks.every((pick) => faultKey(pick) in shown.faults)) return;
  const answer = await told(await ask(session.address("faults")));
  if (answer.version !== version) return;
  shown.areFaultsOld = false;
  for (const pick of picks) shown.faults[faultKey(pick)] = answer.faults[pick.id];
  showFaults();
}

function showFaults() {
  for (const pick of session.state.picks) {
    const [cell, faults] = [document.querySelector(`[data-pick="${pick.id}"] .data`), shown.faults[faultKey(pick)]];
    const isMild = faults?.every((each) => /^(unsigned|no waveforms|clock unconfirmed)/.test(each));
    if (!cell) continue;
    cell.title = cell.textContent = !faults ? "…" : faults.join(", ") || "✓ authentic";
    cell.className = `data ${!faults?.length ? (faults ? "good" : "") : isMild ? "note" : "caution"}`;
  }
}

const bandText = ([low, high]) => (low || high ? `${low ?? ""}-${high ?? ""}` : "none");

function setBand(band) {
  section.band = band;
  byId("band").value = bandText(band);
  section.redraw();
  panel.again();
}

function readBand(text) {
  const corners = text.replaceAll(",", ".").match(/^\s*(\d*\.?\d+)?\s*(?:-|–|to|\s)\s*(\d*\.?\d+)?\s*(?:hz)?\s*$/i);
  const band = /^\s*(none)?\s*$/i.test(text) ? [null, null] : corners?.slice(1).map((each) => Number(each) || null);
  if (band && !(band[1] && band[0] >= band[1])) return setBand(band);
  tell("Write a band in Hz as 2-8, a high-pass as 2-, a low-pass as -8, or none.", true);
  byId("band").value = bandText(section.band);
}

function stepBand(by) {
  const bands = [...byId("bands").options].map((option) => option.value);
  readBand(bands.at((Math.max(bands.indexOf(bandText(section.band)), 0) + by) % bands.length));
}

function setComponents(components) {
  section.components = byId("components").value = components;
  section.layOut();
}

function setAlignment(isAligned) {
  byId("align").value = isAligned ? "first" : "origin";
  section.align(isAligned);
}

function stepRow(by) {
  section.pointer = null;
  const row = section.rows[section.rows.indexOf(section.row) + by];
  if (row) section.chooseRow(row, true);
}

function scale(factor) {
  section.gain = Math.min(Math.max(section.gain * factor, 1), 4096);
  section.redraw();
}

const commentKey = () => `comment ${document.querySelector("form.account").firstChild.textContent.trim()} ${session.state.id}`;

async function sendComment() {
  const [text, key] = [byId("comment").value, commentKey()];
  if (text.trim() && !(await session.send({ do: "comment", text }))) return false;
  byId("comment").value = "";
  localStorage.removeItem(key);
  return true;
}

async function goTo(id) {
  if (await session.open(id)) history.pushState(null, "", `${ROOT}/event/${encodeURIComponent(id)}${location.search}`);
}

async function goToNext() {
  const { id } = await ask(session.address("next") + location.search).then(told, () => ({}));
  if (id) await goTo(id);
  return Boolean(id);
}

function decide(what, staying = false) {
  // A second press must not fall on the next event, which nobody has seen yet.
  const meant = session.state.id;
  return session.inTurn(async () => {
    if (meant !== session.state.id || !(await sendComment())) return;
    if (what === "accept" && !session.state.is_located) {
      if (await session.send({ do: "locate" })) tell(`Located with your changes. Look at the result, and accept again. ${byId("message").textContent}`);
      return session.dropWaiting();
    }
    if (!(await session.send({ do: what })) || staying) return;
    const said = byId("message").textContent;
    const hasMoved = await goToNext();
    decided = hasMoved ? meant : null;
    session.dropWaiting();
    tell(`${said} ${hasMoved ? "This is the next event; z takes the decision back." : "No other event waits."}`);
  });
}

function undo() {
  return session.inTurn(async () => {
    if (decided && !session.state.is_changed) await goTo(decided);
    decided = null;
    return session.state.can_undo ? session.send({ do: "undo" }) : tell("There is nothing to undo.");
  });
}

const simple = (name) => () => session.act(() => ({ do: name }));
const focus = (selector) => () => {
  const field = document.querySelector(selector);
  field.focus();
  if (field.matches("input")) field.select();
};

const commands = {
  ...picking,
  rowAbove: () => stepRow(-1),
  rowBelow: () => stepRow(1),
  panLeft: () => section.pan(-0.1),
  panRight: () => section.pan(0.1),
  zoomIn: () => section.zoom(0.5),
  zoomOut: () => section.zoom(2),
  showAll: () => section.showAll(),
  larger: () => scale(2),
  smaller: () => scale(0.5),
  lowerBand: () => stepBand(-1),
  higherBand: () => stepBand(1),
  nextComponents: () => setComponents(COMPONENTS[(COMPONENTS.indexOf(section.components) + 1) % 3]),
  toggleAlignment: () => setAlignment(!section.isAligned),
  toggleElements: () => section.toggleElements(section.place?.row) || tell("This row is no array."),
  steerToNext() {
    const row = section.place?.row.parent ?? section.place?.row;
    if (!row?.is_array || !row.predicted.length) return tell("This needs an array, and a located event.");
    const { phase, id } = section.steeringOf(row);
    const due = row.predicted[(row.predicted.findIndex((each) => !id && each.phase === phase) + 1) % row.predicted.length];
    section.steer(row.name, { ...due, backazimuth_deg: row.backazimuth_deg });
    tell(`${row.name} is steered to ${due.phase}.`);
  },
  typeBand: focus("#band"),
  typeDepth: focus("[data-set=depth]"),
  chooseModel: focus("[data-set=model]"),
  chooseType: focus("[data-set=type]"),
  typeComment: focus("#comment"),
  leaveField: () => section.element.focus({ preventScroll: true }),
  locate: simple("locate"),
  redo: simple("redo"),
  discard: simple("discard"),
  overrule: simple("overrule"),
  undo,
  accept: () => decide("accept"),
  acceptAndStay: () => decide("accept", true),
  reject: () => decide("reject"),
  merge: ({ other }) => session.act(() => ({ do: "merge", other })),
  restore: ({ number }) => session.act(() => ({ do: "restore", number: Number(number) })),
  makeTemplate: () => session.act(() => ({ do: "template", band: section.band })),
  skip: () => session.inTurn(async () => ((decided = null), (await goToNext()) ? tell("") : tell("No other event waits."))),
  back: () => history.back(),
  toQueue: () => session.inTurn(() => setTimeout(() => location.assign(`${ROOT}/queue${location.search}`))),
  help: () => byId("keys").showModal(),
  closeGuide() {
    localStorage.setItem("guide", "closed");
    byId("guide").hidden = true;
  },
};

const asNumber = (text) => (/^\s*\d*[.,]?\d+\s*$/.test(text) ? Number(text.replace(",", ".")) : NaN);
const SETTERS = {
  model: ({ value }) => session.act(() => ({ do: "locate", model: value })),
  depth: ({ value }) =>
    session.act(() => {
      const depth_km = /^\s*(f|free)?\s*$/i.test(value) ? "free" : asNumber(value);
      return depth_km === "free" || depth_km <= 700 ? { do: "locate", depth_km } : tell("Write a depth from 0 to 700 km, or free.", true);
    }),
  type: ({ value }) => session.act(() => ({ do: "type", event_type: value })),
  reading: ({ dataset: { station, kind }, checked }) => session.act(() => ({ do: "reading", station, kind, is_used: checked })),
  phase: ({ value }, pick) => session.act(() => ({ do: "change", pick, phase: value })),
  error: ({ value }, pick) =>
    session.act(() => (asNumber(value) ? { do: "change", pick, time_error_s: asNumber(value) } : tell("Write the error in seconds, as in 0.2.", true))),
  motion: ({ value }, pick) => session.act(() => ({ do: "change", pick, first_motion: value })),
  counts: ({ value }, pick) => picking.toggle(value, pick),
};

document.addEventListener("change", async ({ target }) => {
  const set = SETTERS[target.dataset.set];
  if (!set) return;
  const name = target.closest("[data-panel]").id;
  await set(target, Number(target.closest("[data-pick]")?.dataset.pick));
  // A value that was refused must not stay in its field, as if it held.
  if (target.isConnected) {
    shown.panels[name] = shown.version = null;
    show(session.state, false);
  }
  if (document.activeElement === document.body) commands.leaveField();
});

document.querySelector("main").addEventListener("click", ({ target }) => {
  const pick = session.state?.picks.find(({ id }) => id === Number(target.closest("[data-pick]")?.dataset.pick));
  if (pick) section.choosePick(pick, target.closest("input, select, button, label") ? null : Infinity);
  const button = target.closest("[data-command]");
  if (!button) return;
  commands.leaveField();
  commands[button.dataset.command]({ ...button.dataset, pick: pick?.id });
});

byId("band").addEventListener("change", ({ target }) => readBand(target.value));
byId("components").addEventListener("change", ({ target }) => (setComponents(target.value), commands.leaveField()));
byId("align").addEventListener("change", ({ target }) => (setAlignment(target.value === "first"), commands.leaveField()));
byId("comment").addEventListener("input", ({ target }) => localStorage.setItem(commentKey(), target.value));
byId("comment").addEventListener("keydown", (event) => {
  if (event.key !== "Enter" || event.shiftKey || event.isComposing) return;
  event.preventDefault();
  commands.leaveField();
  session.inTurn(sendComment);
});

const openAddressed = () => session.inTurn(() => ((decided = null), session.open(decodeURIComponent(location.pathname.split("/").at(-1)))));
addEventListener("popstate", openAddressed);
byId("guide").hidden = localStorage.getItem("guide") === "closed";
await openAddressed();
followPointer(section, picking);
listenToKeys(commands);
commands.leaveField();
