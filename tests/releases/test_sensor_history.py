"""The sensors' history of format 1 must open in every later release, and mean the same.

Never change the file. It has 14 simulated hours of four sites, in which SPB1 was turned by 30° and
SPB2's vertical was reversed at 06:30.
"""

import shutil
from pathlib import Path

import pytest

from ndc.sensors.store import LookStore
from seismology.sensor_history.history import sensor_history

FILE = Path(__file__).with_name("0.2.0") / "sensors" / "sensors.sqlite"


def test_the_changes_are_found_again_from_the_looks(tmp_path):
    with LookStore(Path(shutil.copy(FILE, tmp_path))) as store:
        looks, days = store.looks("SPITS"), list(store.bases("SPITS"))
    turn, reversal = sensor_history(looks, []).changes
    assert (len(looks), days) == (14, [20513])
    assert (turn.subject, turn.size) == ("NO.SPB1..HH?", pytest.approx(30, abs=2))
    assert (reversal.subject, reversal.explanation) == ("NO.SPB2..HHZ", "reversed on 2026-03-01")
