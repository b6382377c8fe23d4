"""The NDC's web port: its pages, and the HTTP around the data services."""
