"""What a Güralp digitizer's status blocks say about its health."""

import calendar
import re
import struct
from collections.abc import Iterator
from contextlib import contextmanager, suppress

from drivers.driver import DatedReading
from drivers.guralp.gcf import GcfBlock, decode_date
from station.health import MASSES, STALE_AFTER_NS, Health, HealthReading
from station.times import DAY_NS, SECOND_NS

# Stated for CD status. That "o/s" in text status has the same unit is unverified.
OFFSET_UNITS_PER_US = 2
MASS_FULL_SCALE = 32_000

_LONGEST_LINE = 200
_UNIFIED_CLOCK_TAG = 0
_CALIBRATING_BITS = {"N": 0x04, "Z": 0x08, "E": 0x10}

_STAMP = re.compile(r"\s*(\d{4})\s+(\d\d?)\s+(\d\d?)\s+(\d\d):(\d\d):(\d\d)", re.ASCII)
_SENSOR_TYPE = re.compile(r"\b\w{1,4}00\s+(CMG-[\w-]{1,12})", re.ASCII)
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

    def __init__(self, correction_ns: int = 0) -> None:
        """`correction_ns` is what has been added to the blocks' times, and not to their text."""
        self._correction_ns = correction_ns
        self.calibrating: set[str] = set()
        """The components that the unit reports as being calibrated."""
        self.sensor_type: str | None = None
        self.readings: dict[HealthReading, DatedReading] = {}
        """The newest of each reading, with the time that the unit put on it."""
        self.masses_moved_ns = 0
        """Until when a command moved the masses. Positions from before wait in the unit's queue."""
        self._unfinished_line = ""
        self._text_ns = 0

    def read(self, block: GcfBlock, health: Health, is_resent: bool = False) -> None:
        """Update `health` from a block of text status, unified status or CD status."""
        match block.stream_id[-2:]:
            case "00":
                for line in self._whole_lines(block):
                    stamp_ns = _stamp_ns(line, block.start_ns - self._correction_ns)
                    with self._dating(health, stamp_ns + self._correction_ns, is_resent):
                        _read_clock_line(line, block.start_ns, health)
                        _read_measurements(line, health)
                    if match := _SENSOR_TYPE.search(line):
                        self.sensor_type = match[1]
            case "01":
                with self._dating(health, block.start_ns, is_resent):
                    _read_unified(block.payload, health)
            case "CD" if len(block.payload) >= 12:
                fix, steering, power, offset, busy = struct.unpack_from("<BxBBi3xB", block.payload)
                is_locked = fix in b"23" and steering == 0xFF
                with self._dating(health, block.start_ns, is_resent):
                    health.set_offset(offset / OFFSET_UNITS_PER_US)
                    health.set_lock(is_locked, block.start_ns, gps_is_off=fix == 0 or power == 0)
                self.calibrating = {each for each, bit in _CALIBRATING_BITS.items() if busy & bit}

    @contextmanager
    def _dating(self, health: Health, time_ns: int, is_resent: bool) -> Iterator[None]:
        """Keep with a time the readings that `health` gets meanwhile, unless newer are known."""
        earlier, health.new_readings = health.new_readings, {}
        yield
        # The bound is for a clock that has since gone back.
        if 0 < self.masses_moved_ns - time_ns < STALE_AFTER_NS:
            health.new_readings = {k: v for k, v in health.new_readings.items() if k not in MASSES}
        for reading, value in health.new_readings.items():
            known = self.readings.get(reading)
            if known is None or not is_resent or time_ns > known.time_ns:
                self.readings[reading] = DatedReading(value, time_ns)
        health.new_readings = earlier | health.new_readings

    def _whole_lines(self, block: GcfBlock) -> Iterator[str]:
        # An older block cannot finish a newer one's line.
        text = self._unfinished_line * (block.start_ns >= self._text_ns)
        *lines, rest = (text + block.payload.decode("latin-1")).split("\n")
        self._unfinished_line = rest[-_LONGEST_LINE:] if rest.strip("\0 \r") else ""
        self._text_ns = block.start_ns
        return iter(lines)


def _stamp_ns(line: str, block_ns: int) -> int:
    """Return the time at the head of a line, or else its block's.

    A block may gather a quarter of an hour's lines. A stamp from another day is not believed.
    """
    if match := _STAMP.match(line):
        with suppress(ValueError):
            stamp_ns = calendar.timegm(tuple(map(int, match.groups()))) * SECOND_NS
            if abs(stamp_ns - block_ns) < DAY_NS:
                return stamp_ns
    return block_ns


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
