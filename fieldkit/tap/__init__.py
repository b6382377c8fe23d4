"""The tap test: the absolute polarity and the wiring of one sensor, with no neighbour."""
