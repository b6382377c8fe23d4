"""Magnitudes: where to look, what the ground did there, and what that makes of the event."""

from seismology.magnitudes.amplitudes import Fetch, Gauge, NoDataError
from seismology.magnitudes.scales import Window, readings_of, sized, windows

__all__ = ["Fetch", "Gauge", "NoDataError", "Window", "readings_of", "sized", "windows"]
