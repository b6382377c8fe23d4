"""Stand-ins for the ground, the digitizers, the links and their faults."""
