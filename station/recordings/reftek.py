"""Files of RefTek 130 packets.

Each packet has 1024 bytes. An event's header (EH) and trailer (ET) give the station's name and the
rate, and the data packets (DT) between them give only the unit, the data stream and the channel.
The layout was checked against ObsPy's reader and its sample files.
"""

import re
import struct
from collections import Counter, defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import UTC, datetime
from fractions import Fraction
from itertools import pairwise
from pathlib import Path
from typing import NamedTuple

import numpy as np
from pymseed import DataEncoding, clear_error_messages, configure_logging
from pymseed.clib import clibmseed, ffi

from station.channels import band_code
from station.errors import FormatError
from station.recordings.runs import Portion, RawRun, RunJoiner
from station.recordings.windows import Window, decode_windows
from station.samples import Counts
from station.times import DAY_NS, MILLISECOND_NS, SECOND_NS, from_datetime, iso

PACKET_BYTES = 1024

_BCD = b"[%b]" % re.escape(bytes(16 * high + low for high in range(10) for low in range(10)))
# The type, experiment, year, unit, time, byte count and sequence number.
_PACKET_START = re.compile(
    rb"(?s)(?:AD|CD|DS|DT|EH|ET|FD|OM|SC|SH)%b{2}..%b{6}[\0-\x10]%b{3}" % (_BCD, _BCD, _BCD)
)
_STEIM = {0xC0: DataEncoding.STEIM1, 0xC2: DataEncoding.STEIM2}
_PLAIN = {0x16: ">i2", 0x32: ">i4"}
_PLAIN_FROM, _FRAMES_FROM = 24, 64
_LOOK_AT_BYTES = 64 * PACKET_BYTES
_TIMES_KEPT = 20
_WHOLE_RATES_HZ = (1, 2, 4, 5, 8, 10, 20, 25, 40, 50, 100, 125, 200, 250, 500, 1000)
_USUAL_RATES_HZ = [Fraction(1, 10), *map(Fraction, _WHOLE_RATES_HZ)]


class _Event(NamedTuple):
    unit: str
    stream: int
    number: str


@dataclass(frozen=True, slots=True)
class _Setup:
    """What an event's header says, or what can be told without it."""

    rate_hz: Fraction
    station: str = ""
    stream_name: str = ""
    channel_codes: tuple[str, ...] = ()


def is_reftek(head: bytes) -> bool:
    """Tell whether a file that begins so holds RefTek 130 packets, even if its start is damaged."""
    starts = {found.start() for found in _PACKET_START.finditer(head, 0, _LOOK_AT_BYTES)}
    is_one_packet = 0 in starts and len(head) < 2 * PACKET_BYTES
    return is_one_packet or any(start + PACKET_BYTES in starts for start in starts)


def read_reftek(path: Path) -> Iterator[tuple[Portion, int]]:
    """Yield a file's samples in portions, each with the position that it has reached."""
    decoder = ReftekDecoder()
    # A lost header's place is taken by the trailer, which may lie far ahead.
    for _ in decode_windows(path, decoder.survey):
        pass
    yield from decode_windows(path, decoder.decode)


