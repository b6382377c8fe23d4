"""Deciding which onsets come from one source."""

from seismology.association.associator import Associator
from seismology.association.revision import revised

__all__ = ["Associator", "revised"]
