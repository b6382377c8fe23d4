"""The condition of one site, in the same terms whoever made its digitizer."""

from dataclasses import dataclass, field
from enum import StrEnum

from station.status import NO_FLAGS, ChannelStatus, Flag
from station.times import MINUTE_NS, SECOND_NS

_HOLDS_FOR_NS = 30 * SECOND_NS

LARGE_OFFSET_US = 1000
"""The clock's offset from which Güralp's own CD-1.1 sender raises the flag."""
DEGRADED_FROM, OUTAGE_ABOVE, LINE_WINDOW_NS = 20, 200, 16 * MINUTE_NS
"""NORSAR's limits for a line's errors in 16 minutes."""
OFF_CENTRE_PERCENT, AT_THE_STOP_PERCENT = 50, 95
STALE_AFTER_NS = 20 * MINUTE_NS
"""How long a reading holds. A DM24 may give its status only four times an hour."""


class HealthReading(StrEnum):
    """A quantity that is measured at a site. Its name ends in its unit, if it has one."""

    GPS_LOCK = "gps_lock"
    CLOCK_OFFSET_US = "clock_offset_us"
    SUPPLY_V = "supply_v"
    TEMPERATURE_C = "temperature_c"
    MASS_Z_PERCENT = "mass_z_percent"
    MASS_N_PERCENT = "mass_n_percent"
    MASS_E_PERCENT = "mass_e_percent"
    BATTERY_V = "battery_v"
    GENERATOR = "generator"
    LINE_ERRORS = "line_errors"


MASSES = HealthReading.MASS_Z_PERCENT, HealthReading.MASS_N_PERCENT, HealthReading.MASS_E_PERCENT

SLOW_CHANNELS = {
    HealthReading.GPS_LOCK: ("VCQ", 100),
    HealthReading.CLOCK_OFFSET_US: ("VCE", 1),
    HealthReading.SUPPLY_V: ("VEP", 1000),
    HealthReading.TEMPERATURE_C: ("VKI", 100),
    HealthReading.MASS_Z_PERCENT: ("VMZ", 100),
    HealthReading.MASS_N_PERCENT: ("VMN", 100),
    HealthReading.MASS_E_PERCENT: ("VME", 100),
    HealthReading.BATTERY_V: ("VEB", 1000),
    HealthReading.GENERATOR: ("VEG", 1),
    HealthReading.LINE_ERRORS: ("VLE", 1),
}
"""Each reading's channel code, and its counts to the unit."""


@dataclass
class Health:
    """What a digitizer has reported of its clock and its site. Its driver writes here."""

    is_locked: bool | None = None
    gps_is_off: bool = False
    offset_us: int = 0
    last_sync_ns: int | None = None
    lock_report_ns: int | None = None
    """The data time of the latest report on the lock."""
    new_readings: dict[HealthReading, float] = field(default_factory=dict)
    """The readings that have come since the concentrator last took them."""

    def set_lock(self, is_locked: bool, time_ns: int | None, gps_is_off: bool = False) -> None:
        """Record whether the GPS was locked at a data time, which if so is its last sync."""
        self.is_locked, self.gps_is_off = is_locked, gps_is_off
        self.new_readings[HealthReading.GPS_LOCK], self.lock_report_ns = is_locked, time_ns
        if is_locked:
            self.last_sync_ns = time_ns

    def set_offset(self, offset_us: float) -> None:
        """Record the clock's offset, to the nearest microsecond."""
        self.offset_us = self.new_readings[HealthReading.CLOCK_OFFSET_US] = round(offset_us)

    def status_of_resent(self, end_ns: int, other_flags: Flag) -> ChannelStatus:
        """Return the status for a resent block, with the clock's state only if it is recent.

        The clock's present state says nothing about data from long before.
        """
        is_recent = self.lock_report_ns is not None and end_ns > self.lock_report_ns - _HOLDS_FOR_NS
        return self.clock_status(other_flags) if is_recent else ChannelStatus(other_flags)

    def clock_status(self, other_flags: Flag = NO_FLAGS) -> ChannelStatus:
        """Return the clock's present state as a channel status, with `other_flags` added."""
        flags = other_flags
        if self.is_locked is False:
            flags |= Flag.GPS_UNLOCKED
        if self.gps_is_off:
            flags |= Flag.GPS_OFF
        if abs(self.offset_us) >= LARGE_OFFSET_US:
            flags |= Flag.CLOCK_DIFFERENTIAL
        return ChannelStatus(flags, self.last_sync_ns, self.offset_us)
