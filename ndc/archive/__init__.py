"""The SDS archive of miniSEED day files."""
