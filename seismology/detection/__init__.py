"""The array detector: triggers on the beams, and each arrival's onset, direction and size."""
