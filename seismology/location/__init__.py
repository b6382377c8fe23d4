"""Finding the source of some onsets."""

from seismology.location.locator import NotLocatableError, Solution, locate, refine

__all__ = ["NotLocatableError", "Solution", "locate", "refine"]
