"""Writing a time range of an NDC's archive as miniSEED or CSS 3.0."""
