"""What the channels' codes alone say about sensors, where there is no StationXML."""

import math
from collections.abc import Iterable

from seismology.sensors.traces import Trace
from station.metadata.geometry import Sensor
from station.samples import SampleBlock

_AZIMUTHS_DEG = {"N": 0.0, "1": 0.0, "Y": 0.0, "E": 90.0, "2": 90.0, "X": 90.0}


def sensors_by_codes(blocks: Iterable[SampleBlock]) -> list[Sensor]:
    """Describe each channel with no place and no gain, and with no axis unless its code has one."""
    sensors = []
    for channel, rate_hz in {block.channel: block.rate_hz for block in blocks}.items():
        component = channel.channel[-1:].upper()
        dip_deg = -90.0 if component == "Z" else 0.0 if component in _AZIMUTHS_DEG else math.nan
        angles_deg = _AZIMUTHS_DEG.get(component, 0.0), dip_deg
        nowhere = math.nan, math.nan, math.nan
        is_listed = component in ("Z", "N", "E")
        sensors.append(Sensor(channel, *nowhere, rate_hz, *angles_deg, azimuth_is_listed=is_listed))
    return sensors


def has_axis(trace: Trace) -> bool:
    """Tell whether anything says how a channel points. The codes U, V and W do not."""
    return math.isfinite(trace.sensor.dip_deg)
