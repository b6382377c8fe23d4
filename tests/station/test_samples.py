from dataclasses import replace
from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from station import ChannelId, FormatError, SampleBlock
from station.samples import join, join_on_time
from station.status import ChannelStatus, Flag
from tests.support.builders import FRAME_NS, at, block


@given(st.integers(0, 10**11), st.sampled_from(["80", "3", "1/10", "625"]), st.integers(1, 3000))
def test_split_cuts_on_utc_multiples_and_join_undoes_it(start_ns, rate, count):
    whole = SampleBlock(block().channel, start_ns, Fraction(rate), np.arange(count, dtype=np.int32))
    parts = list(whole.split(FRAME_NS))
    windows = [part.start_ns // FRAME_NS for part in parts]
    assert windows == sorted(set(windows))
    assert [whole.time_of(int(part.samples[-1])) // FRAME_NS for part in parts] == windows
    (joined,) = join(reversed(parts))
    assert (joined.start_ns, joined.samples.tolist()) == (start_ns, list(range(count)))


def test_join_keeps_gaps_and_overlaps():
    runs = join([block(0, 5), block(3, 4, salt=1), block(5, 5), block(7, 1, salt=1), block(11, 1)])
    spans = [(run.start_ns, run.end_ns) for run in runs]
    assert spans == [(at(0), at(10)), (at(3), at(8)), (at(11), at(12))]


def test_a_fault_in_any_part_marks_the_joined_block():
    unlocked = ChannelStatus(Flag.GPS_UNLOCKED, clock_offset_us=-900)
    (run,) = join([block(0, 5, status=unlocked), block(5, 5)])
    assert (run.status.flags, run.status.clock_offset_us) == (Flag.GPS_UNLOCKED, -900)


@pytest.mark.parametrize("text", ["NO.SPA0.HHZ", "NO.SP/A0..HHZ", "NO.TOOLONG..HHZ", "NO.A.."])
def test_a_bad_channel_id_is_refused(text):
    with pytest.raises(FormatError, match=r"NET\.STA\.LOC\.CHA"):
        ChannelId.parse(text)


def test_every_way_to_write_a_blank_location_is_the_same():
    assert len({ChannelId.parse(f"NO.SPA0.{blank}.HHZ") for blank in ("", "--", "  ")}) == 1


def test_joining_on_time_does_not_let_a_drift_add_up():
    pieces = [block(10 * number) for number in range(7)]
    late = [replace(each, start_ns=each.start_ns + 2_000_000 * n) for n, each in enumerate(pieces)]
    assert [each.start_ns for each in join_on_time(late)] == [each.start_ns for each in late[::3]]
