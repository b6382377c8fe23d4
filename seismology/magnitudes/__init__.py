"""Magnitudes: the window for each scale, the amplitude in it, and the value that it gives."""

from seismology.magnitudes.amplitudes import AmplitudeMeter, Fetch, NoDataError
from seismology.magnitudes.scales import (
    MagnitudeWindow,
    NoReading,
    readings_of,
    windows,
    with_magnitudes,
)

__all__ = [
    "AmplitudeMeter",
    "Fetch",
    "MagnitudeWindow",
    "NoDataError",
    "NoReading",
    "readings_of",
    "windows",
    "with_magnitudes",
]
