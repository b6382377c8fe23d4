"""Bulletins: writing ours, reading anyone's (`reading`), and comparing two (`comparison`)."""

from typing import TYPE_CHECKING

from seismology.bulletins.css import to_css
from seismology.bulletins.ims import to_ims, to_ims_message
from seismology.bulletins.nordic import to_nordic
from seismology.bulletins.table import to_csv

if TYPE_CHECKING:
    from seismology.bulletins.quakeml import to_quakeml

__all__ = ["to_css", "to_csv", "to_ims", "to_ims_message", "to_nordic", "to_quakeml"]


def __getattr__(name: str) -> object:
    """Load the writer of QuakeML on first use, since it needs ObsPy, which is slow to load."""
    if name != "to_quakeml":
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    from seismology.bulletins.quakeml import to_quakeml

    return to_quakeml