class ReftekDecoder:
    """Decodes the windows of one file, after it has surveyed all of them."""

    def __init__(self) -> None:
        self._stated: dict[_Event, _Setup] = {}
        self._times: dict[_Event, list[tuple[int, int, int]]] = defaultdict(list)
        self._current: dict[_Event, _Setup | None] = {}

    def survey(self, window: Window) -> tuple[None, int]:
        """Learn each event's setup from its header or trailer, and the times of its first data."""
        packets, used_bytes = _packets(window, [])
        for _, packet in packets:
            try:
                if packet.startswith((b"EH", b"ET")):
                    self._stated.setdefault(_event(packet), _setup(packet))
                elif packet.startswith(b"DT") and len(self._times[_event(packet)]) < _TIMES_KEPT:
                    timing = packet[19], _start_ns(packet), _number(packet[20:22])
                    self._times[_event(packet)].append(timing)
            except FormatError:
                continue  # `decode` reports it.
        return None, used_bytes

    def decode(self, window: Window) -> tuple[Portion, int]:
        """Decode the whole packets in a window, and return them with the count of bytes used."""
        found, joiner = Portion(), RunJoiner(MILLISECOND_NS - 1)
        packets, used_bytes = _packets(window, found.problems)
        configure_logging()  # Otherwise libmseed prints its complaints.
        for offset, packet in packets:
            try:
                if packet.startswith(b"DT"):
                    self._take(packet, joiner, found.problems)
                elif packet.startswith(b"EH"):
                    self._current[_event(packet)] = _setup(packet)
                elif not packet.startswith(b"ET"):
                    found.status_records += 1
            except FormatError as error:
                found.problems.append(f"offset {offset:,}: {error}; skipped")
        clear_error_messages()
        found.runs = joiner.runs()
        return found, used_bytes

    def _take(self, packet: bytes, joiner: RunJoiner, problems: list[str]) -> None:
        event, channel, start_ns = _event(packet), _number(packet[19:20]), _start_ns(packet)
        if event not in self._current:
            self._current[event] = self._stated.get(event) or self._guess(event, problems)
        if (setup := self._current[event]) is None:
            return
        source = f"unit {event.unit}, stream {event.stream + 1}, channel {channel + 1}"
        try:
            samples = _samples(packet)
        except FormatError as error:
            raise FormatError(f"the packet of {source} at {iso(start_ns)} {error}") from None
        if len(samples) and not joiner.extend((source, setup), start_ns, samples):
            own_id, suggested = _ids(event, channel, setup)
            run = RawRun(
                own_id, start_ns, setup.rate_hz, samples, suggested_id=suggested, source=source
            )
            joiner.begin((source, setup), run)

    def _guess(self, event: _Event, problems: list[str]) -> _Setup | None:
        """Work out the setup of an event that has lost both its header and its trailer."""
        lost = (
            f"event {event.number} of unit {event.unit}, stream {event.stream + 1}, has no header"
        )
        rate_hz = _rate_from_times(self._times[event])
        for other, setup in self._stated.items():
            if other[:2] == event[:2] and setup.rate_hz == rate_hz:
                problems.append(f"{lost}; its names are taken from event {other.number}")
                return setup
        if rate_hz is None:
            problems.append(f"{lost}, and too few packets to tell its rate; skipped")
            return None
        problems.append(f"{lost}; its rate of {float(rate_hz):g} Hz is told by its packets' times")
        return _Setup(rate_hz)


def _packets(window: Window, problems: list[str]) -> tuple[list[tuple[int, bytes]], int]:
    """Return a window's packets with their offsets in the file, and the count of bytes used."""
    packets, data, offset, stop = [], window.data, 0, window.stop(2 * PACKET_BYTES)
    while offset < stop:
        end, cause = offset + PACKET_BYTES, "no RefTek packet"
        if _PACKET_START.match(data, offset):
            if end <= len(data) and not _runs_into_another(data, offset):
                packets.append((window.offset + offset, data[offset:end]))
                offset = end
                continue
            cause = "a packet is cut short"
        following = _PACKET_START.search(data, offset + 1)
        resume = following.start() if following else stop
        problems.append(
            f"offset {window.offset + offset:,}: {cause}; skipped {resume - offset:,} bytes"
        )
        offset = resume
    return packets, offset


def _runs_into_another(data: bytes, offset: int) -> bool:
    """Tell whether a packet has lost bytes, which plain samples have no check value to show."""
    end = offset + PACKET_BYTES
    if _PACKET_START.match(data, end):
        return False
    inner = _PACKET_START.finditer(data, offset + 1, end + 15)
    return any(_unit(data, each.start()) == _unit(data, offset) for each in inner)


