"""Digitizers as they run: their samples, their health and their commands, for the laptop."""
