"""A digitizer with its own SeedLink server, as a Centaur has. It knows the commands for data."""

import re
from collections import deque
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import UTC, datetime
from fnmatch import fnmatchcase
from typing import Any, NamedTuple

from drivers.seedlink.wire import END, V3_RECORD_BYTES, v3_packet, v4_packet
from sim.digitizers.digitizer import (
    HELD_PACKETS,
    Digitizer,
    Services,
    Subscriber,
    close_subscribers,
)
from station.channels import ChannelId
from station.formats.miniseed import RECORD_BYTES, RecordQuality, pack
from station.runtime.conversation import FINISHED
from station.samples import SampleBlock
from station.times import from_datetime

_RECORD_S = 5
_UNLOCKED_QUALITY = 60
_COUNT_AT = slice(30, 32)
_V3_HELLO = "SeedLink v3.1 (simulated)\r\narraystation"
_V4_HELLO = "SeedLink v4.0 (simulated) :: SLPROTO:4.0 SLPROTO:3.1\r\narraystation"


class BufferedRecord(NamedTuple):
    """A miniSEED record that the server still holds, with its number and its samples."""

    number: int
    block: SampleBlock
    data: bytes


class Centaur(Digitizer):
    """A digitizer that serves miniSEED over SeedLink 3 or 4, live and by time window."""

    resends = "by time"

    def __init__(self, name: str, channels: Sequence[ChannelId], version: int = 4) -> None:
        super().__init__(name, channels)
        self.version = version
        self.ends_windows = True
        """Whether it sends END after a time window. Some servers never do."""
        self.held: deque[BufferedRecord] = deque(maxlen=HELD_PACKETS)
        self.subscribers: list[_SeedLinkClient] = []

    def _cut(self, block: SampleBlock, everything: bool) -> SampleBlock:
        most = max(1, int(_RECORD_S * block.rate_hz))
        while len(block) >= (1 if everything else most):
            quality = 100 if self.clock.is_locked else _UNLOCKED_QUALITY
            record_quality = RecordQuality(True, quality, self._is_calibrating(block))
            data = pack(block.part(0, most), record_quality)[:RECORD_BYTES]
            count = int.from_bytes(data[_COUNT_AT])
            self.held.append(BufferedRecord(self.packets_made, block.part(0, count), data))
            self._count(self.held[-1].block)
            for client in self.subscribers:
                client.offer(self.held[-1])
            block = block.part(count, len(block))
        return block

    def _send_status(self, time_ns: int) -> None:
        """Send nothing, since each record carries its own status."""

    def reboot(self) -> None:
        """Forget the held records, and close every client's connection."""
        super().reboot()
        self.held.clear()
        close_subscribers(self.subscribers)

    @property
    def oldest_held(self) -> int:
        """The count of the oldest record that is still held."""
        return self.packets_made - len(self.held)

    @property
    def is_heard(self) -> bool:
        """Whether any client has subscribed to live data."""
        return bool(self.subscribers)

    def services(self) -> Services:
        """Return its one port: SeedLink over TCP."""
        return {"address": {"tcp": lambda: _SeedLinkClient(self)}}

    def settings(self, lines: Mapping[str, str]) -> dict[str, Any]:
        """Return the `[[digitizer]]` table for the `seedlink` driver."""
        return self._table("seedlink", {str(each): each for each in self.channels}, **lines)


@dataclass
class _StationSelection:
    station: str
    selectors: list[str]
    window_ns: tuple[int, int] | None = None


class _SeedLinkClient(Subscriber):
    def __init__(self, unit: Centaur) -> None:
        super().__init__(unit.subscribers)
        self._unit = unit
        self._version = 3
        self._text = b""
        self._selections: list[_StationSelection] = []

    def receive(self, data: bytes, now_ns: int) -> None:
        *lines, self._text = re.split(rb"[\r\n]", (self._text + data)[-4096:])
        for words in filter(None, (line.decode("latin-1").split() for line in lines)):
            try:
                reply = self._execute(words[0].upper(), words[1:])
            except (IndexError, ValueError, TypeError):
                reply = "ERROR ARGUMENTS not understood" if self._version == 4 else "ERROR"
            if reply is not None:
                self.outbox.append(reply.encode() + b"\r\n")

    def _execute(self, command: str, arguments: list[str]) -> str | None:
        match command:
            case "HELLO":
                return _V4_HELLO if self._unit.version == 4 else _V3_HELLO
            case "SLPROTO" if self._unit.version == 4 and arguments == ["4.0"]:
                self._version = 4
            case "STATION":
                name = arguments[0] if self._version == 4 else "_".join([*arguments, ""][1::-1])
                if not any(fnmatchcase(f"{c.network}_{c.site}", name) for c in self._unit.channels):
                    raise ValueError(name)
                self._selections.append(_StationSelection(name, []))
            case "SELECT":
                self._selections[-1].selectors.append(arguments[0])
            case "DATA" if self._version == 3 and not self._selections:
                self._selections.append(_StationSelection("*", []))
                self.subscribe()
                return None
            case "DATA" | "TIME":
                times = arguments[1:] if command == "DATA" else arguments
                window_ns = (_time_ns(times[0]), _time_ns(times[1])) if times else None
                self._selections[-1].window_ns = window_ns
            case "END" | "ENDFETCH":
                self._transfer()
                return None
            case "INFO":
                self.outbox.append(self._info())
                return None
            case "BYE":
                self.close(FINISHED)
                return None
            case _:
                raise ValueError(command)
        return "OK"

    def _transfer(self) -> None:
        if not any(selection.window_ns for selection in self._selections):
            self.subscribe()
            return
        for record in self._unit.held:
            self.offer(record)
        if self._unit.ends_windows:
            self.outbox.append(END)

    def offer(self, record: BufferedRecord) -> None:
        block = record.block
        station = f"{block.channel.network}_{block.channel.site}"
        for selection in self._selections:
            start_ns, end_ns = selection.window_ns or (block.start_ns, block.end_ns)
            is_in_window = block.end_ns > start_ns and block.start_ns < end_ns
            is_due = is_in_window and fnmatchcase(station, selection.station)
            selectors = selection.selectors or ["*"]
            if is_due and any(self._matches(each, block.channel) for each in selectors):
                self.outbox.append(self._packet(record.number, b"2D", station, record.data))

    def _matches(self, selector: str, channel: ChannelId) -> bool:
        if self._version == 4:
            return fnmatchcase(f"{channel.location}_{'_'.join(channel.channel)}", selector)
        pattern = selector.partition(".")[0]
        location = "" if len(pattern) <= 3 else f"{channel.location:2}"
        return fnmatchcase(location + channel.channel, pattern)

    def _packet(self, number: int, form: bytes, station: str, payload: bytes) -> bytes:
        if self._version == 3:
            return v3_packet(number, payload)
        return v4_packet(number, form, station, payload)

    def _info(self) -> bytes:
        if self._version == 3:
            return b"SLINFO  " + bytes(V3_RECORD_BYTES)
        payload = b'{"software": "simulated", "organization": "arraystation"}'
        return v4_packet(0, b"JI", "", payload)


def _time_ns(text: str) -> int:
    year, month, day, hour, minute, second = map(int, re.findall(r"\d+", text)[:6])
    return from_datetime(datetime(year, month, day, hour, minute, second, tzinfo=UTC))
