"""Reading samples from waveform files."""
