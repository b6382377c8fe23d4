"""The command line, with one thin module to a command. Each defines `command`."""
