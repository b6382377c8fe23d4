"""Sensors side by side: their relative gain, phase, delay and orientation, and their own noise."""