def _unit(data: bytes, offset: int = 0) -> str:
    return data[offset + 4 : offset + 6].hex().upper()


def _number(bcd: bytes) -> int:
    if not (digits := bcd.hex()).isdigit():
        raise FormatError("a packet's header is damaged")
    return int(digits)


def _event(packet: bytes) -> _Event:
    return _Event(_unit(packet), _number(packet[18:19]), str(_number(packet[16:18])))


def _start_ns(packet: bytes) -> int:
    year, digits = _number(packet[3:4]), packet[6:12].hex()
    day, hour, minute, second = (int(digits[a:b]) for a, b in pairwise((0, 3, 5, 7, 9)))
    if not (1 <= day <= 366 and hour < 24 and minute < 60 and second <= 60):
        raise FormatError("a packet has an impossible time")
    new_year = datetime(year + (2000 if year < 80 else 1900), 1, 1, tzinfo=UTC)
    day_ns = from_datetime(new_year) + (day - 1) * DAY_NS
    seconds = 3600 * hour + 60 * minute + second
    return day_ns + seconds * SECOND_NS + int(digits[9:]) * MILLISECOND_NS


def _setup(packet: bytes) -> _Setup:
    text = packet.decode("ascii", "replace").replace("\0", " ").replace(".", "_")
    rate = packet[88:92].strip(b" \0")
    if not re.fullmatch(rb"\d+\.?\d*|\.\d+", rate) or not float(rate):
        raise FormatError("an event's header states no rate")
    codes = tuple(text[at : at + 4].strip() for at in range(464, 528, 4))
    station = (text[60:64] + text[59]).strip()
    return _Setup(Fraction(rate.decode()), station, text[64:80].strip(), codes)


def _ids(event: _Event, channel: int, setup: _Setup) -> tuple[str, str]:
    """Return the id that ObsPy gives a channel, and one for when that is unusable."""
    stated = setup.channel_codes[channel] if channel < len(setup.channel_codes) else ""
    code = stated or f"{setup.stream_name}{channel}"
    made = f"{band_code(setup.rate_hz)}H{np.base_repr(channel % 36, 36)}"
    suggested = f".{setup.station or event.unit}.{event.stream + 1:02}.{stated or made}"
    return f".{setup.station}..{code}" if setup.stream_name or stated else suggested, suggested


def _rate_from_times(packets: list[tuple[int, int, int]]) -> Fraction | None:
    """Return the rate at which most packets end where their channel's next one begins."""
    votes = Counter(
        rate_hz
        for (channel, start_ns, count), (later_channel, later_ns, _) in pairwise(sorted(packets))
        for rate_hz in _USUAL_RATES_HZ
        if channel == later_channel
        and count
        and abs(later_ns - start_ns - count * SECOND_NS / rate_hz) <= MILLISECOND_NS
    )
    return votes.most_common(1)[0][0] if votes else None


def _samples(packet: bytes) -> Counts:
    count, encoding = _number(packet[20:22]), packet[23]
    if encoding in _PLAIN:
        values = np.frombuffer(packet, _PLAIN[encoding], offset=_PLAIN_FROM)
        if count > len(values):
            raise FormatError("states more samples than it can hold")
        return values[:count].astype(np.int32)
    if encoding not in _STEIM:
        raise FormatError(f"has data format {encoding:02X}, which is unknown")
    samples, frames = np.empty(count, np.int32), packet[_FRAMES_FROM:]
    if not count:
        return samples
    decoded_count = clibmseed.ms_decode_data(
        *(ffi.from_buffer(frames), len(frames), _STEIM[encoding], count),
        *(ffi.from_buffer(samples), samples.nbytes, ffi.new("char *")),
        *(not clibmseed.ms_bigendianhost(), b"", 0),
    )
    if decoded_count != count or samples[-1] != struct.unpack_from(">i", frames, 8)[0]:
        raise FormatError("failed its end-value check")
    return samples
