"""What an NMXP status packet says about an instrument's health. Unknown bundles are passed over."""

import math
import struct
from collections.abc import Iterator
from typing import Any, NamedTuple

from drivers.nanometrics.nmxp import BUNDLE_BYTES, NULL_BUNDLE
from station.health import MASSES, Health, HealthReading
from station.times import SECOND_NS

COUNTS_PER_US = 3.84

CLOCK, POSITION, FAST_INPUTS, SLOW_INTERNAL = 7, 13, 32, 34
_LIBRA_HEALTH, _LIBRA_CLOCK, _TIMESERVER_CLOCK, _TRIDENT_CLOCK = 48, 55, 61, 68

_LAYOUTS = {
    CLOCK: "<hhhhhBB",
    POSITION: "<fff",
    FAST_INPUTS: "<fff",
    SLOW_INTERNAL: "<fff",
    _LIBRA_HEALTH: "<hHHHH2x",
    _LIBRA_CLOCK: "<ihhhH",
    _TIMESERVER_CLOCK: "<3xBib3x",
    _TRIDENT_CLOCK: "<hhff",
}
_HEAD = struct.Struct("<BI")


class Bundle(NamedTuple):
    """One bundle of a status packet: its type, its time in seconds since 1970, and its values."""

    type: int
    seconds: int
    values: tuple[Any, ...]

    def encode(self) -> bytes:
        """Return the bundle's 17 bytes. Its type must be one whose layout is known."""
        return _HEAD.pack(self.type, self.seconds) + struct.pack(_LAYOUTS[self.type], *self.values)


def decode_bundles(data: bytes) -> Iterator[Bundle]:
    """Yield the bundles up to the first null one. An unknown type's value is its raw bytes."""
    for offset in range(0, len(data), BUNDLE_BYTES):
        kind, seconds = _HEAD.unpack_from(data, offset)
        if kind == NULL_BUNDLE:
            return
        layout = _LAYOUTS.get(kind, "<12s")
        yield Bundle(kind, seconds, struct.unpack_from(layout, data, offset + _HEAD.size))


def read_status(data: bytes, health: Health, mass_full_scale: float | None) -> None:
    """Update `health` from a status packet's bundles. Masses are read only with a full scale."""
    for kind, seconds, values in decode_bundles(data):
        if any(isinstance(value, float) and not abs(value) < 1e9 for value in values):
            continue
        time_ns = seconds * SECOND_NS
        if kind == CLOCK:
            _, _, error, _, _, pll, gps = values
            health.set_lock(pll in (1, 2) and gps <= 2, time_ns, gps_is_off=pll == 3 or gps == 4)
            health.set_offset(error / COUNTS_PER_US)
        elif kind == SLOW_INTERNAL:
            health.new_readings[HealthReading.SUPPLY_V] = values[0]
            health.new_readings[HealthReading.TEMPERATURE_C] = values[1]
        elif kind == FAST_INPUTS and mass_full_scale:
            for mass, value in zip(MASSES, values, strict=True):
                health.new_readings[mass] = 100 * value / mass_full_scale
        elif kind == _LIBRA_HEALTH:
            health.new_readings[HealthReading.TEMPERATURE_C] = half_float(values[2])
            health.new_readings[HealthReading.SUPPLY_V] = half_float(values[4])
        elif kind == _LIBRA_CLOCK:
            health.set_lock(values[1] in (1, 2), time_ns)
            health.set_offset(values[2] / 1000)
        elif kind == _TIMESERVER_CLOCK:
            state = values[0] & 15
            health.set_lock(state in (8, 9, 10), time_ns, gps_is_off=state == 5)
        elif kind == _TRIDENT_CLOCK:
            # What its states mean is not known, so this cannot tell a lock.
            health.set_offset(values[2])
            health.new_readings[HealthReading.TEMPERATURE_C] = values[3]


def half_float(word: int) -> float:
    """Decode the maker's own 16-bit floating-point number, which is not IEEE's."""
    return math.ldexp(1 + (word & 0x1FF) / 512, (word >> 9 & 0x3F) - 31) * (-1 if word >> 15 else 1)
