"""Digitizers that speak their makers' byte protocols. Like the drivers, they do no I/O."""
