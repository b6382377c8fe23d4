"""Nanometrics digitizers: NMXP by serial line, UDP or NaqsServer, and NP version 2."""
