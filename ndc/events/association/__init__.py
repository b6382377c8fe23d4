"""Deciding which onsets come from one source."""

from ndc.events.association.associator import Associator
from ndc.events.association.revision import revised

__all__ = ["Associator", "revised"]
