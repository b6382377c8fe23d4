"""The live demo's terminal view."""

import time
from collections import Counter
from collections.abc import Sequence

from rich.console import Console, Group, RenderableType
from rich.live import Live
from rich.table import Table
from rich.text import Text

from concentrator.status import ConcentratorStatus, DigitizerStatus
from ndc.catalogue.detections import CatalogueEntry
from ndc.status import NdcStatus
from seismology.event_text import magnitude_words, place_words
from seismology.events import KM_PER_DEG, Event
from sim.demo.testbed import Testbed
from station.times import to_datetime

_SUMMARY_EVERY_S = 10


class View:
    """Shows the demo's state by redrawing a terminal, or as lines of news to a pipe or a file."""

    DETECTIONS, EVENTS = 4, 2

    def __init__(self, testbed: Testbed) -> None:
        self._testbed = testbed
        self._console = Console(markup=False, highlight=False)
        self._live = Live(Text("Starting the NDC and the concentrator..."), console=self._console)
        self._told: Sequence[CatalogueEntry] = []
        self._told_events: list[list[str]] = []
        self._summary_due_s = 0.0

    def __enter__(self) -> "View":
        if self._console.is_terminal:
            self._live.start(refresh=True)
        return self

    def __exit__(self, *_: object) -> None:
        self._live.stop()

    def announce(self, text: str) -> None:
        """Print a text that stays above the view."""
        self._console.print(text)

    def show(
        self,
        station: ConcentratorStatus | None,
        ndc: NdcStatus | None,
        entries: Sequence[CatalogueEntry],
        events: Sequence[Event],
    ) -> None:
        """Show the services' status, which is None if one is down, and the newest results."""
        rows = [_event_cells(event) for event in events]
        summary = [self._link_line(station), self._ndc_line(ndc)]
        if self._console.is_terminal:
            title = Text.assemble(
                (self._testbed.array.name, "bold"), f"  {self._testbed.folder}  (Ctrl-C stops)"
            )
            room = self._console.height - len(entries) - (len(rows) + 2 if rows else 0) - 9
            parts = [title, _sites(station, room), Text(), *summary, Text(), _detections(entries)]
            if rows:
                parts += [Text(), _events(rows)]
            self._live.update(Group(*parts), refresh=True)
            return
        if time.monotonic() >= self._summary_due_s:
            self._summary_due_s = time.monotonic() + _SUMMARY_EVERY_S
            print(*(line.plain for line in summary), sep="; ", flush=True)
        for entry in entries:
            if entry not in self._told:
                print("Detection", *_cells(entry), sep="  ", flush=True)
        for row in rows:
            if row not in self._told_events:
                print("Event", *row, sep="  ", flush=True)
        self._told, self._told_events = entries, rows

    def _link_line(self, station: ConcentratorStatus | None) -> Text:
        if station is None:
            log = self._testbed.concentrator.log
            return Text(f"The concentrator is not running; see {log}", "red")
        destination, link = station.destinations[0], self._testbed.link
        state = ("up", "green") if destination.connected else ("down", "bold red")
        shape = f" ({link.shape.kbit_s:g} kbit/s)" if link else ""
        waiting, held = destination.frames_waiting, station.store.frames
        return Text.assemble("Link ", state, f"{shape}, {held} frames buffered, {waiting} to send")

    def _ndc_line(self, ndc: NdcStatus | None) -> Text:
        if ndc is None:
            return Text(f"The NDC is not running; see {self._testbed.ndc.log}", "red")
        station = ndc.stations[0]
        frames, subframes = station.frames, station.subframes
        line = Text(
            f"NDC: {frames['verified']} frames and {subframes['verified']} subframes verified"
        )
        if refused := sum(subframes.values()) - subframes["verified"]:
            line.append(f", {refused} not", "bold red")
        if station.delay_s is not None:
            line.append(f", delay {station.delay_s:z.1f} s")
        for flag, count in Counter(f for flags in station.flags.values() for f in flags).items():
            line.append(f"; {flag} at {count} {'site' if count == 1 else 'sites'}", "yellow")
        return line


def _table(*headings: str) -> Table:
    return Table(*headings, box=None, header_style="dim", pad_edge=False)


def _is_well(digitizer: DigitizerStatus) -> bool:
    return digitizer.connected and not _flags(digitizer)


def _flags(digitizer: DigitizerStatus) -> list[str]:
    lists = [each.flags for each in digitizer.channels] + [each.flags for each in digitizer.sites]
    return sorted({flag for each in lists for flag in each})


def _sites(station: ConcentratorStatus | None, room: int) -> RenderableType:
    table = _table("Site", "Line", "Channels", "Newest sample", "State")
    digitizers = station.digitizers if station else []
    all_fit = len(digitizers) <= room + 1
    shown = digitizers if all_fit else sorted(digitizers, key=_is_well)[: max(room, 1)]
    for digitizer in shown:
        channels = digitizer.channels
        times = [c.latest_time for c in channels if c.latest_time]
        flags = _flags(digitizer)
        table.add_row(
            digitizer.name,
            Text("open", "green") if digitizer.connected else Text("down", "bold red"),
            " ".join(channel.id.rpartition(".")[2] for channel in channels),
            min(times)[11:19] if times else "-",
            Text(", ".join(flags), "yellow") if flags else Text("good" if times else "waiting"),
        )
    if rest := [each for each in digitizers if each not in shown]:
        table.add_row(f"{len(rest)} more", "", "", "", f"{sum(map(_is_well, rest))} good")
    return table


def _detections(entries: Sequence[CatalogueEntry]) -> RenderableType:
    if not entries:
        return Text("No detection yet. An earthquake is on its way.")
    table = _table("Detection (UTC)", "Phase", "Strength", "From", "Velocity", "")
    for entry in reversed(entries):
        table.add_row(*_cells(entry))
    return table


def _events(rows: Sequence[list[str]]) -> RenderableType:
    table = _table("Event (UTC)", "Place", "Within", "Distance", "Magnitude")
    for row in reversed(rows):
        table.add_row(*row)
    return table


def _event_cells(event: Event) -> list[str]:
    return [
        f"{to_datetime(event.origin.time_ns):%H:%M:%S.%f}"[:-5],
        place_words(event.origin),
        f"±{event.origin.ellipse.major_km:.0f} km",
        f"{event.defining[0].distance_deg * KM_PER_DEG:.0f} km away",
        magnitude_words(event),
    ]


def _cells(entry: CatalogueEntry) -> list[str]:
    found = entry.detection
    return [
        f"{to_datetime(found.time_ns):%H:%M:%S.%f}"[:-4],
        found.phase,
        f"SNR {found.snr:.1f}",
        "below" if found.backazimuth_deg is None else f"{found.backazimuth_deg:.0f}°",
        "-" if found.velocity_km_s is None else f"{found.velocity_km_s:.1f} km/s",
        "back-filled" if entry.late else "",
    ]
