"""The Spitsbergen array, SPITS: nine sites, 21 channels at 80 Hz.

Positions, orientations and calibration values are from the station tables of Sandia's
Geophysical Monitoring System (SNL-GMS/GMS-PI21-OPEN), as of 2019.
"""

from fractions import Fraction

from station.channels import ChannelId
from station.metadata.geometry import Sensor

# site: latitude, longitude, elevation in m, azimuth of N, nm per count at 1 Hz of Z, N and E
_SITES = {
    "SPA0": (78.1777, 16.3700, 323.0, 27.5, (0.019408, 0.017198, 0.018186)),
    "SPA1": (78.1797, 16.3755, 320.0, 0.0, (0.018219,)),
    "SPA2": (78.1759, 16.3766, 250.0, 0.0, (0.018339,)),
    "SPA3": (78.1773, 16.3588, 339.0, 0.0, (0.018175,)),
    "SPB1": (78.1796, 16.3906, 301.0, 0.0, (0.018213, 0.018244, 0.018174)),
    "SPB2": (78.1742, 16.3846, 200.0, 0.0, (0.018177, 0.018201, 0.018250)),
    "SPB3": (78.1737, 16.3584, 234.0, 0.0, (0.018252, 0.018080, 0.018132)),
    "SPB4": (78.1789, 16.3482, 340.0, 0.0, (0.018212, 0.018099, 0.018197)),
    "SPB5": (78.1823, 16.3683, 295.0, 0.0, (0.018179, 0.018129, 0.018293)),
}


def spits_sensors() -> list[Sensor]:
    """Return the 21 sensors: six three-component sites, and three with only a vertical."""
    sensors = []
    for site, (latitude, longitude, elevation_m, north_deg, gains) in _SITES.items():
        axes = [("HHZ", 0.0, -90.0), ("HHN", north_deg, 0.0), ("HHE", north_deg + 90, 0.0)]
        for (code, azimuth, dip), gain in zip(axes, gains, strict=False):
            channel = ChannelId("NO", site, "", code)
            sensors.append(
                Sensor(channel, latitude, longitude, elevation_m, Fraction(80), azimuth, dip, gain)
            )
    return sensors
