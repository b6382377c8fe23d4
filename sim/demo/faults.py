"""The faults that a user can cause in the live demo, and undo.

Each is switched by a file that holds 1 or 0. The keys write those files, and so can a script.
"""

from collections.abc import Callable
from dataclasses import dataclass
from enum import Enum
from pathlib import Path

from sim.bench import Cables
from sim.demo.station import INPUTS, DemoStation
from station.errors import reason


class DemoFault(Enum):
    """A kind of fault: the end of its file's name, and the words for doing and undoing it."""

    UNPLUGGED = "unplugged", "unplugged", "plugged in again"
    NO_GPS = "no-gps", "GPS lost", "GPS back"
    VAULT = "vault", "vault open", "vault closed"
    LINK_CUT = "cut", "cut", "restored"

    def __init__(self, suffix: str, done: str, undone: str) -> None:
        self.suffix, self.done, self.undone = suffix, done, undone


@dataclass
class FaultSwitch:
    """One fault of one digitizer or link."""

    fault: DemoFault
    cables: Cables | None
    """The digitizer's. None for the link."""
    path: Path
    is_on: bool = False
    complaint: str | None = None

    def set(self, is_on: bool) -> None:
        """Write the file. The fault follows at the next look."""
        self.path.write_text(f"{is_on:d}\n")

    def flip(self) -> None:
        """Write the opposite of what the file holds, which the fault may not have followed yet."""
        self.set(not (self.path.exists() and self.path.read_bytes().strip() == b"1"))


class StationFaults:
    """Makes one station's digitizers and link do what the files in its `inputs` say."""

    def __init__(self, station: DemoStation, tell: Callable[[str], None]) -> None:
        """Write the files, with every fault off. `tell` is given a line for each change."""
        self.station, self._tell = station, tell
        self.link = self._switch(DemoFault.LINK_CUT, None, "link")
        self.switches = [self.link]
        for cables in station.cables:
            name, site = cables.unit.name, cables.unit.channels[0].site
            self.switches += [
                self._switch(DemoFault.UNPLUGGED, cables, name),
                self._switch(DemoFault.NO_GPS, cables, name),
                self._switch(DemoFault.VAULT, cables, site),
            ]

    def _switch(self, fault: DemoFault, cables: Cables | None, subject: str) -> FaultSwitch:
        path = self.station.folder / INPUTS / f"{subject}-{fault.suffix}"
        (switch := FaultSwitch(fault, cables, path)).set(False)
        return switch

    def of_digitizer(self, name: str) -> dict[DemoFault, FaultSwitch]:
        """Return a digitizer's switches."""
        return {s.fault: s for s in self.switches if s.cables and s.cables.unit.name == name}

    async def follow(self) -> None:
        """Cause or undo each fault whose file has changed."""
        for switch in self.switches:
            if (is_on := self._read(switch)) != switch.is_on:
                await self._apply(switch, is_on)
                switch.is_on, fault = is_on, switch.fault
                subject = switch.cables.unit.name if switch.cables else "link"
                words = fault.done if is_on else fault.undone
                self._tell(f"{self.station.array.name} {subject}: {words}")

    def _read(self, switch: FaultSwitch) -> bool:
        try:
            text = switch.path.read_text(errors="replace").strip()
            # A file is empty for a moment while it is written.
            complaint = None if text in ("0", "1", "") else f"holds {text[:20]!r}"
        except OSError as error:
            text, complaint = "", reason(error)
        if complaint and complaint != switch.complaint:
            self._tell(f"{switch.path}: {complaint}; write 1 or 0 to it. Nothing has changed")
        switch.complaint = complaint
        return {"0": False, "1": True}.get(text, switch.is_on)

    async def _apply(self, switch: FaultSwitch, is_on: bool) -> None:
        """Cause or undo a fault. The concentrator reads a vault's file itself."""
        cables, link = switch.cables, self.station.link
        match switch.fault:
            case DemoFault.LINK_CUT if link and is_on:
                link.cut()
            case DemoFault.LINK_CUT if link:
                link.restore()
            case DemoFault.UNPLUGGED if cables and is_on:
                cables.unplug()
            case DemoFault.UNPLUGGED if cables:
                await cables.plug_in()
            case DemoFault.NO_GPS if cables:
                cables.unit.clock.is_locked = not is_on
                cables.unit.report()
