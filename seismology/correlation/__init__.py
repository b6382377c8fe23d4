"""The correlation detector: repeats of known events, far below the reach of the beams."""
