// Stacks the cells of a table that is too wide, each under its heading, so that none is out of sight.

export function fitTables() {
  for (const table of document.querySelectorAll(".scroll > table")) {
    const frame = table.parentElement;
    if (!table.tHead || !("stacked" in table.dataset || frame.scrollWidth > frame.clientWidth)) continue;
    table.dataset.stacked = "";
    const headings = [...table.tHead.rows[0].cells].map((cell) => cell.textContent);
    for (const row of table.querySelectorAll("tbody tr")) {
      for (const cell of row.cells) cell.dataset.heading = headings[cell.cellIndex] ?? "";
    }
  }
}

let width = innerWidth;
addEventListener("resize", () => {
  // A phone's height changes as it scrolls.
  if (width === innerWidth) return;
  width = innerWidth;
  for (const table of document.querySelectorAll("[data-stacked]")) delete table.dataset.stacked;
  fitTables();
});
document.addEventListener("toggle", fitTables, true);
