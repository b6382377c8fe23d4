"""Events as the text of a bulletin."""

from seismology.bulletins.ims import to_ims, to_ims_message
from seismology.bulletins.quakeml import to_quakeml
from seismology.bulletins.table import to_csv

__all__ = ["to_csv", "to_ims", "to_ims_message", "to_quakeml"]
