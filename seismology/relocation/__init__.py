"""Placing events relative to a master, from the differences between their times and its."""
