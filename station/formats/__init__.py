"""General file formats: saved text, CSV tables, TOML, HTML pages and miniSEED."""
