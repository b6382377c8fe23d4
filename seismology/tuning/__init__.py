"""Tuning a station to its noise and to known events, after NORSAR's practice.

`station.tune_station` runs the steps: `arrivals` finds the events' P waves, `signals` measures
them, `ranges` chooses the bands, and `noise_survey` gathers what `noise_spectrum` and `thresholds`
work on.
"""
