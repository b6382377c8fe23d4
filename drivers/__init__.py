"""Digitizer protocols, the transports that carry them, and the cutting of subframes."""
