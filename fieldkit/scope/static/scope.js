// The page's connection to scope, its status lines and its buttons.

import { draw } from "./plots.js";
import { choice, element, guardedChoice, isOpen, openSheet } from "./sheets.js";

const LOST_AFTER_MS = 3000;
const NOTICE_MS = 8000;
const PIXELS_PER_COLUMN = 1.5;
const NO_ANSWER = "scope does not answer. Nothing is known of the sensor.";
const MARKS = { fine: "✓ ", bad: "✗ ", doubt: "? " };

const byId = (id) => document.getElementById(id);
const canvas = byId("plot");
const capital = (text) => text[0].toUpperCase() + text.slice(1);
let token = new URLSearchParams(location.search).get("token");
let socket, choices, status, notice, shownCommand;
let silence = NO_ANSWER;
let view = "traces";
let heardMs = performance.now();

function send(request) {
  if (socket.readyState === WebSocket.OPEN) socket.send(JSON.stringify(request));
}

const sendView = () => send({ view, columns: Math.round(canvas.clientWidth / PIXELS_PER_COLUMN) });

function connect() {
  let isRefused = false;
  socket = new WebSocket(`ws://${location.host}/live`);
  socket.onopen = () => send({ token, key: localStorage.getItem("scope key") });
  socket.onclose = () => {
    if (isRefused) return;
    showLost("scope has stopped, or the link to it is down. Nothing is known of the sensor.");
    setTimeout(connect, 1000);
  };
  socket.onmessage = ({ data }) => {
    const message = JSON.parse(data);
    if (message.refused) {
      isRefused = true;
      showLost(message.refused);
    } else take(message);
  };
}

function take(message) {
  if (message.key) {
    localStorage.setItem("scope key", message.key);
    history.replaceState(null, "", "/");
    [token, choices] = [null, message.choices];
    const number = sessionStorage.getItem(`sensor ${message.key}`);
    if (number !== null) send({ sensor: Number(number) });
    sendView();
    send({ drawn: true });
  } else if (message.status) {
    [status, heardMs] = [message.status, performance.now()];
    sessionStorage.setItem(`sensor ${localStorage.getItem("scope key")}`, status.number);
    show(message.plot);
    send({ drawn: true });
  } else if (message.question) {
    const yes = guardedChoice("Yes, do it", () => send({ answer: true }));
    const [title, risk] = message.question;
    openSheet(title, [element("p", risk), yes], { backLabel: "No", leave: () => send({ answer: false }) });
  } else if (message.sensors) {
    const buttons = message.sensors.map(({ name, alarm }, sensor) =>
      choice(name, () => send({ sensor }), {
        hint: alarm ? `✗ ${alarm.split(/[.:] /)[0]}` : "live",
        className: alarm ? "bad" : "",
      }),
    );
    openSheet("Site", buttons);
  } else if (message.problem) openSheet("Not done", [element("p", capital(message.problem))]);
  else if (message.notice) notice = { text: message.notice, untilMs: performance.now() + NOTICE_MS };
  if (message.is_note_kept) sessionStorage.removeItem("note");
}

function showLost(why) {
  byId("lost-why").textContent = silence = why;
  if (!byId("lost").open) byId("lost").showModal();
  document.title = "NOT CONNECTED";
}

function setText(button, text, isBad = false) {
  button.classList.toggle("bad", isBad);
  // The node stays, since a press that began on one that is replaced would be lost.
  (button.firstElementChild ?? button).textContent = text;
}

function show(plot) {
  const { alarms, command } = status;
  byId("lost").close();
  silence = NO_ANSWER;
  document.title = `${alarms.length ? "✗ " : ""}${status.sensor} · scope`;
  setText(byId("sensor"), `${status.sensor} ▾`);
  const count = alarms.length > 1 ? `1 of ${alarms.length}: ` : "";
  const calm = status.is_paused ? `PAUSED at ${status.time} UTC` : `Live to ${status.time} UTC, came ${status.age} ago`;
  setText(byId("banner"), alarms.length ? `✗ ${count}${alarms[0]}` : calm, alarms.length > 0);
  byId("tiles").replaceChildren(...status.tiles.map(tile));
  byId("dead").hidden = !status.dead || status.is_paused;
  byId("dead").textContent = status.dead;
  byId("words").hidden = !plot.words;
  byId("words").textContent = plot.words?.join(" ");

  const noticed = notice && performance.now() < notice.untilMs ? notice.text : "";
  const progress = command && `${command.is_bad ? "✗ " : ""}${command.action}: ${command.summary}`;
  byId("progress").hidden = !noticed && (!command?.is_news || shownCommand === JSON.stringify(command));
  setText(byId("progress"), noticed || progress || "", !noticed && Boolean(command?.is_bad));
  if (isOpen("progress") && command) showProgress();

  for (const button of document.querySelectorAll("[data-in]")) button.hidden = button.dataset.in !== view;
  byId("earlier").hidden = byId("later").hidden = !status.is_paused;
  byId("fit").hidden = status.is_fitted || view !== "traces";
  byId("extras").hidden = byId("earlier").hidden && byId("fit").hidden;
  setText(byId("pause"), status.is_paused ? "Go live" : "Pause");
  setText(byId("record"), status.recording ? `■ Stop\n${status.recording}` : "Record");
  byId("pause").ariaPressed = status.is_paused;
  byId("record").ariaPressed = Boolean(status.recording);

  const filter = plot.kind === "traces" ? `, ${status.filter}` : "";
  const heading = `${status.is_paused ? "PAUSED, " : ""}${status.span}${filter}`;
  draw(canvas, plot, heading);
  canvas.ariaLabel = `${plot.kind} of ${status.sensor}: ${heading}`;
  canvas.dispatchEvent(new CustomEvent("drawn", { detail: plot }));
}

