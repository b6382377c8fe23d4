"""The arrays that are built in."""

from enum import StrEnum

from station.metadata.arces import arces_sensors
from station.metadata.geometry import Sensor
from station.metadata.spits import spits_sensors


class Preset(StrEnum):
    """The name of a real array whose sensors are built in."""

    SPITS = "SPITS"
    ARCES = "ARCES"

    def sensors(self) -> list[Sensor]:
        """Return the array's sensors."""
        return spits_sensors() if self is Preset.SPITS else arces_sensors()
