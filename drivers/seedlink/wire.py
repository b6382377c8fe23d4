"""SeedLink's commands and packets."""

import re
import struct
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import groupby

from station.channels import ChannelId
from station.errors import FormatError
from station.formats.miniseed import stated_length
from station.times import SECOND_NS, to_datetime

END, INFO = b"END", b"INFO"
V3_RECORD_BYTES = 512
V3_NUMBERS = 2**24
V4_HEADER = struct.Struct("<2sccIQB")

_V3_HEADER_BYTES = 8
_V3_HEADER = re.compile(rb"SL([0-9A-Fa-f]{6}|INFO [ *])")
_MAX_PAYLOAD_BYTES = 1_000_000


def v3_packet(number: int, record: bytes) -> bytes:
    """Put version 3's header, with the number modulo 2**24, in front of a record."""
    return b"SL%06X" % (number % V3_NUMBERS) + record


def v4_packet(number: int, form: bytes, station: str, payload: bytes) -> bytes:
    """Put version 4's header before a payload. `form` is its format and subformat, such as `2D`."""
    header = V4_HEADER.pack(b"SE", form[:1], form[1:], len(payload), number, len(station))
    return header + station.encode() + payload


@dataclass(frozen=True, slots=True)
class Dialect:
    """The wording of a client's commands in one version of SeedLink, 3 or 4."""

    version: int

    def requests(
        self, streams: Iterable[ChannelId], window_ns: tuple[int, int] | None
    ) -> Iterator[tuple[str, str]]:
        """Yield the commands that ask for streams, each with the station that it is about.

        Each of them gets a reply. Without a window they ask for live data.
        """
        for (network, site), members in groupby(sorted(streams), lambda c: (c.network, c.site)):
            name = f"{network}.{site}"
            station = f"{network}_{site}" if self.version == 4 else f"{site} {network}"
            yield f"STATION {station}", name
            for channel in members:
                yield f"SELECT {self._selector(channel)}", name
            yield self._action(window_ns), name

    def _selector(self, channel: ChannelId) -> str:
        if self.version == 4:
            return f"{channel.location}_{'_'.join(channel.channel)}"
        # Servers disagree on how to name a blank location, but all take none to mean any.
        return f"{channel.location if len(channel.location) == 2 else ''}{channel.channel}.D"

    def _action(self, window_ns: tuple[int, int] | None) -> str:
        if window_ns is None:
            return "DATA"
        start, end = to_datetime(window_ns[0]), to_datetime(window_ns[1] + SECOND_NS)
        if self.version == 4:
            return f"DATA ALL {start:%Y-%m-%dT%H:%M:%SZ} {end:%Y-%m-%dT%H:%M:%SZ}"
        return f"TIME {start:%Y,%m,%d,%H,%M,%S} {end:%Y,%m,%d,%H,%M,%S}"

    def start(self, is_window: bool) -> str:
        """Return the command that ends the handshake and starts the transfer."""
        return "ENDFETCH" if is_window and self.version == 4 else "END"


class SeedLinkSplitter:
    """Cuts the stream of either version into payloads. A FormatError ends it."""

    def __init__(self) -> None:
        self._buffer = bytearray()

    def feed(self, data: bytes) -> Iterator[bytes | None]:
        """Take more bytes, and yield what each whole packet holds.

        That is a miniSEED record, `END`, `INFO`, or None for any other packet without samples.
        """
        buffer = self._buffer
        buffer += data
        while len(buffer) >= len(END):
            if buffer.startswith(END):
                start, end, is_wanted = 0, len(END), True
            elif buffer.startswith(b"SE"):
                if len(buffer) < V4_HEADER.size:
                    return
                _, form, subform, size, _, name_bytes = V4_HEADER.unpack_from(buffer)
                start = V4_HEADER.size + name_bytes
                end, is_wanted = start + size, form in b"23" and subform == b"D"
            elif buffer.startswith(b"SL") and (
                len(buffer) < _V3_HEADER_BYTES or _V3_HEADER.match(buffer)
            ):
                # The packet has no length of its own, and ringserver sends any record as it is.
                start = _V3_HEADER_BYTES
                head = bytes(buffer[start : start + V3_RECORD_BYTES])
                end = start + (stated_length(head) or V3_RECORD_BYTES)
                is_wanted = not buffer.startswith(b"SLINFO")
            else:
                raise FormatError(f"{bytes(buffer[:20])!r} is not a SeedLink packet")
            if end - start > _MAX_PAYLOAD_BYTES:
                raise FormatError(f"a SeedLink packet of {end - start:,} bytes is implausible")
            if len(buffer) < end:
                return
            payload = bytes(buffer[start:end]) if is_wanted else None
            is_info = buffer.startswith((b"SLINFO", b"SEJ"))
            del buffer[:end]
            yield INFO if is_info else payload
