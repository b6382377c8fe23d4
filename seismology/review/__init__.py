"""An analyst's work on one event: its picks, its waveforms and its solution."""
