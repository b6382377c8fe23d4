"""Recordings too long to hold: one pass over all their samples, and the parts to judge."""
