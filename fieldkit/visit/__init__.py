"""A visit to a site: the logbook of what was done and found, and the report made from it."""
