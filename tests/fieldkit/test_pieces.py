import gzip

import numpy as np
import obspy
import pytest
from pymseed import DataEncoding, MS3Record

from fieldkit.raw_files.decoding import decode_files
from fieldkit.raw_files.pieces import files_to_read, read_pieces
from station.errors import InputError
from station.formats.miniseed import RecordQuality, pack
from station.renaming import Renames
from station.samples import join
from station.status import Flag
from station.times import MILLISECOND_NS, SECOND_NS
from tests.support.builders import block, data_frame
from tests.support.gcf_builders import flipped, gcf_block, in_slots
from tests.support.waveform_files import START, make_trace, miniseed, obspy_sample, wfdisc_row

NOISE = np.random.default_rng(1).integers(-(2**20), 2**20, 1_500_000).astype(np.int32)


class Read:
    def __init__(self, path, *rules):
        self.pieces = list(read_pieces(path, Renames.parse(rules)))
        self.blocks = [each for piece in self.pieces for each in piece.blocks]
        self.problems = [each for piece in self.pieces for each in piece.problems]
        self.refused = sum(piece.samples_refused for piece in self.pieces)
        assert self.pieces[-1].bytes_read == path.stat().st_size


@pytest.fixture
def read(tmp_path):
    def run(content, *rules, name="file"):
        (tmp_path / name).write_bytes(content)
        return Read(tmp_path / name, *rules)

    return run


def contents(blocks):
    return [(str(b.channel), b.start_ns, b.rate_hz, b.samples.tobytes()) for b in join(blocks)]


def test_long_miniseed_of_mixed_record_lengths_and_a_damaged_record(read):
    first = miniseed(make_trace(NOISE[:1000]))
    rest = miniseed(make_trace(NOISE[1000:], start_s=25), reclen=4096)
    found = read(first + b"junk" * 25 + rest, "*.A0.*.*=IM.B0.*.*")
    assert len(found.pieces) > 2
    assert contents(found.blocks) == [("IM.B0..BHZ", START.ns, 40, NOISE.tobytes())]
    (problem,) = found.problems
    assert problem.endswith(f"offset {len(first):,}: no miniSEED record; skipped 100 bytes")


def test_records_that_drift_keep_their_own_times(read):
    traces = [make_trace(NOISE[:100], start_s=2.5005 * number) for number in range(50)]
    starts_ns = [each.start_ns for each in read(miniseed(*traces)).blocks]
    assert starts_ns == [START.ns + n * 2_500_500_000 for n in range(50)]


def test_flags_mark_only_their_own_records(read):
    qualities = [RecordQuality(True, 100), RecordQuality(True, 100, True), RecordQuality(True, 0)]
    found = read(b"".join(pack(block(10 * n), each) for n, each in enumerate(qualities)))
    unlocked = Flag.CLOCK_DIFFERENTIAL | Flag.GPS_UNLOCKED
    assert [each.status.flags for each in found.blocks] == [0, Flag.CALIBRATING, unlocked]


def test_miniseed_3_with_a_bad_crc(read):
    record = MS3Record(512, DataEncoding.STEIM1)
    record.sourceid, record.samprate, record.starttime = "FDSN:NO_A0__L_H_Z", -10.0, START.ns
    first, second, *others = record.generate(NOISE[:500], "i")
    found = read(first + flipped(second, 200) + b"".join(others))
    assert [(str(each.channel), each.rate_hz * 10) for each in found.blocks] == 2 * [
        ("NO.A0..LHZ", 1)
    ]
    assert np.array_equal(found.blocks[1].samples, NOISE[500 - len(found.blocks[1]) : 500])
    assert "fails its CRC" in found.problems[0]


def test_only_whole_counts_are_taken(read):
    whole = make_trace([1, 2, 3], dtype=np.float32)
    found = read(miniseed(whole, make_trace([1.5, 2], "NO.A1..BHZ", dtype=np.float32)))
    assert ([each.samples.tolist() for each in found.blocks], found.refused) == ([[1, 2, 3]], 2)
    assert "NO.A1..BHZ holds values that are not whole" in found.problems[0]


@pytest.mark.slow
@pytest.mark.parametrize("is_packed", [False, True])
def test_a_long_flash_dump_gives_what_decode_gives(read, tmp_path, is_packed):
    blocks = [gcf_block(second) for second in range(6000)]
    blocks.append(gcf_block(0, system="AAAA"))  # It takes the first stream's id, but comes last.
    found = read(b"".join(blocks) * 3 if is_packed else in_slots(blocks))
    assert (len(found.pieces) > 1, found.problems) == (True, [])
    assert set(contents(found.blocks)) == set(contents(decode_files([tmp_path / "file"]).traces))


