"""What a Güralp digitizer's status blocks say about its clock."""

import re
import struct
from collections.abc import Iterator
from dataclasses import dataclass

from drivers.guralp.gcf import GcfBlock, decode_date
from station.status import NO_FLAGS, ChannelStatus, Flag

# Güralp's own CD-1.1 sender raises the flag here.
_LARGE_OFFSET_US = 1000
# Stated for CD status. That "o/s" in text status has the same unit is unverified.
_OFFSET_UNITS_PER_US = 2
_LONGEST_LINE = 200
_UNIFIED_CLOCK_TAG = 0

_OFFSET = re.compile(r"o/s=\s*(-?\d{1,10})")
_MICROSECONDS = re.compile(r"(\d{1,10})\s+MicroSeconds\s+(Slow|Fast)", re.IGNORECASE)
_FIX = re.compile(r"\b[23]-?D\b")
_NO_LOCK = re.compile(r"No\s+Fix|No\s+GPS|Not\s+sync", re.IGNORECASE)
_GPS_OFF = re.compile(r"GPS\s+switched\s+Off", re.IGNORECASE)


@dataclass
class ClockState:
    locked: bool | None = None
    gps_is_off: bool = False
    offset_us: int = 0
    last_sync_ns: int | None = None
    unfinished_line: str = ""

    def status(self) -> ChannelStatus:
        flags = NO_FLAGS
        if self.locked is False:
            flags |= Flag.GPS_UNLOCKED
        if self.gps_is_off:
            flags |= Flag.GPS_OFF
        if abs(self.offset_us) >= _LARGE_OFFSET_US:
            flags |= Flag.CLOCK_DIFFERENTIAL
        return ChannelStatus(flags, self.last_sync_ns, self.offset_us)

    def read(self, block: GcfBlock) -> None:
        match block.stream_id[-2:]:
            case "00":
                for line in self._whole_lines(block.payload):
                    self._read_line(line, block.start_ns)
            case "01":
                self._read_unified(block.payload)
            case "CD" if len(block.payload) >= 8:
                fix, _, steering, power, offset = struct.unpack_from("<BBBBi", block.payload)
                self.offset_us = round(offset / _OFFSET_UNITS_PER_US)
                self._set_lock(fix in b"23" and steering == 0xFF, block.start_ns)
                self.gps_is_off = fix == 0 or power == 0

    def _whole_lines(self, payload: bytes) -> Iterator[str]:
        *lines, rest = (self.unfinished_line + payload.decode("latin-1")).split("\n")
        self.unfinished_line = rest[-_LONGEST_LINE:] if rest.strip("\0 \r") else ""
        return iter(lines)

    def _read_line(self, line: str, time_ns: int) -> None:
        if match := _OFFSET.search(line):
            self.offset_us = round(int(match[1]) / _OFFSET_UNITS_PER_US)
        elif match := _MICROSECONDS.search(line):
            self.offset_us = int(match[1]) * (-1 if match[2].lower() == "slow" else 1)
        if _GPS_OFF.search(line):
            self.locked, self.gps_is_off = False, True
        elif _NO_LOCK.search(line):
            self._set_lock(False, time_ns)
        elif _FIX.search(line):
            self._set_lock(True, time_ns)

    def _read_unified(self, payload: bytes) -> None:
        """The layout is known from one parser only, and the offset's sign from none."""
        words = struct.unpack(f">{len(payload) // 4}I", payload)
        index = 0
        while index + 2 < len(words):
            tag, extra_words = divmod(words[index], 256)
            if tag == _UNIFIED_CLOCK_TAG and extra_words >= 1:
                clock, date = words[index + 1 : index + 3]
                self.locked = bool(clock >> 31)
                self.gps_is_off &= not self.locked
                self.offset_us = (clock & 0x7FFFFF) - (clock & 0x800000)
                self.last_sync_ns = decode_date(date) if date else None
            index += extra_words + 2

    def _set_lock(self, locked: bool, time_ns: int) -> None:
        self.locked, self.gps_is_off = locked, False
        if locked:
            self.last_sync_ns = time_ns
