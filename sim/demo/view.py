"""The live demo's terminal view, and its keys."""

import signal
import time
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from rich.console import Console, Group, RenderableType
from rich.live import Live
from rich.table import Table
from rich.text import Text

from concentrator.status import ConcentratorStatus, DigitizerStatus
from ndc.alerts import Message
from ndc.catalogue.detections import CatalogueEntry
from ndc.status import NdcStatus
from seismology.event_text import magnitude_words, place_words
from seismology.events import KM_PER_DEG, Event
from sim.demo.faults import DemoFault, StationFaults
from sim.demo.keyboard import has_keyboard
from sim.demo.testbed import Testbed
from sim.links import LAN
from station.errors import describe_error
from station.times import to_datetime

_SUMMARY_EVERY_S = 10
# Every simulated digitizer fills a packet sooner.
_SILENT_AFTER_S = 30
_FEWEST_SITE_ROWS = 4
_FAULT_KEYS = {"u": DemoFault.UNPLUGGED, "g": DemoFault.NO_GPS, "v": DemoFault.VAULT}


@dataclass(frozen=True)
class DemoState:
    """The services' status, with None for one that does not answer, and the newest results."""

    stations: Sequence[ConcentratorStatus | None]
    ndc: NdcStatus | None
    detections: Sequence[CatalogueEntry]
    events: Sequence[Event]
    messages: Sequence[Message]


