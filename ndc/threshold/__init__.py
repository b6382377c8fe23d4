"""Threshold monitoring at an NDC: measuring the watched sites, keeping and judging their traces."""
