"""Magnitudes: where to look, what the ground did there, and what that makes of the event."""

from seismology.magnitudes.amplitudes import AmplitudeMeter, Fetch, NoDataError
from seismology.magnitudes.scales import MagnitudeWindow, readings_of, windows, with_magnitudes

__all__ = [
    "AmplitudeMeter",
    "Fetch",
    "MagnitudeWindow",
    "NoDataError",
    "readings_of",
    "windows",
    "with_magnitudes",
]
