"""What a service needs to run: disk, database, settings, lines, control socket and metrics."""
