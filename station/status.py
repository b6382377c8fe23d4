"""What is known about a channel's condition while it took its samples."""

from dataclasses import dataclass
from enum import IntFlag


class Flag(IntFlag):
    """The CD-1.1 status bits: bytes 1 to 4 of the status field, read as one big-endian word."""

    DEAD_CHANNEL = 0x01_00_00_00
    ZEROED_DATA = 0x02_00_00_00
    CLIPPED = 0x04_00_00_00
    CALIBRATING = 0x08_00_00_00
    HOUSING_OPEN = 0x01_00_00
    DIGITIZER_OPEN = 0x02_00_00
    VAULT_OPEN = 0x04_00_00
    SEAL_BROKEN = 0x08_00_00
    EQUIPMENT_MOVED = 0x10_00_00
    CLOCK_DIFFERENTIAL = 0x01_00
    GPS_OFF = 0x02_00
    GPS_UNLOCKED = 0x04_00
    INPUT_SHORTED = 0x08_00
    CALIBRATION_LOOPBACK = 0x10_00
    MAIN_POWER_FAILURE = 0x01
    BACKUP_POWER_UNSTABLE = 0x02

    def words(self) -> list[str]:
        """Return the name of each flag that is set, such as "gps unlocked"."""
        return [str(flag.name).lower().replace("_", " ") for flag in self]


NO_FLAGS = Flag(0)
TAMPER = (
    Flag.HOUSING_OPEN
    | Flag.DIGITIZER_OPEN
    | Flag.VAULT_OPEN
    | Flag.SEAL_BROKEN
    | Flag.EQUIPMENT_MOVED
)

MISTIMED_ABOVE_US = 20_000
"""A channel whose clock is further off than this spoils a beam more than it helps."""
FAR_OFF_ABOVE_US = 500_000
"""The NDC does not search data whose clock is known to be further off than this."""


@dataclass(frozen=True, slots=True)
class ChannelStatus:
    """A channel's status flags, and the state of its digitizer's clock."""

    flags: Flag = NO_FLAGS
    last_gps_sync_ns: int | None = None
    clock_offset_us: int = 0

    def merged(self, later: "ChannelStatus") -> "ChannelStatus":
        """Return the status of two adjoining runs of samples: a fault in either marks both."""
        if later == self:
            return self
        offset_us = max(self.clock_offset_us, later.clock_offset_us, key=abs)
        return ChannelStatus(self.flags | later.flags, later.last_gps_sync_ns, offset_us)


UNKNOWN_STATUS = ChannelStatus()
