"""General file formats: saved text, CSV tables, TOML and miniSEED."""
