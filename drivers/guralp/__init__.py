"""Güralp digitizers: GCF blocks, over a serial line or the Scream network protocol."""
