// What the pointer does on the record section: choose, drag a pick, pan, zoom, and mark an f-k window.

import { LABEL_PX, clock } from "./drawing.js";

const LEAST_DRAG_PX = 3;

// `on` has what to do when a pick is moved, a window is marked and a detection is double-clicked.
export function followPointer(section, on) {
  const { canvas, element } = section;
  const output = document.getElementById("pointer");
  let drag = null;

  const timeAt = (row, x) => row.zero + section.secondsAt(x);
  const nearest = section.near.bind(section);

  function describe() {
    const { x, y } = section.pointer ?? {};
    const row = x > LABEL_PX && section.rowAt(y);
    const found = row && nearest(section.detectionsOf(row), row, x);
    const direction = found?.backazimuth_deg == null ? "" : `, from ${found.backazimuth_deg}°`;
    const about = found
      ? ` · detection, SNR ${found.snr}${direction}${found.event && `, in ${found.event}`}: h attaches it`
      : "";
    output.value = row ? `${row.name} ${clock(timeAt(row, x), 3)}${about}` : "";
    canvas.style.cursor = !row ? "pointer" : nearest(section.picksOf(row), row, x) ? "col-resize" : "crosshair";
  }

  element.addEventListener("drawn", describe);

  canvas.addEventListener("pointerdown", (event) => {
    const { offsetX: x, offsetY: y } = event;
    const row = section.rowAt(y);
    if (event.button || !row) return;
    if (x < LABEL_PX) return row.parent || !section.toggleElements(row) ? section.chooseRow(row, true) : null;
    const pick = !event.shiftKey && nearest(section.picksOf(row), row, x);
    drag = { x, row, pick, isWindow: event.shiftKey, view: section.view, start: timeAt(row, x), hasMoved: false };
    if (pick) section.choosePick(pick);
    else section.chooseRow(row);
    canvas.setPointerCapture(event.pointerId);
  });

  canvas.addEventListener("pointermove", (event) => {
    const x = event.offsetX;
    section.pointer = { x, y: event.offsetY };
    if (drag && (drag.hasMoved ||= Math.abs(x - drag.x) >= LEAST_DRAG_PX)) {
      const by_s = section.secondsAt(x) - section.secondsAt(drag.x);
      if (drag.pick) section.dragged = { id: drag.pick.id, time: drag.pick.time + by_s };
      else if (!drag.isWindow) section.setView(drag.view.from - by_s, drag.view.to - by_s);
      else
        section.window = {
          station: drag.row.name,
          start: drag.start + Math.min(by_s, 0),
          end: drag.start + Math.max(by_s, 0),
        };
    }
    describe();
    section.redraw();
  });

  canvas.addEventListener("pointerup", async () => {
    const [ended, dragged] = [drag, section.dragged];
    drag = null;
    if (ended?.hasMoved && ended.isWindow) on.window(ended.row, section.window.start, section.window.end);
    if (!ended?.hasMoved || !ended.pick) return;
    await on.move(ended.pick, dragged.time);
    if (section.dragged === dragged) section.dragged = null;
    section.redraw();
  });

  function giveUp() {
    drag = section.dragged = null;
    section.redraw();
  }
  canvas.addEventListener("pointercancel", giveUp);
  addEventListener("keydown", ({ key }) => key === "Escape" && drag && giveUp());

  canvas.addEventListener("pointerleave", () => {
    section.pointer = null;
    section.redraw();
  });

  canvas.addEventListener("dblclick", ({ offsetX: x, offsetY: y }) => {
    const row = section.rowAt(y);
    const found = row && x > LABEL_PX && nearest(section.detectionsOf(row), row, x);
    if (found) on.attach(found);
  });

  element.addEventListener(
    "wheel",
    (event) => {
      const sideways = event.shiftKey
        ? event.deltaX || event.deltaY
        : Math.abs(event.deltaX) > Math.abs(event.deltaY) && event.deltaX;
      // Over the labels the wheel scrolls the rows, and over the traces it zooms.
      if (event.offsetX < LABEL_PX) return;
      event.preventDefault();
      if (sideways) section.pan(sideways / element.clientWidth);
      else section.zoom(Math.exp((Math.sign(event.deltaY) * Math.min(Math.abs(event.deltaY), 100)) / 300));
    },
    { passive: false },
  );
}
