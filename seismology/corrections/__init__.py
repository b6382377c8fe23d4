"""Stations' known biases: a slowness table, and terms for times and magnitudes.

`fitting` makes them from a bulletin, and `scoring` tries them on another.
"""

from seismology.corrections.file import read_corrections, write_corrections
from seismology.corrections.model import Corrections

__all__ = ["Corrections", "read_corrections", "write_corrections"]
