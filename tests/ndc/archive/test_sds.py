"""The archive's writer, read back by ObsPy."""

import io
from dataclasses import replace
from fractions import Fraction
from pathlib import Path
from random import Random

import numpy as np
import obspy
import pytest
from hypothesis import given
from hypothesis import strategies as st
from obspy.clients.filesystem.sds import Client
from obspy.io.mseed.util import get_flags

from ndc.archive.sds import SdsWriter
from sim.soak.checker import check_archive
from sim.virtual.disk import VirtualDisk
from station.formats.miniseed import RecordQuality
from station.ranges import RangeSet
from station.runtime.disk import Disk
from station.runtime.problems import Problems
from station.status import ChannelStatus, Flag
from station.times import HOUR_NS
from tests.support.builders import at, block

MIDNIGHT_S = 6400


class Archive:
    def __init__(self, root, disk=None):
        self.root, self.disk, self.problems = root, disk or Disk(), Problems("archive")
        self.restart()

    def restart(self):
        self.writer = SdsWriter(self.disk, self.root, "XARR", self.problems)

    def write(self, *blocks, is_verified=True):
        return sum(
            self.writer.write([(each, RecordQuality.of(each, is_verified))]) for each in blocks
        )

    @property
    def paths(self):
        return sorted(self.root.glob("2*/*/*/*/*"))

    def read(self):
        return obspy.Stream([trace for path in self.paths for trace in obspy.read(path)])


@pytest.fixture
def archive(tmp_path):
    return Archive(tmp_path)


def test_records_split_at_midnight_and_obspys_client_finds_them(archive):
    data = block(MIDNIGHT_S - 33, 100)
    archive.write(data)
    assert [str(path.relative_to(archive.root)) for path in archive.paths] == [
        "2023/XX/A0/BHZ.D/XX.A0..BHZ.D.2023.318",
        "2023/XX/A0/BHZ.D/XX.A0..BHZ.D.2023.319",
    ]
    assert archive.read()[1].stats.starttime == obspy.UTCDateTime(2023, 11, 15)
    start = obspy.UTCDateTime(ns=data.start_ns)
    (trace,) = Client(str(archive.root)).get_waveforms("XX", "A0", "", "BHZ", start, start + 100)
    assert np.array_equal(trace.data, data.samples)


@given(
    st.lists(
        st.tuples(st.integers(0, 150), st.integers(1, 60), st.booleans()), min_size=1, max_size=12
    )
)
def test_any_order_of_overlapping_blocks_and_restarts_gives_sorted_files_without_duplicates(spans):
    archive = Archive(Path("/sds"), VirtualDisk(Random(1)))
    for start_s, length_s, restart in spans:
        archive.write(block(MIDNIGHT_S - 100 + start_s, length_s))
        if restart:
            archive.restart()
    archive.writer.tidy(everything=True)
    seconds = {second for start, length, _ in spans for second in range(start, start + length)}
    produced = [(block(MIDNIGHT_S - 100 + second, 1), False) for second in seconds]
    assert check_archive(produced, archive.disk.image().items()).passed


def test_other_samples_for_the_same_time_overwrite_nothing(archive):
    first, second = block(0, 10), block(5, 10, salt=1)
    assert archive.write(first, second, first, second) == 400
    assert [list(trace.data) for trace in archive.read()] == [
        list(first.samples),
        list(second.samples),
    ]


def test_a_record_that_joins_two_runs_of_a_stepped_clock_is_not_repeated(archive):
    old, new = block(0, 10), block(0, 10, salt=1)
    archive.write(replace(old, samples=np.concatenate([old.samples[:80], new.samples[80:]])))
    assert archive.write(old, new) == 200


def test_nor_is_it_where_only_a_few_samples_come_before_the_step(archive):
    noise = np.random.default_rng(1).integers(-500, 500, (2, 200), np.int32)
    old, new = (replace(block(0, 10), samples=each) for each in noise)
    archive.write(replace(old, samples=np.concatenate([old.samples[:3], new.samples[3:]])))
    assert archive.write(old, new) == 200


