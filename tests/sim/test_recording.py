from dataclasses import replace
from fractions import Fraction

import numpy as np
import pytest

from sim.demo.recording import fit_recording, slices
from sim.digitizers.kinds import DigitizerKind
from station import InputError
from station.samples import join
from station.times import DAY_NS
from tests.support.builders import at, block


def fit_to_gcf(blocks):
    return fit_recording(blocks, DigitizerKind.GURALP_SERIAL)


def test_a_start_that_gcf_can_carry_is_left_alone():
    recording = fit_to_gcf([block(0, 10)])
    assert (recording.blocks[0].start_ns, len(recording.blocks[0]), recording.notes) == (
        at(0),
        200,
        [],
    )


def test_any_other_is_shifted_by_under_a_sample_and_trimmed():
    original = replace(block(0, 10), start_ns=at(0.26))
    recording = fit_to_gcf([original])
    assert recording.blocks[0].start_ns == at(1)
    assert np.array_equal(recording.blocks[0].samples, original.samples[15:])
    assert "shifted all channels by -10.000 ms" in recording.notes[0]
    assert "trimmed 15 samples" in recording.notes[1]


def test_a_date_before_gcfs_first_day_goes_by_a_rollover():
    assert fit_to_gcf([replace(block(), start_ns=6900 * DAY_NS)]).gps_rollovers == -1


def test_a_rate_that_gcf_lacks_is_named():
    with pytest.raises(InputError, match=r"no rate of 12\.5 Hz"):
        fit_to_gcf([replace(block(), rate_hz=Fraction(25, 2))])


def test_slices_cover_a_recording_with_gaps_once():
    blocks = [block(0, 130), block(5000, 7), block(3, 200, "XX.A1..BHZ")]
    steps = list(slices(blocks))
    assert steps[-1][1] == 1 and len(steps) < 8
    rejoined = join(each for step, _ in steps for each in step)
    assert [b.fingerprint() for b in rejoined] == [b.fingerprint() for b in blocks]


@pytest.mark.parametrize(
    ("start_s", "rate", "kept_s", "trimmed"),
    [(0.26, 20, 0.26, 0), (0.2604, 20, 0.26, 0), (0.0125, 80, 0.025, 1)],
)
def test_other_formats_need_only_cd11s_millisecond(start_s, rate, kept_s, trimmed):
    original = replace(block(0, 10, rate=rate), start_ns=at(start_s))
    (fitted,) = fit_recording([original], DigitizerKind.NANOMETRICS_SERIAL).blocks
    assert (fitted.start_ns, len(original) - len(fitted)) == (at(kept_s), trimmed)
