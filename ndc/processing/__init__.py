"""Detections, events and magnitudes from frames as they arrive, in whatever order that is."""
