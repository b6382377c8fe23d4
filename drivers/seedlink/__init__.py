"""A SeedLink client, versions 3 and 4, which is how most current digitizers are reached."""
