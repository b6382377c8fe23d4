"""Threshold traces of format 1 must open in every later release, and mean the same.

Never change the file. It has four minutes of simulated data from the array AA and the site BB, in
which an event of mb 5.5 came from the watched site at 0° N, 0° E.
"""

import shutil
from pathlib import Path

import pytest

from ndc.threshold.store import TraceStore
from seismology.threshold.limit import StationChoices
from seismology.threshold.settings import Target
from seismology.threshold.traces import data_needed_s, threshold_trace
from station.times import SECOND_NS, parse_time_ns

FILE = Path(__file__).with_name("0.2.0") / "threshold" / "threshold.sqlite"


def test_the_trace_and_what_was_measured(tmp_path):
    origin_s = parse_time_ns("2026-03-01T12:00:00Z") // SECOND_NS
    seconds = range(origin_s - 50, origin_s + 1)
    with TraceStore(Path(shutil.copy(FILE, tmp_path))) as store:
        levels = store.levels(Target(latitude=0, longitude=0), data_needed_s(seconds), ["AA", "BB"])
        measured = store.measured("BB", origin_s // 86_400)
    trace = threshold_trace(levels, seconds, StationChoices())
    assert trace.names == ["AA", "BB"] and trace.distances_deg == pytest.approx([35, 40], abs=0.01)
    assert trace.limit.counted[:, -1] == pytest.approx([5.5, 5.5], abs=0.05)
    assert trace.limit.magnitudes[0] < 4
    assert measured.spans_ns["XX.BB..BHZ"].size == 240 * SECOND_NS
