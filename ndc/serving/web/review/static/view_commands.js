// The commands that change what the record section shows, and nothing in the event.

const COMPONENTS = ["Z", "ZNE", "ZRT"];

const byId = (id) => document.getElementById(id);
const bandText = ([low, high]) => (low || high ? `${low ?? ""}-${high ?? ""}` : "none");

export function viewCommands(section, bandFollowers, tell) {
  function setBand(band) {
    section.band = band;
    byId("band").value = bandText(band);
    section.redraw();
    bandFollowers.forEach((panel) => panel.again());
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

  const leaveField = () => section.element.focus({ preventScroll: true });

  byId("band").addEventListener("change", ({ target }) => readBand(target.value));
  byId("components").addEventListener("change", ({ target }) => {
    setComponents(target.value);
    leaveField();
  });
  byId("align").addEventListener("change", ({ target }) => {
    setAlignment(target.value === "first");
    leaveField();
  });

  return {
    setBand,
    leaveField,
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
      const due =
        row.predicted[(row.predicted.findIndex((each) => !id && each.phase === phase) + 1) % row.predicted.length];
      section.steer(row.name, { ...due, backazimuth_deg: row.backazimuth_deg });
      tell(`${row.name} is steered to ${due.phase}.`);
    },
  };
}
