"""What a Güralp digitizer's status blocks say about its health."""

import re
import struct
from collections.abc import Iterator

from drivers.guralp.gcf import GcfBlock, decode_date
from station.health import MASSES, Health, HealthReading

# Stated for CD status. That "o/s" in text status has the same unit is unverified.
OFFSET_UNITS_PER_US = 2
MASS_FULL_SCALE = 32_000

_LONGEST_LINE = 200
_UNIFIED_CLOCK_TAG = 0
_CALIBRATING_BITS = {"N": 0x04, "Z": 0x08, "E": 0x10}

_OFFSET = re.compile(r"o/s=\s*(-?\d{1,10})")
_MICROSECONDS = re.compile(r"(\d{1,10})\s+MicroSeconds\s+(Slow|Fast)", re.IGNORECASE)
_FIX = re.compile(r"\b[23]-?D\b")
_NO_LOCK = re.compile(r"No\s+Fix|No\s+GPS|Not\s+sync", re.IGNORECASE)
_GPS_OFF = re.compile(r"GPS\s+switched\s+Off", re.IGNORECASE)
_NUMBER = r"[\s:=\"]*(-?\d{1,6}(?:\.\d{1,6})?)"
_MEASUREMENTS = [
    (re.compile(rf"External[\s_]supply{_NUMBER}", re.IGNORECASE), [HealthReading.SUPPLY_V], 1.0),
    (re.compile(rf"Temperature{_NUMBER}", re.IGNORECASE), [HealthReading.TEMPERATURE_C], 1.0),
    (re.compile(r"Mass[\s_]positions" + 3 * _NUMBER, re.IGNORECASE), MASSES, 100 / MASS_FULL_SCALE),
]


class StatusReader:
    """Reads one unit's status blocks, whose lines of text may run from one into the next."""

    def __init__(self) -> None:
        self.calibrating: set[str] = set()
        """The components that the unit reports as being calibrated."""
        self._unfinished_line = ""

    def read(self, block: GcfBlock, health: Health) -> None:
        """Update `health` from a block of text status, unified status or CD status."""
        match block.stream_id[-2:]:
            case "00":
                for line in self._whole_lines(block.payload):
                    _read_clock_line(line, block.start_ns, health)
                    _read_measurements(line, health)
            case "01":
                _read_unified(block.payload, health)
            case "CD" if len(block.payload) >= 12:
                fix, steering, power, offset, busy = struct.unpack_from("<BxBBi3xB", block.payload)
                health.set_offset(offset / OFFSET_UNITS_PER_US)
                is_locked = fix in b"23" and steering == 0xFF
                health.set_lock(is_locked, block.start_ns, gps_is_off=fix == 0 or power == 0)
                self.calibrating = {each for each, bit in _CALIBRATING_BITS.items() if busy & bit}

    def _whole_lines(self, payload: bytes) -> Iterator[str]:
        *lines, rest = (self._unfinished_line + payload.decode("latin-1")).split("\n")
        self._unfinished_line = rest[-_LONGEST_LINE:] if rest.strip("\0 \r") else ""
        return iter(lines)


def _read_clock_line(line: str, time_ns: int, health: Health) -> None:
    if match := _OFFSET.search(line):
        health.set_offset(int(match[1]) / OFFSET_UNITS_PER_US)
    elif match := _MICROSECONDS.search(line):
        health.set_offset(int(match[1]) * (-1 if match[2].lower() == "slow" else 1))
    if _GPS_OFF.search(line):
        health.set_lock(False, time_ns, gps_is_off=True)
    elif _NO_LOCK.search(line):
        health.set_lock(False, time_ns)
    elif _FIX.search(line):
        health.set_lock(True, time_ns)


def _read_measurements(line: str, health: Health) -> None:
    for pattern, readings, scale in _MEASUREMENTS:
        if match := pattern.search(line):
            for reading, text in zip(readings, match.groups(), strict=True):
                health.new_readings[reading] = float(text) * scale


def _read_unified(payload: bytes, health: Health) -> None:
    """Read the clock records of a unified status block.

    The layout is known from one parser only, and the offset's sign from none.
    """
    words = struct.unpack(f">{len(payload) // 4}I", payload)
    index = 0
    while index + 2 < len(words):
        tag, extra_words = divmod(words[index], 256)
        if tag == _UNIFIED_CLOCK_TAG and extra_words >= 1:
            clock, date = words[index + 1 : index + 3]
            is_locked = bool(clock >> 31)
            health.set_lock(is_locked, None, gps_is_off=health.gps_is_off and not is_locked)
            health.set_offset((clock & 0x7FFFFF) - (clock & 0x800000))
            health.last_sync_ns = decode_date(date) if date else None
        index += extra_words + 2
