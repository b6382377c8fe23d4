"""Digitizers that sign their own data, and send it in CD-1.1."""
