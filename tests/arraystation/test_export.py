import copy
import json
import math

import numpy as np
import obspy
import pytest
from obspy.io.mseed.util import get_flags

from arraystation.export.choice import choose
from arraystation.export.writing import write_css, write_miniseed
from station.cd11.frame import FrameSplitter
from station.errors import InputError
from station.status import ChannelStatus, Flag
from station.times import iso
from tests.support.builders import at, block
from tests.support.centres import CHANNELS, Centre
from tests.support.inventories import NM_PER_COUNT, geophone_shape, small_array


@pytest.fixture
def centre(tmp_path, keys, trust):
    """From 0 to 30 s and from 40 to 60 s."""
    return (
        Centre(tmp_path, keys, trust, 'accept = ["unsigned"]')
        .receive_at(0, 10, 20, 40, 50)
        .archive()
    )


def span(start_s, end_s):
    return "--start", iso(at(start_s)), "--end", iso(at(end_s))


def chosen(centre, start_s, end_s, *patterns):
    return choose(centre.settings, None, patterns, at(start_s), at(end_s))


def spans_s(stream):
    """Check the samples, and return each trace's start and end."""
    found = []
    for trace in stream:
        start_s = (trace.stats.starttime.ns - at(0)) / 1e9
        length_s = trace.stats.npts * trace.stats.delta
        assert np.array_equal(trace.data, block(start_s, length_s).samples)
        found.append((round(start_s, 3), round(start_s + length_s, 3)))
    return found


def test_miniseed_is_cut_to_the_range_and_keeps_its_gap(centre, cli, tmp_path):
    output = tmp_path / "out.mseed"
    arguments = "export", centre.config, *span(4.99, 55), "-o", output, "--channels", "BHZ"
    result = json.loads(cli(*arguments, "--station", "xarr", "--json").stdout)
    stream = obspy.read(output)
    assert [trace.id for trace in stream] == [CHANNELS[0]] * 2 + [CHANNELS[2]] * 2
    assert spans_s(stream) == [(5, 30), (40, 55)] * 2
    assert result["samples"] == 1600
    assert result["channels"][0]["missing"] == [{"start": iso(at(30)), "end": iso(at(40))}]
    before = output.read_bytes()
    assert "is not overwritten" in cli(*arguments, status=2).stderr
    assert output.read_bytes() == before


def test_a_record_that_is_cut_keeps_its_quality(centre, tmp_path):
    flagged = block(100, status=ChannelStatus(Flag.CLIPPED | Flag.CLOCK_DIFFERENTIAL))
    centre.receive([flagged], unsigned=[flagged])
    centre.archive()
    tallies = write_miniseed(chosen(centre, 102, 103), tmp_path / "out")
    (trace,) = obspy.read(tmp_path / "out")
    flags = get_flags(str(tmp_path / "out"))
    assert (trace.stats.mseed.dataquality, flags["timing_quality"]["max"]) == ("R", 0)
    assert flags["data_quality_flags_counts"]["digitizer_clipping"] == 1
    figures = [(t.unverified_samples, t.missing_ns) for _, t in sorted(tallies.items())]
    assert figures == [(0, [(at(102), at(103))]), (20, []), (0, [(at(102), at(103))])]


def test_a_damaged_record_is_left_out_and_counted(centre, cli, tmp_path):
    path = next(centre.settings.archive.rglob("XX.A0..BHZ*"))
    data = bytearray(path.read_bytes())
    data[100] ^= 0xFF
    path.write_bytes(data)
    run = cli("export", centre.config, *span(0, 30), "-o", tmp_path / "out", status=1)
    assert "1 of the records of XX.A0..BHZ" in run.stdout
    assert f"missing: {iso(at(0))} to" in run.stdout


@pytest.mark.parametrize("write", [write_miniseed, write_css])
def test_an_empty_range_leaves_nothing_behind(centre, tmp_path, write):
    (folder := tmp_path / "exports").mkdir()
    with pytest.raises(InputError, match="no samples"):
        write(chosen(centre, 31, 39), folder / "out")
    assert not list(folder.iterdir())


