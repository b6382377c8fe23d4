"""Switches and meters that Linux shows as files: GPIO values, hwmon and power_supply readings."""

import re

from concentrator.settings import InputSettings
from station.errors import reason
from station.health import HealthReading
from station.runtime.disk import Disk
from station.runtime.problems import Problems
from station.status import NO_FLAGS, Flag

_SWITCHES = {
    "vault_open": Flag.VAULT_OPEN,
    "housing_open": Flag.HOUSING_OPEN,
    "digitizer_open": Flag.DIGITIZER_OPEN,
    "seal_broken": Flag.SEAL_BROKEN,
    "equipment_moved": Flag.EQUIPMENT_MOVED,
    "main_power_failure": Flag.MAIN_POWER_FAILURE,
}
_NUMBER = re.compile(rb"[-+]?\d{1,15}(\.\d*)?")


class Input:
    """A switch or a meter that is read from a file.

    One that cannot be read keeps its last flags, gives no reading, and is reported.
    """

    def __init__(self, settings: InputSettings, disk: Disk, problems: Problems) -> None:
        self.settings = settings
        self.flags = NO_FLAGS
        self.readings: dict[HealthReading, float] = {}
        self._disk = disk
        self._problems = problems

    def read(self) -> None:
        """Read the file, and update the input's flags and readings."""
        settings, subject = self.settings, f"input {self.settings.file}"
        try:
            text = self._disk.read(settings.file, 0, 64).strip()
            fault = "holds no number" if text else "is missing or empty"
        except OSError as error:
            text, fault = b"", f"cannot be read: {reason(error)}"
        self.readings = {}
        if not _NUMBER.fullmatch(text):
            outcome = f"{settings.meaning} is not watched until it is mended"
            self._problems.advise("input", subject, f"{settings.file} {fault}; {outcome}")
            return
        self._problems.advice.pop(subject, None)
        value, is_active = float(text) * settings.scale, bool(float(text)) != settings.active_low
        if settings.meaning in _SWITCHES:
            self.flags = _SWITCHES[settings.meaning] if is_active else NO_FLAGS
            return
        reading = HealthReading(settings.meaning)
        self.readings[reading] = is_active if reading is HealthReading.GENERATOR else value
        is_low = settings.low_v is not None and value < settings.low_v
        self.flags = Flag.BACKUP_POWER_UNSTABLE if is_low else NO_FLAGS
