// The keys, and the table of them that "?" shows.

// Each entry has the keys as they are shown, what they do, and the command of each key.
const KEYS = {
  Look: [
    ["↑ ↓", "Choose a row, and enlarge it", { ArrowUp: "rowAbove", ArrowDown: "rowBelow" }],
    ["← →", "Pan, as dragging does", { ArrowLeft: "panLeft", ArrowRight: "panRight" }],
    [
      "+ − 0",
      "Zoom in and out, as the wheel does, and show all",
      { "+": "zoomIn", "=": "zoomIn", "-": "zoomOut", 0: "showAll" },
    ],
    ["PgUp PgDn", "Larger or smaller wiggles", { PageUp: "larger", PageDown: "smaller" }],
    ["[ ] F", "Lower or higher filter, or type one", { "[": "lowerBand", "]": "higherBand", F: "typeBand" }],
    ["c", "Components: Z, then ZNE, then rotated to ZRT", { c: "nextComponents" }],
    ["e", "Open or close an array's elements", { e: "toggleElements" }],
    ["v", "Align on the first arrival, or on UTC", { v: "toggleAlignment" }],
    ["o", "Steer the beam to the next phase that is due", { o: "steerToNext" }],
  ],
  Pick: [
    ["n N", "Go to the next or the previous pick", { n: "nextPick", N: "previousPick" }],
    ["p s", "Put P or S at the pointer, or on the middle line", { p: "setP", s: "setS" }],
    ["P S", "Add a further P or S there", { P: "addP", S: "addS" }],
    [
      ", . < >",
      "Move the pick by one sample, or by ten",
      { ",": "earlier", ".": "later", "<": "muchEarlier", ">": "muchLater" },
    ],
    ["i", "Rename it", { i: "rename" }],
    [
      "1 … 6",
      "Its error: 0.05, 0.1, 0.2, 0.5, 1 or 2 s",
      Object.fromEntries([1, 2, 3, 4, 5, 6].map((n) => [n, "setError"])),
    ],
    ["u d", "First motion up or down; again clears it", { u: "motionUp", d: "motionDown" }],
    [
      "t b w",
      "Whether its time, back-azimuth or slowness counts",
      { t: "toggleTime", b: "toggleAzimuth", w: "toggleSlowness" },
    ],
    ["x", "Delete it", { x: "deletePick", Delete: "deletePick" }],
    ["h", "Attach the nearest detection (▲)", { h: "attachNearest" }],
    ["Space X", "Tick it; split the ticked picks off", { " ": "tick", X: "split" }],
  ],
  Direction: [
    ["f", "f-k at the pick, or Shift and drag over any window", { f: "analyse" }],
    ["k", "Steer the beam by the result", { k: "steerByDirection" }],
    ["g", "Keep the result as the pick's direction", { g: "keepDirection" }],
    ["B G", "Beam power around the pick, second by second; play it", { B: "beamPower", G: "playBeamPower" }],
    ["Esc", "Close these, leave a field, or give up a drag", { Escape: "closeAnalyses" }],
  ],
  Source: [
    ["W", "Open or close the Wadati diagram", { W: "wadati" }],
    ["O", "The same for the mechanism", { O: "mechanism" }],
    ["C", "The same for mb:Ms and the autoregressive terms", { C: "screening" }],
  ],
  Event: [
    ["l", "Locate", { l: "locate" }],
    [
      "D M E m",
      "Depth, model, type of event, comment",
      { D: "typeDepth", M: "chooseModel", E: "chooseType", m: "typeComment" },
    ],
    ["a r", "Accept or reject, and go to the next event", { a: "accept", r: "reject" }],
    ["A", "Accept, and stay", { A: "acceptAndStay" }],
    ["T", "Make a template of an accepted event", { T: "makeTemplate" }],
    ["z y", "Undo, even the last decision, and redo", { z: "undo", y: "redo" }],
    ["j J q", "Next event, previous event, the queue", { j: "skip", J: "back", q: "toQueue" }],
    ["?", "These keys", { "?": "help" }],
  ],
};
const COMMANDS = Object.assign(
  {},
  ...Object.values(KEYS)
    .flat()
    .map((entry) => entry[2]),
);
// A key that is held down must not decide on one event after another.
const MAY_REPEAT = /^(row|pan|zoom|larger|smaller|earlier|later|much)/;

export function listenToKeys(commands) {
  const make = (tag, ...children) => {
    const element = document.createElement(tag);
    element.append(...children);
    return element;
  };
  const row = ([keys, does]) =>
    make("tr", make("td", ...keys.split(" ").map((key) => make("kbd", key))), make("td", does));
  const tables = Object.entries(KEYS).map(([title, entries]) =>
    make("table", make("caption", title), ...entries.map(row)),
  );
  document.querySelector("#keys > div").append(...tables);

  // A pick's name can be typed only when the steps before have been answered. Keys until then are kept for it.
  let early = null;
  async function rename() {
    const keys = (early = []);
    await commands.rename();
    early = null;
    if (document.activeElement.matches("[data-set=phase]")) keys.forEach(replay);
  }

  function replay(key) {
    const target = document.activeElement;
    if (!target.matches("input[data-set]") || key === "Enter" || key === "Escape") onKey({ key, target });
    else if (key === "Tab") target.closest("tr").querySelector("[data-set=error]").select();
    else if (key === "Backspace") document.execCommand("delete");
    else if (key.length === 1) document.execCommand("insertText", false, key);
  }

  function onKey(event) {
    const { key, target } = event;
    if (document.querySelector("dialog[open]")) return;
    if (early && !event.ctrlKey && !event.metaKey) {
      early.push(key);
      return event.preventDefault?.();
    }
    if (target.matches("input:not([type=checkbox]), select, textarea")) {
      if (key === "Escape" && target.matches("input[data-set]")) target.value = target.defaultValue;
      if (key === "Escape" || (key === "Enter" && !target.matches("textarea"))) commands.leaveField();
      return;
    }
    if (key === " " && target.matches("button, input")) return;
    // AltGr, which some keyboards need for [ and ], may come as Ctrl and Alt.
    const isShortcut =
      (event.ctrlKey || event.metaKey || event.altKey) && !event.getModifierState("AltGraph") && !"[]".includes(key);
    const name = isShortcut ? !event.altKey && { z: "undo", Z: "redo", y: "redo" }[key] : COMMANDS[key];
    if (!name) return;
    event.preventDefault?.();
    if (name === "rename") rename();
    else if (!event.repeat || MAY_REPEAT.test(name)) commands[name]({ key });
  }

  document.addEventListener("keydown", onKey);
}