function tile({ name, value, state, age }) {
  const item = element("li", "", { className: state });
  item.append(element("small", name), element("b", (MARKS[state] ?? "") + value), element("small", age));
  return item;
}

function showProgress() {
  const { title, summary, details, transcript } = status.command;
  const seen = JSON.stringify(status.command);
  if (isOpen("progress") && seen === shownCommand) return;
  const parts = [capital(summary), ...details].map((text) => element("p", text));
  if (transcript.length) parts.push(element("pre", transcript.join("\n")));
  openSheet(title, parts, { name: "progress" });
  shownCommand = seen;
}

function chooseCommand() {
  const { refusal, calibration_refusal: noCalibration, command } = status;
  const masses = ["unlock", "lock", "centre"].map((action) =>
    choice(capital(action), () => send({ ask: { action } }), { disabled: Boolean(refusal) }),
  );
  const parts = [...masses, choice("Calibrate", chooseCalibration, { disabled: Boolean(noCalibration) })];
  if (noCalibration) parts.unshift(element("p", `${noCalibration}.`));
  if (command) parts.push(choice("Last command", showProgress));
  openSheet(`Command ${status.sensor}`, parts);
}

function chooseCalibration() {
  const chooseSize = (order) => {
    const ask = (percent) => send({ ask: { ...order, amplitude_percent: percent } });
    openSheet(
      "Size of the signal",
      choices.sizes.map((percent) => choice(`${percent} %`, () => ask(percent))),
    );
  };
  const kinds = choices.calibrations.map(([label, hint, order]) => choice(label, () => chooseSize(order), { hint }));
  openSheet("Calibrate", [...kinds, choice("Name the sensor", chooseGain, { hint: "to have it judged" })]);
}

function chooseGain() {
  const models = (list, act) => list.map(([name, hint]) => choice(name, () => act(name), { hint }));
  const chooseDigitizer = (sensor) =>
    openSheet(
      "Digitizer",
      models(choices.digitizers, (digitizer) => send({ gain: [sensor, digitizer] })),
    );
  openSheet("Sensor", [
    ...models(choices.sensors, chooseDigitizer),
    choice("Type a gain", typeGain),
    choice("Forget the choice", () => send({ gain: ["", ""] })),
  ]);
}

function typeGain() {
  const field = element("input", "", { ariaLabel: "Gain", placeholder: "such as 6e8" });
  const use = (isAcceleration) => () => send({ gain: Number(field.value) || 0, is_acceleration: isAcceleration });
  openSheet("Gain of sensor and digitizer together", [
    field,
    choice("counts per m/s", use(false)),
    choice("counts per m/s²", use(true)),
  ]);
  field.focus();
}

function writeNote() {
  // The words outlast a reload, and stay until the logbook has them.
  const field = element("textarea", "", {
    ariaLabel: "Note",
    rows: 3,
    maxLength: 2000,
    value: sessionStorage.getItem("note") ?? "",
  });
  field.oninput = () => sessionStorage.setItem("note", field.value);
  const keep = () => send({ note: field.value });
  openSheet("Note for the visit report", [field, choice("Keep the note", keep, { className: "whole" })]);
  field.focus();
}

function chooseView(name) {
  view = name;
  sendView();
}

const ACTIONS = {
  sensor: () => send({ list: "sensors" }),
  banner: () => {
    const lines = status.alarms.length ? [...status.alarms] : ["Samples are coming."];
    lines.push(...status.tiles.filter((each) => each.words && each.state !== "bad").map((each) => each.words));
    openSheet(
      status.sensor,
      lines.map((text) => element("p", text)),
    );
  },
  progress: () => {
    if (notice && performance.now() < notice.untilMs) openSheet(notice.text, []);
    else if (status.command) showProgress();
    notice = null;
  },
  filter: () =>
    openSheet(
      "Filter",
      choices.filters.map((filter) =>
        choice(capital(filter), () => send({ filter }), { ariaPressed: filter === status.filter }),
      ),
    ),
  view: () =>
    openSheet(
      "View",
      ["traces", "spectrum", "spectrogram"].map((name) =>
        choice(capital(name), () => chooseView(name), { ariaPressed: name === view }),
      ),
    ),
  gain: chooseGain,
  commands: chooseCommand,
  record: () => {
    if (status.recording)
      openSheet("Stop the recording?", [guardedChoice("Yes, stop", () => send({ record: false }))], {
        backLabel: "No",
      });
    else send({ record: true });
  },
  note: writeNote,
};

for (const [id, act] of Object.entries(ACTIONS)) byId(id).onclick = () => status && act();
for (const button of document.querySelectorAll("[data-press]"))
  button.onclick = () => send({ press: button.dataset.press });
for (const button of document.querySelectorAll(".wide-text"))
  button.replaceChildren(element("span", button.textContent));
byId("lost").oncancel = (event) => event.preventDefault();
setInterval(() => performance.now() - heardMs > LOST_AFTER_MS && showLost(silence), 250);
connect();
new ResizeObserver(() => choices && sendView()).observe(canvas);
