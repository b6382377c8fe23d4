"""What the station does for a data centre over its link: commands, and its diagnosis."""
