"""What the engineer is told of a sensor's history: verdicts, the commands to run, and a plot."""
