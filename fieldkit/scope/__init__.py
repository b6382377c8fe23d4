"""Watching and commanding digitizers live, on a page or in a terminal."""