@pytest.mark.parametrize(("pattern", "count"), [("bh?", 3), ("A0", 2), ("*Z", 2), ("XX.A1.*", 1)])
def test_patterns_of_channels(centre, pattern, count):
    assert len(chosen(centre, 0, 9, pattern)) == count


def test_one_station_of_two_in_a_network(tmp_path, keys, trust):
    other = '[[station]]\nname = "OTHER"\nnetwork = "XX"\n'
    settings = Centre(tmp_path, keys, trust, other).receive_at(0).archive().settings
    assert [len(choose(settings, name, [], at(0), at(9))) for name in ("XARR", "OTHER")] == [3, 0]


def describe(centre):
    """List XX.A0..BHZ alone, 50 m down, with four times the gain and reversed from 12.52 s."""
    document = small_array(1)
    document[0].code = "XX"
    site = document[0][0]
    site[0].elevation, site[0].depth = 250, 50
    site.channels.append(new := copy.deepcopy(site[0]))
    site[0].end_date = new.start_date = obspy.UTCDateTime(ns=at(12.52))
    new.response.instrument_sensitivity.value *= -4
    new.response.response_stages[0].stage_gain *= -4
    document.write(centre.station.inventory, format="STATIONXML")


def test_css_rows_are_cut_at_gaps_and_epochs(centre, tmp_path, caplog):
    describe(centre)
    write_css(chosen(centre, 5, 55, "*Z"), tmp_path / "db")
    stream = obspy.read(tmp_path / "db/db.wfdisc")
    assert spans_s(stream) == [(5, 12.55), (12.55, 30), (40, 55), (5, 30), (40, 55)]
    gains = [NM_PER_COUNT, NM_PER_COUNT / 4, NM_PER_COUNT / 4, 1, 1]
    assert [trace.stats.calib for trace in stream] == pytest.approx(gains)
    assert [trace.stats.calper for trace in stream] == [1, 1, 1, -1, -1]
    assert "XX.A1.00.BHZ: no metadata" in caplog.text

    def table(name, width):
        lines = (tmp_path / f"db/db.{name}").read_text().splitlines()
        assert {len(line) for line in lines} == {width}
        return [" ".join(line[:-17].split()) for line in lines]

    assert table("site", 155) == ["A0 2015001 -1 60.0000 10.0000 0.3000 - ss - 0.0000 0.0000"]
    assert table("sitechan", 140) == [
        "A0 BHZ 2015001 1 2023318 n 0.0500 -1.0 0.0 XX.A0..BHZ",
        "A0 BHZ 2023318 2 -1 n 0.0500 -1.0 180.0 XX.A0..BHZ",
    ]
    assert table("affiliation", 33) == ["XARR A0", "XARR A1", "XX A0", "XX A1"]
    assert [row.split()[4] for row in table("wfdisc", 283)] == ["1", "2", "2", "-1", "-1"]


def test_css_tells_locations_apart_and_calibrates_a_slow_channel_in_its_band(centre, tmp_path):
    describe(centre)
    centre.receive([block(100, rate=1), block(100, channel="XX.A0.10.BHZ")])
    centre.archive()
    write_css(chosen(centre, 100, 110), tmp_path / "db")
    slow, other = obspy.read(tmp_path / "db/db.wfdisc")
    assert (slow.stats.channel, other.stats.channel, slow.stats.calper) == ("BHZ", "BHZ_10", 20)
    counts_per_nm = 4 * math.tau / 20 * geophone_shape(1 / 20) / geophone_shape(15)
    assert slow.stats.calib == pytest.approx(1 / counts_per_nm, rel=1e-3)


def test_frames_of_a_time_range(centre, cli, tmp_path):
    run = cli("frames", "export", centre.config, *span(15, 50), "-o", tmp_path / "out")
    frames = FrameSplitter().feed((tmp_path / "out").read_bytes())
    assert [frame.sequence for frame in frames] == [2, 3, 4]
    assert f"no frames for {iso(at(30))} to {iso(at(40))}" in run.stderr
