"""Seismological methods on arrays of numbers. Nothing here knows of a running service."""
