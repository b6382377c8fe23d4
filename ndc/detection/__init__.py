"""The array detector: filter bank, beams, STA/LTA, onset, f-k and phase, and its catalogue."""

from ndc.detection.arrival import Detection
from ndc.detection.catalogue import Catalogue
from ndc.detection.detector import Detector
from ndc.detection.selection import sensors_for

__all__ = ["Catalogue", "Detection", "Detector", "sensors_for"]
