"""The array detector: filter bank, beams, STA/LTA, onset, f-k and phase, and its catalogue."""

from typing import TYPE_CHECKING

from ndc.detection.arrival import Detection
from ndc.detection.catalogue import Catalogue
from ndc.detection.selection import sensors_for

if TYPE_CHECKING:
    from ndc.detection.detector import Detector

__all__ = ["Catalogue", "Detection", "Detector", "sensors_for"]


def __getattr__(name: str) -> object:
    """Whoever only reads the catalogue is spared the second that Numba and SciPy take to load."""
    if name != "Detector":
        raise AttributeError(name)
    from ndc.detection.detector import Detector

    return Detector
