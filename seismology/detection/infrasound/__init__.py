"""Detection on arrays of pressure sensors, by coherence."""

from seismology.detection.infrasound.detector import InfrasoundDetector

__all__ = ["InfrasoundDetector"]
