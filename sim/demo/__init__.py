"""A whole station and its NDC on one machine, live or on a recording."""
