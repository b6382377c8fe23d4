"""Comparing sensors with each other: their samples as spectra, and what neighbours share."""
