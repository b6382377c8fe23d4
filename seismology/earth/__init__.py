"""Distances on the Earth, and how long waves take to cover them."""
