"""Corrections of format 1 must open in every later release, and mean the same.

Never change the file. It was fitted to simulated events in Central Asia, for which the array ARR
added (0.015, -0.01) s/km, and station B was 1.5 s late and read amplitudes twice too large.
"""

from pathlib import Path

import pytest

from seismology.corrections import read_corrections
from seismology.events import Onset, Place

FILE = Path(__file__).with_name("0.2.0") / "corrections" / "corrections.json"


def test_the_table_and_the_terms():
    corrections = read_corrections(FILE)
    array = corrections.applied(Onset(Place("ARR", 69.5, 25.5), 0, "P", 0.3, 102, 10, 0.092))
    bias_s_km = array.correction.east_s_km, array.correction.north_s_km
    assert bias_s_km == pytest.approx((0.015, -0.01), abs=0.001)
    assert array.slowness_error_s_km < 0.005
    single = corrections.applied(Onset(Place("B", 60.4, 5.3), 0, "P"))
    assert (single.time_term_s("P"), single.magnitude_term("mb")) == (1.49, 0.3)
