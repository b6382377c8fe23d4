// Keeps the page current by fetching it again. Only what differs is touched, so that focus,
// scrolling and selected text stay where they are.
"use strict";

const EVERY_MS = 2000;
const PATIENCE_MS = 8000;

function update(shown, fresh) {
  if (shown.isEqualNode(fresh)) return;
  if (shown.nodeName !== fresh.nodeName || shown.nodeType !== Node.ELEMENT_NODE) {
    shown.replaceWith(fresh);
    return;
  }
  for (const { name } of [...shown.attributes]) {
    if (!fresh.hasAttribute(name)) shown.removeAttribute(name);
  }
  for (const { name, value } of fresh.attributes) {
    if (shown.getAttribute(name) !== value) shown.setAttribute(name, value);
  }
  const before = [...shown.childNodes];
  const after = [...fresh.childNodes];
  after.forEach((node, index) => (before[index] ? update(before[index], node) : shown.append(node)));
  before.slice(after.length).forEach((node) => node.remove());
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
    const page = new DOMParser().parseFromString(await response.text(), "text/html");
    if (response.ok) {
      update(document.querySelector("main"), page.querySelector("main"));
      update(document.getElementById("clock"), page.getElementById("clock"));
      document.title = page.title;
    }
    warn(response.ok ? "" : page.getElementById("cause").textContent);
  } catch {
    warn("Lost contact with the server.");
  }
  setTimeout(refresh, EVERY_MS);
}

if (document.querySelector("main[data-live]")) setTimeout(refresh, EVERY_MS);