class View:
    """Shows the demo's state by redrawing a terminal, or as lines of news to a pipe or a file."""

    DETECTIONS, EVENTS = 4, 2

    def __init__(self, testbed: Testbed) -> None:
        self._testbed, self._is_network = testbed, len(testbed.stations) > 1
        self._console = Console(markup=False, highlight=False)
        self.takes_keys = self._console.is_terminal and has_keyboard()
        starting = Text(f"Starting the NDC and the concentrator{'s' * self._is_network}...")
        self._live = Live(starting, console=self._console, auto_refresh=False)
        self._faults: Sequence[StationFaults] = []
        self._state: DemoState | None = None
        self._array_number = self._site_number = 0
        self._news = ""
        self._told: list[list[str]] = []
        self._summary_due_s = 0.0

    def __enter__(self) -> "View":
        if self._console.is_terminal:
            self._live.start(refresh=True)
        return self

    def __exit__(self, *_: object) -> None:
        self._live.stop()

    def begin(self, faults: Sequence[StationFaults], endpoints: str) -> None:
        """Print the addresses, which stay above the view, and take the faults that keys switch."""
        self._faults = faults
        self._console.print(endpoints)
        if not self.takes_keys:
            inputs = faults[0].link.path.parent
            self._console.print(f"Write 1 or 0 to a file in {inputs} for a fault.", soft_wrap=True)

    def tell(self, news: str) -> None:
        """Show one line of news, in a terminal until the next."""
        self._news = f"{to_datetime(time.time_ns()):%H:%M:%S}  {news}"
        if self._console.is_terminal:
            self._draw()
        else:
            print(self._news, flush=True)

    def press(self, key: str) -> None:
        """Choose an array or a site, switch one of its faults, or stop."""
        if key == "q":
            signal.raise_signal(signal.SIGINT)
        if self._is_network and (step := {"left": -1, "right": 1}.get(key)):
            self._array_number = (self._array_number + step) % len(self._faults)
            self._site_number = 0
        faults = self._faults[self._array_number]
        units = faults.station.array.digitizers
        self._site_number = (self._site_number + {"up": -1, "down": 1}.get(key, 0)) % len(units)
        own = faults.of_digitizer(units[self._site_number].name)
        switches = {"l": faults.link} | {name: own[fault] for name, fault in _FAULT_KEYS.items()}
        if switch := switches.get(key):
            try:
                switch.flip()
            except OSError as error:
                self.tell(describe_error(error))
        self._draw()

    def show(self, state: DemoState) -> None:
        """Show a new state."""
        self._state = state
        if self._console.is_terminal:
            self._draw()
            return
        if time.monotonic() >= self._summary_due_s:
            self._summary_due_s = time.monotonic() + _SUMMARY_EVERY_S
            for number, station in enumerate(self._testbed.stations):
                parts = self._link_line(state, number), self._ndc_line(state, number)
                name = f"{station.array.name}: " * self._is_network
                print(name + "; ".join(part.plain for part in parts), flush=True)
        rows = [["Detection", *self._cells(entry)] for entry in state.detections]
        rows += [["Event", *_event_cells(event)] for event in state.events]
        rows += map(_message_cells, state.messages)
        for row in (each for each in rows if each not in self._told):
            print(*row, sep="  ", flush=True)
        self._told = rows

    def _draw(self) -> None:
        if (state := self._state) is None:
            return
        number, testbed = self._array_number, self._testbed
        name = "Network" if self._is_network else testbed.array.name
        top: list[RenderableType] = [_line((name, "bold"), f"  {testbed.folder}")]
        links: list[RenderableType] = [Text()]
        if self._is_network:
            top += [self._arrays(state), Text()]
        else:
            links += [self._link_line(state, number), self._ndc_line(state, number), Text()]
        results = [_events(list(map(_event_cells, state.events)))] * bool(state.events)
        results += [_line("  ".join(_message_cells(each))) for each in state.messages[-1:]]
        bottom = [_line((self._news, "cyan"))] * bool(self._news) + [self._help()]
        # The three lines of addresses are to stay in sight, and two tables have headings.
        room = self._console.height - 5 - self._height(*top, *links, *results, *bottom)
        count = min(len(state.detections), max(room - _FEWEST_SITE_ROWS, 1))
        sites = self._sites(state, room - count)
        results.insert(0, self._detections(state.detections[-count:]))
        self._live.update(Group(*top, sites, *links, *results, *bottom), refresh=True)

    def _height(self, *parts: RenderableType) -> int:
        return len(self._console.render_lines(Group(*parts), pad=False))

    def _help(self) -> Text:
        if not self.takes_keys:
            return _line(("Ctrl-C stops.", "dim"))
        keys = {"←→": "array"} if self._is_network else {}
        keys |= {"↑↓": "site", "u": "unplug", "g": "GPS", "v": "vault", "l": "link", "q": "quit"}
        parts = (part for key, does in keys.items() for part in ((key, "bold"), f" {does}  "))
        return _line(*parts, ("(again undoes)", "dim"))

    def _link_line(self, state: DemoState, number: int) -> Text:
        station, status = self._testbed.stations[number], state.stations[number]
        if status is None:
            return _line(
                (f"The concentrator does not answer; see {station.concentrator.log}", "red")
            )
        link, waiting = station.link, status.destinations[0].frames_waiting
        shape = f" ({link.shape.kbit_s:g} kbit/s)" if link and link.shape != LAN else ""
        counts = f", {status.store.frames} frames buffered, {waiting} to send"
        return _line("Link ", self._link_state(status, number), shape + counts)

    def _link_state(self, status: ConcentratorStatus, number: int) -> Text:
        if self._faults[number].link.is_on:
            return Text("cut", "bold red")
        return Text("up", "green") if status.destinations[0].connected else Text("down", "bold red")

    def _ndc_line(self, state: DemoState, number: int) -> Text:
        if state.ndc is None:
            return _line((f"The NDC does not answer; see {self._testbed.ndc.log}", "red"))
        name = self._testbed.stations[number].array.name
        if not (station := next((s for s in state.ndc.stations if s.name == name), None)):
            return _line((f"NDC: {name} is not in its configuration", "red"))
        frames, subframes = station.frames, station.subframes
        line = _line(f"NDC: {frames['verified']} frames")
        if not self._is_network:
            line.append(f" and {subframes['verified']} subframes")
        line.append(" verified")
        if refused := sum(subframes.values()) - subframes["verified"]:
            line.append(f", {refused} subframes not", "bold red")
        if station.delay_s is not None and station.connected:
            line.append(f", delay {station.delay_s:z.1f} s")
        for flag, count in Counter(f for flags in station.flags.values() for f in flags).items():
            line.append(f"; {flag} at {count} {'site' if count == 1 else 'sites'}", "yellow")
        return line

    def _arrays(self, state: DemoState) -> RenderableType:
        table = _table("  Array", "Sites good", "Link", "To send", "")
        for number, (station, status) in enumerate(
            zip(self._testbed.stations, state.stations, strict=True)
        ):
            name = self._name(station.array.name, number == self._array_number)
            if status is None:
                table.add_row(name, "-", "-", "-", self._link_line(state, number))
                continue
            good, count = sum(map(_is_well, status.digitizers)), len(status.digitizers)
            table.add_row(
                name,
                Text(f"{good} of {count}", "green" if good == count else "yellow"),
                self._link_state(status, number),
                str(status.destinations[0].frames_waiting),
                self._ndc_line(state, number),
            )
        return table

    def _name(self, name: str, is_chosen: bool) -> Text:
        return Text(f"> {name}", "bold") if is_chosen and self.takes_keys else Text(f"  {name}")

    def _sites(self, state: DemoState, room: int) -> RenderableType:
        """List the sites. If not all have room, the chosen one and those in trouble do."""
        faults, status = self._faults[self._array_number], state.stations[self._array_number]
        chosen = faults.station.array.digitizers[self._site_number].name
        digitizers = status.digitizers if status else []
        caused = {
            each.name: [f.done for f, s in faults.of_digitizer(each.name).items() if s.is_on]
            for each in digitizers
        }
        ranked = sorted(
            digitizers, key=lambda d: (d.name != chosen, _is_well(d) and not caused[d.name])
        )
        rest = ranked[max(room - 1, 1) :] if len(ranked) > room else []
        table = _table("  Site", "Line", "Channels", "Newest sample", "Caused", "State")
        for each in (each for each in digitizers if each not in rest):
            steady = [channel for channel in each.channels if channel.awaited_s is not None]
            times = [channel.latest_time for channel in steady if channel.latest_time]
            troubles = ", ".join(_troubles(each))
            table.add_row(
                self._name(each.name, each.name == chosen),
                Text("open", "green") if each.connected else Text("down", "bold red"),
                " ".join(channel.id.rpartition(".")[2] for channel in steady),
                min(times)[11:19] if times else "-",
                _line((", ".join(caused[each.name]), "cyan")),
                _line((troubles, "yellow") if troubles else "good"),
            )
        if rest:
            table.add_row(f"  {len(rest)} more", *[""] * 4, f"{sum(map(_is_well, rest))} good")
        return table

    def _detections(self, entries: Sequence[CatalogueEntry]) -> RenderableType:
        if not entries:
            return Text("No detection yet. An earthquake is on its way.")
        headings = ["Detection (UTC)", *["Array"] * self._is_network, "Phase", "Strength", "From"]
        table = _table(*headings, "Velocity", "")
        for entry in reversed(entries):
            table.add_row(*self._cells(entry))
        return table

    def _cells(self, entry: CatalogueEntry) -> list[str]:
        found = entry.detection
        return [
            f"{to_datetime(found.time_ns):%H:%M:%S.%f}"[:-4],
            *[entry.name] * self._is_network,
            found.phase,
            f"SNR {found.snr:.1f}",
            "below" if found.backazimuth_deg is None else f"{found.backazimuth_deg:.0f}°",
            "-" if found.velocity_km_s is None else f"{found.velocity_km_s:.1f} km/s",
            "back-filled" if entry.late else "",
        ]


def _line(*parts: Any) -> Text:
    """Join texts into one that is cut short if need be, so that the view keeps its height."""
    return Text.assemble(*parts, no_wrap=True, overflow="ellipsis")


def _table(*headings: str) -> Table:
    """Make a table in which only the last column gives way in a narrow terminal."""
    table = Table(*headings, box=None, header_style="dim", pad_edge=False)
    for column in table.columns[:-1]:
        column.no_wrap = True
    return table


def _is_well(digitizer: DigitizerStatus) -> bool:
    return not _troubles(digitizer)


def _troubles(digitizer: DigitizerStatus) -> list[str]:
    if not (silent_s := [c.silent_s for c in digitizer.channels if c.silent_s is not None]):
        return ["waiting"]
    if min(silent_s) > _SILENT_AFTER_S or not digitizer.connected:
        return [f"silent for {min(silent_s):.0f} s"]
    lists = [each.flags for each in digitizer.channels] + [each.flags for each in digitizer.sites]
    return sorted({flag for each in lists for flag in each})


def _message_cells(message: Message) -> list[str]:
    return ["Alert" if message.topic == "event" else "Alarm", message.subject]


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
