// Keeps the page current by fetching it again. Only what differs is touched, so that focus,
// scrolling and selected text stay where they are, and no list moves under the reader's hand.

import { causeIn, loadNewPlots, redirect } from "./plots.js";
import { fitTables } from "./tables.js";

const EVERY_MS = 2000;
const PATIENCE_MS = 8000;
const FAILED_EVERY_MS = 5000;
const TOUCH_LASTS_MS = 20_000;
// What the reader or a script has set, and the server knows nothing of.
const KEPT = ["open", "data-stacked", "data-heading"];

const news = document.getElementById("news");
const listTexts = new WeakMap();
const heldBack = new Map();
let touched_ms = -Infinity;

function isInHand(element) {
  const selection = getSelection();
  return (
    element.matches(":has(:focus-visible)") ||
    (element.matches(":hover") && matchMedia("(hover: hover)").matches) ||
    (!selection.isCollapsed && selection.containsNode(element, true)) ||
    performance.now() - touched_ms < TOUCH_LASTS_MS
  );
}

function showList(shown, fresh) {
  listTexts.set(shown, fresh.innerHTML);
  updateChildren(shown, fresh);
}

// A page's main list waits for the reader. A short one waits only while it is in hand.
function updateList(shown, fresh) {
  if (listTexts.get(shown) === fresh.innerHTML) return;
  const waits = shown.querySelector("tbody") && (shown.dataset.list === "held" || isInHand(shown));
  if (waits) heldBack.set(shown, fresh);
  else showList(shown, fresh);
}

// The stations' state must stay current, so only their order waits.
function keepOrder(shown, fresh) {
  const nameOf = (row) => row.querySelector("th a")?.getAttribute("href");
  const names = [...shown.rows].map(nameOf);
  let rank = names.length;
  const ranked = [...fresh.rows].map((row) => {
    // A row without a name is a remark on the one before it.
    if (nameOf(row)) rank = names.includes(nameOf(row)) ? names.indexOf(nameOf(row)) : names.length;
    return { row, rank };
  });
  fresh.replaceChildren(...ranked.sort((a, b) => a.rank - b.rank).map(({ row }) => row));
}

function updateChildren(shown, fresh) {
  // Without the blanks between them, a row is always compared with a row.
  const children = (node) => [...(node.nodeName === "TBODY" ? node.children : node.childNodes)];
  const [before, after] = [children(shown), children(fresh)];
  after.forEach((node, index) => (before[index] ? update(before[index], node) : shown.append(node)));
  before.slice(after.length).forEach((node) => node.remove());
}

function update(shown, fresh) {
  if (shown.isEqualNode(fresh)) return;
  const kind = (node) => [node.nodeName, node.dataset?.list, node.matches?.(".plot")].join();
  if (kind(shown) !== kind(fresh) || shown.nodeType !== Node.ELEMENT_NODE) return shown.replaceWith(fresh);
  if (shown.matches(".plot")) return redirect(shown, fresh);
  if (shown.matches("[data-list]")) return updateList(shown, fresh);
  if (shown.matches(".stations > tbody") && isInHand(shown)) keepOrder(shown, fresh);
  for (const { name } of [...shown.attributes]) {
    if (!fresh.hasAttribute(name) && !KEPT.includes(name)) shown.removeAttribute(name);
  }
  for (const { name, value } of fresh.attributes) {
    if (shown.getAttribute(name) !== value && !KEPT.includes(name)) shown.setAttribute(name, value);
  }
  updateChildren(shown, fresh);
}

function settle() {
  for (const list of document.querySelectorAll("[data-list]")) {
    if (!listTexts.has(list)) listTexts.set(list, list.innerHTML);
  }
  news.hidden = !heldBack.size;
  fitTables();
  loadNewPlots();
}

function warn(cause) {
  const banner = document.getElementById("lost");
  const since = document.getElementById("clock").textContent;
  const text = cause ? `✕ ${cause} This page shows the state at ${since}. Trying again.` : "";
  if (banner.textContent !== text) banner.textContent = text;
  banner.hidden = !cause;
  document.body.classList.toggle("stale", Boolean(cause));
  if (cause) document.title = "No contact with the NDC";
}

async function refresh() {
  try {
    const response = await fetch(location.href, { signal: AbortSignal.timeout(PATIENCE_MS) });
    const text = await response.text();
    if (response.ok) {
      const page = new DOMParser().parseFromString(text, "text/html");
      // First, since a page without it is not ours.
      update(document.getElementById("clock"), page.getElementById("clock"));
      heldBack.clear();
      update(document.querySelector("main"), page.querySelector("main"));
      document.title = page.title;
    }
    warn(response.ok ? "" : causeIn(text, response.status));
    settle();
  } catch {
    warn("Lost contact with the server.");
  }
  setTimeout(refresh, EVERY_MS);
}

async function tryAgain() {
  // Not a plain reload, since the browser's own error page would not try again.
  const response = await fetch(location.href, { method: "HEAD" }).catch(() => null);
  if (response && response.status < 500) location.reload();
  else setTimeout(tryAgain, FAILED_EVERY_MS);
}

news.addEventListener("click", () => {
  for (const [shown, fresh] of heldBack) showList(shown, fresh);
  heldBack.clear();
  settle();
});
// A finger does not hover, so a touch anywhere counts for a while.
addEventListener("touchstart", () => (touched_ms = performance.now()), { passive: true });

settle();
if (document.querySelector("main[data-live]")) setTimeout(refresh, EVERY_MS);
if (document.querySelector("main[data-failed]")) setTimeout(tryAgain, FAILED_EVERY_MS);
