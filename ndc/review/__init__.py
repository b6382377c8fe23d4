"""Reviewing the bulletin: what an analyst's requests do, at an NDC or on plain files."""
