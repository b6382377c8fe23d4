"""Magnitudes: where to look, what the ground did there, and what that makes of the event."""

from ndc.events.sizing.amplitudes import Fetch, Gauge, NoDataError
from ndc.events.sizing.scales import Window, readings_of, sized, windows

__all__ = ["Fetch", "Gauge", "NoDataError", "Window", "readings_of", "sized", "windows"]
