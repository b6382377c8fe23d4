"""What the NDC knows of a station beyond its data, and the commands that it carries there."""
