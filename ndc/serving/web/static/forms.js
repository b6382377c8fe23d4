// Tidy addresses from forms, zooming by dragging, and the server's address as the browser sees it.

const LEAST_DRAG_PX = 6;
const SHORTEST_WINDOW_MS = 100;

function go(form, changes = {}) {
  const fields = Object.entries({ ...Object.fromEntries(new FormData(form)), ...changes });
  const given = fields.map(([key, value]) => [key, value.trim()]).filter(([, value]) => value);
  const address = new URL(form.action);
  address.search = new URLSearchParams(given).toString().replaceAll("%3A", ":");
  location.assign(address);
}

document.addEventListener("submit", (event) => {
  if (event.target.method !== "get") return;
  event.preventDefault();
  go(event.target);
});

function zoom(canvas, fromShare, toShare) {
  const [start_ms, end_ms] = [canvas.dataset.start, canvas.dataset.end].map(Date.parse);
  const [from_ms, to_ms] = [fromShare, toShare].map((share) => start_ms + share * (end_ms - start_ms));
  const unit_ms = to_ms - from_ms > 60_000 ? 1000 : 1;
  const first_ms = Math.floor(from_ms / unit_ms) * unit_ms;
  const last_ms = Math.max(Math.ceil(to_ms / unit_ms) * unit_ms, first_ms + SHORTEST_WINDOW_MS);
  const form = document.getElementById("window");
  const [start, end] = [first_ms, last_ms].map((ms) => new Date(ms).toISOString().replace(".000", ""));
  // The fields stay as they are, or going back would show these times above the earlier plot.
  go(form, { start, end });
}

document.addEventListener("pointerdown", (down) => {
  const canvas = down.target.closest(".canvas[data-start]");
  if (!canvas || down.button) return;
  const { left, width } = canvas.getBoundingClientRect();
  const share = (event) => Math.min(Math.max((event.clientX - left) / width, 0), 1);
  const shares = (event) => [share(down), share(event)].sort((a, b) => a - b);
  const chosen = canvas.appendChild(document.createElementNS(canvas.namespaceURI, "rect"));
  chosen.setAttribute("class", "chosen");
  chosen.setAttribute("height", "100%");
  canvas.setPointerCapture(down.pointerId);
  canvas.onpointermove = (event) => {
    const [from, to] = shares(event);
    chosen.setAttribute("x", `${100 * from}%`);
    chosen.setAttribute("width", `${100 * (to - from)}%`);
  };
  canvas.onpointerup = canvas.onpointercancel = (event) => {
    canvas.onpointermove = canvas.onpointerup = canvas.onpointercancel = null;
    chosen.remove();
    const isDrag = event.type === "pointerup" && Math.abs(event.clientX - down.clientX) >= LEAST_DRAG_PX;
    if (isDrag) zoom(canvas, ...shares(event));
  };
});

for (const each of document.querySelectorAll("[data-origin]")) each.textContent = location.origin;
