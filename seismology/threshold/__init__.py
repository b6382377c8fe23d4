"""Threshold monitoring: how large an event could have happened at a place without being seen."""