@pytest.mark.parametrize("rate", [0.1, 1, 40, 250, 5000])
def test_full_scale_steps_and_any_rate(archive, rate):

    samples = np.array([-(2**31), 2**31 - 1, 0, 5] * 100, np.int32)
    data = replace(block(), rate_hz=Fraction(str(rate)), samples=samples)
    archive.write(data)
    archive.restart()
    assert archive.write(data) == 0
    (trace,) = archive.read()
    assert (trace.stats.sampling_rate, list(trace.data)) == (rate, list(samples))


@pytest.mark.parametrize(
    ("status", "quality", "is_suspect"),
    [
        (ChannelStatus(last_gps_sync_ns=at(0)), 100, False),
        (ChannelStatus(), 85, False),
        (ChannelStatus(Flag.GPS_UNLOCKED, at(0) - 5 * HOUR_NS), 75, False),
        (ChannelStatus(Flag.GPS_OFF), 10, False),
        (ChannelStatus(Flag.CLOCK_DIFFERENTIAL), 0, True),
    ],
)
def test_timing_quality_follows_the_status_bits(archive, status, quality, is_suspect):
    archive.write(block(status=status))
    flags = get_flags(str(archive.paths[0]))
    assert set(flags["timing_quality"]["all_values"]) == {quality}
    assert bool(flags["data_quality_flags_counts"]["suspect_time_tag"]) == is_suspect
    assert bool(flags["io_and_clock_flags_counts"]["clock_locked"]) == (quality == 100)


def test_unverified_data_has_quality_r(archive):
    archive.write(block(0))
    archive.write(block(10), is_verified=False)
    assert [trace.stats.mseed.dataquality for trace in archive.read()] == ["D", "R"]


@pytest.mark.parametrize(("offset", "is_kept_aside"), [(None, False), (520, True), (700, True)])
def test_a_torn_or_damaged_file_is_mended(archive, offset, is_kept_aside):
    archive.write(block(0, 100))
    data = bytearray(archive.paths[0].read_bytes())
    if offset is None:
        del data[-100:]
    else:
        data[offset : offset + 40] = bytes(range(200, 240))
    archive.paths[0].write_bytes(data)
    archive.restart()
    archive.write(block(0, 120))
    archive.writer.tidy(everything=True)
    (trace,) = archive.read()
    assert np.array_equal(trace.data, block(0, 120).samples)
    assert [path.read_bytes() for path in archive.root.glob(".set-aside/*")] == [
        data
    ] * is_kept_aside


def test_a_day_file_from_another_program_keeps_its_samples(archive):
    archive.write(block(0, 100))
    foreign = io.BytesIO()
    archive.read().write(foreign, format="MSEED", reclen=4096, encoding="STEIM1")
    archive.paths[0].write_bytes(foreign.getvalue())
    archive.restart()
    assert archive.write(block(90, 20)) == 200
    assert np.array_equal(archive.read().merge()[0].data, block(0, 110).samples)


def test_a_reader_keeps_a_whole_file_while_it_is_sorted(archive):
    archive.write(block(10), block(0))
    with archive.paths[0].open("rb") as reader:
        archive.writer.tidy(everything=True)
        assert sum(map(len, obspy.read(reader))) == 400
    assert len(archive.read()) == 1


@pytest.mark.parametrize("offset", [8, 24, 26], ids=["station", "hour", "second"])
def test_a_rebuild_mends_a_damaged_header(archive, offset):
    archive.write(block(0, 100))
    data = bytearray(archive.paths[0].read_bytes())
    data[3 * 512 + offset] ^= 2
    archive.paths[0].write_bytes(data)
    archive.restart()
    archive.writer.rebuilt_ns = RangeSet([(at(0), at(100))])
    archive.write(block(0, 100))
    archive.writer.tidy(everything=True)
    (trace,) = archive.read()
    assert np.array_equal(trace.data, block(0, 100).samples)


def test_a_rebuild_takes_a_time_that_was_rounded_to_the_millisecond_for_no_damage(archive):
    """At 80 Hz every other sample lies between two of CD-1.1's milliseconds."""
    parts = [block(start_s, 10) for start_s in (0, 10, 20)]
    parts[1] = replace(parts[1], start_ns=parts[1].start_ns + 500_000)
    archive.write(*parts)
    before = archive.paths[0].read_bytes()
    assert len(before) == 3 * 512
    archive.restart()
    archive.writer.rebuilt_ns = RangeSet([(at(0), at(30))])
    archive.write(*parts)
    assert archive.paths[0].read_bytes() == before and archive.problems.latest is None