@pytest.mark.slow
@pytest.mark.parametrize(
    "name", ["np_v2.bin", "udp_datagrams.bin", "serial_hrd24_n59.bin", "serial_faults_n15.bin"]
)
def test_nanometrics_files_are_read_across_windows(read, reference_data, name):
    content = (reference_data / "nmxp" / name).read_bytes()
    once, copies = read(content), 2_200_000 // len(content) + 1
    found = read(content * copies)
    assert len(found.pieces) == 2
    assert sum(map(len, found.blocks)) == copies * sum(map(len, once.blocks)) > 0
    assert bool(found.problems) == bool(once.problems)


def test_frames_come_whole_across_windows_and_damage(read):
    frame = data_frame(None, 1).raw
    count = 5_000_000 // len(frame)
    found = read(frame * count + flipped(frame, 100) + frame * count)
    assert len(found.pieces) > 1
    assert [each.raw for piece in found.pieces for each in piece.frames] == [frame] * 2 * count
    (problem,) = found.problems
    assert f"at offset {count * len(frame):,}" in problem


@pytest.mark.parametrize("name", ["test_css.wfdisc", "test_css_2.wfdisc", "test_nnsa.wfdisc"])
def test_css_equals_obspys_reading(name):
    path = obspy_sample("css", name)
    found = Read(path, ".TESTbe..*=NO.BE..*")
    assert [each.channel.site for each in found.blocks] == 3 * ["BE"] + 3 * ["TESTl"]
    for ours, theirs in zip(found.blocks, obspy.read(path), strict=True):
        assert (ours.start_ns, ours.rate_hz) == (theirs.stats.starttime.ns, 80)
        assert np.array_equal(ours.samples, theirs.data)


@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r"])
def test_a_css_database_that_was_moved(tmp_path, line_end):
    (tmp_path / "2021/063").mkdir(parents=True)
    (tmp_path / "2021/063/a.w").write_bytes(NOISE.astype(">i4").tobytes())
    (tmp_path / "b.w").write_bytes(b"\xff\xff\xfe\x00\x01\x00")
    rows = [
        wfdisc_row("A0", "sz", START, len(NOISE), 40, "s4", "/old/disk/2021/063", "a.w"),
        wfdisc_row("A1", "sz", START, 3, 1 / 60, "s3", "/elsewhere", "b.w"),
        wfdisc_row("A2", "sz", START, 3, 40, "s4", ".", "lost.w"),
    ]
    (table := tmp_path / "db.wfdisc").write_text("".join(rows), newline=line_end)
    for other in ["db.site", "db.sitechan", "stations.xml", ".hidden", "more.mseed"]:
        (tmp_path / other).touch()
    assert files_to_read([tmp_path]) == [table, tmp_path / "more.mseed"]
    found = Read(table)
    assert contents(found.blocks[:-1]) == [(".A0..sz", START.ns, 40, NOISE.tobytes())]
    assert (found.blocks[-1].samples.tolist(), found.blocks[-1].rate_hz * 60) == ([-2, 256], 1)
    assert "ends 1 samples of .A1..sz early" in found.problems[0]
    assert "line 3: lost.w is neither in" in found.problems[1]


def test_sac_at_30_hz_ends_on_time(tmp_path):
    make_trace(NOISE[:216_000], rate_hz=30).write(str(path := tmp_path / "a.sac"), "SAC")
    (found,) = Read(path).blocks
    assert found.end_ns == START.ns + 7200 * SECOND_NS


def test_gzipped_miniseed_keeps_its_time_stamps(read):
    traces = [make_trace(NOISE[:100], start_s=start_s) for start_s in (0, 2.502)]
    found = read(gzip.compress(miniseed(*traces)), name="a.mseed.gz")
    assert [each.start_ns - START.ns for each in found.blocks] == [0, 2502 * MILLISECOND_NS]


@pytest.mark.parametrize(
    ("module", "name"),
    [
        ("mseed", "microsecond_wrap.mseed"),
        ("mseed", "fullseed.mseed"),
        ("seisan", "D1360930.203.mseed"),
        ("seisan", "D1360930.203"),
    ],
)
def test_odd_real_files_equal_obspys_reading(module, name):
    found, stream = Read(path := obspy_sample(module, name)), obspy.read(path)
    expected = [
        (t.id, t.stats.starttime.ns, t.stats.sampling_rate, t.data.tolist()) for t in stream
    ]
    read = [(str(b.channel), b.start_ns, b.rate_hz, b.samples.tolist()) for b in found.blocks]
    assert (sorted(read), found.problems) == (sorted(expected), [])


def test_a_file_in_no_known_format(read):
    with pytest.raises(InputError, match=r"file: holds no CD-1\.1 frames, GCF"):
        read(b"cold today\n" * 500)
