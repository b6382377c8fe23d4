// The page on which an event is reviewed. The server holds the work; this shows it and passes on each step.

import { BeamPowerPanel } from "./beam_power.js";
import { DirectionPanel } from "./direction.js";
import { listenToKeys } from "./keys.js";
import { Panels } from "./panels.js";
import { pickCommands } from "./pick_commands.js";
import { followPointer } from "./pointing.js";
import { ROOT, ask, told } from "./posting.js";
import { Section } from "./section.js";
import { Session } from "./session.js";
import { StudyPanel } from "./study_panel.js";
import { viewCommands } from "./view_commands.js";

const MESSAGE_LASTS_MS = 9000;
const UNSEEN_FOR_MS = 1000;

const byId = (id) => document.getElementById(id);
const section = new Section(byId("section"));
const panel = new DirectionPanel(byId("fk"), section);
const power = new BeamPowerPanel(byId("power"), section);
const session = new Session(show, tell);
const picking = pickCommands(session, section, panel, power, tell);
const viewing = viewCommands(section, [panel, power], tell);
const studies = [...document.querySelectorAll(".study")].map((element) => new StudyPanel(element, session));
const panels = new Panels(session);
let dataStamp = null;
// The events of the present run of decisions, which Undo goes back through.
let decided = [];
let chosenRow = null;
let afterDrawing = null;
let messageTimer, holdTimer;

// Nothing is decided until there has been time to see the next event, or a refusal.
function holdDecisions() {
  document.body.classList.add("unseen");
  clearTimeout(holdTimer);
  holdTimer = setTimeout(() => document.body.classList.remove("unseen"), UNSEEN_FOR_MS);
}

function tell(text, isRefusal = false) {
  if (isRefusal) holdDecisions();
  Object.assign(byId("message"), { textContent: text ?? "", hidden: !text, className: isRefusal ? "refused" : "" });
  clearTimeout(messageTimer);
  messageTimer = setTimeout(() => (byId("message").hidden = true), MESSAGE_LASTS_MS);
}

function show(state, isNew) {
  panels.show(isNew);
  if (isNew) {
    commands.closeAnalyses();
    viewing.setBand(state.band);
    byId("comment").value = localStorage.getItem(commentKey()) ?? "";
    document.querySelector("aside").scrollTop = 0;
  }
  const hasNewData = !isNew && state.data !== dataStamp;
  if (hasNewData) {
    section.store.renew();
    panels.areFaultsOld = true;
  }
  dataStamp = state.data;
  section.show(state, isNew);
  power.follow(hasNewData);
  studies.forEach((study) => study.update());
  document.title = `${document.querySelector("h1").textContent} · Review`;
  // After the waveforms, which are what the analyst waits for.
  afterDrawing = () => Promise.allSettled([panels.loadMap(), panels.loadFaults()]);
}

section.element.addEventListener("drawn", () => {
  const row = document.querySelector(`[data-pick="${section.chosenPick}"]`);
  if (row !== chosenRow) row?.scrollIntoView({ block: "nearest" });
  chosenRow?.classList.remove("chosen");
  (chosenRow = row)?.classList.add("chosen");
  if (section.element.dataset.ready === "false" && !section.store.error) return;
  afterDrawing?.();
  afterDrawing = null;
});

const commentKey = () =>
  `comment ${document.querySelector("form.account").firstChild.textContent.trim()} ${session.state.id}`;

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
  return session.inTurn(async () => {
    if (document.body.classList.contains("unseen") || !(await sendComment())) return;
    if (what === "accept" && !session.state.is_located) {
      if (await session.send({ do: "locate" }))
        tell(`Located with your changes. Look at the result, and accept again. ${byId("message").textContent}`);
      return session.dropWaiting();
    }
    if (!(await session.send({ do: what }))) return;
    decided.push(session.state.id);
    if (staying) return;
    const said = byId("message").textContent;
    const hasMoved = await goToNext();
    tell(`${said} ${hasMoved ? "This is the next event; z takes the decision back." : "No other event waits."}`);
    if (hasMoved) holdDecisions();
  });
}

function undo() {
  return session.inTurn(async () => {
    const id = !session.state.is_changed && decided.pop();
    if (id && id !== session.state.id) await goTo(id);
    if (id && id !== session.state.id) return;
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
  ...viewing,
  ...Object.fromEntries(studies.map((study) => [study.element.id, () => study.toggle()])),
  typeBand: focus("#band"),
  typeDepth: focus("[data-set=depth]"),
  chooseModel: focus("[data-set=model]"),
  chooseType: focus("[data-set=type]"),
  typeComment: focus("#comment"),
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
  skip: () =>
    session.inTurn(async () => {
      decided = [];
      tell((await goToNext()) ? "" : "No other event waits.");
    }),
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
      return depth_km === "free" || depth_km <= 700
        ? { do: "locate", depth_km }
        : tell("Write a depth from 0 to 700 km, or free.", true);
    }),
  type: ({ value }) => session.act(() => ({ do: "type", event_type: value })),
  reading: ({ dataset: { station, kind }, checked }) =>
    session.act(() => ({ do: "reading", station, kind, is_used: checked })),
  phase: ({ value }, pick) => session.act(() => ({ do: "change", pick, phase: value })),
  error: ({ value }, pick) =>
    session.act(() =>
      asNumber(value)
        ? { do: "change", pick, time_error_s: asNumber(value) }
        : tell("Write the error in seconds, as in 0.2.", true),
    ),
  motion: ({ value }, pick) => session.act(() => ({ do: "change", pick, first_motion: value })),
  counts: ({ value }, pick) => picking.toggle(value, pick),
};

// Each key that is typed in a list changes it, so only a choice by the pointer ends the work in a field.
let isTyping = false;
addEventListener("keydown", () => (isTyping = true), true);
addEventListener("pointerdown", () => (isTyping = false), true);

document.addEventListener("change", async ({ target }) => {
  const set = SETTERS[target.dataset.set];
  if (!set || panels.isReplacing) return;
  if (!isTyping && target === document.activeElement) commands.leaveField();
  await set(target, Number(target.closest("[data-pick]")?.dataset.pick));
  // A value that was refused must not stay in its field, as if it held.
  show(session.state, false);
});

document.querySelector("main").addEventListener("click", ({ target }) => {
  const pick = session.state?.picks.find(({ id }) => id === Number(target.closest("[data-pick]")?.dataset.pick));
  if (pick) section.choosePick(pick, target.closest("input, select, button, label") ? null : Infinity);
  const button = target.closest("[data-command]");
  if (!button) return;
  commands.leaveField();
  commands[button.dataset.command]({ ...button.dataset, pick: pick?.id });
});

byId("comment").addEventListener("input", ({ target }) => localStorage.setItem(commentKey(), target.value));
byId("comment").addEventListener("keydown", (event) => {
  if (event.key !== "Enter" || event.shiftKey || event.isComposing) return;
  event.preventDefault();
  commands.leaveField();
  session.inTurn(sendComment);
});

const openAddressed = () =>
  session.inTurn(() => {
    decided = [];
    return session.open(decodeURIComponent(location.pathname.split("/").at(-1)));
  });
addEventListener("popstate", openAddressed);
byId("guide").hidden = localStorage.getItem("guide") === "closed";
await openAddressed();
followPointer(section, picking);
listenToKeys(commands);
commands.leaveField();
