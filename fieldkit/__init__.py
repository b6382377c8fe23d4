"""Tools for the engineer at the site."""
