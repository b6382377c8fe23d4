"""Events as the text of a bulletin."""

from ndc.events.bulletins.ims import to_ims, to_ims_message
from ndc.events.bulletins.quakeml import to_quakeml
from ndc.events.bulletins.table import to_csv

__all__ = ["to_csv", "to_ims", "to_ims_message", "to_quakeml"]
