"""Importing data without signatures, with the NDC stopped."""

import json
import shutil
from dataclasses import replace
from fractions import Fraction

import numpy as np
import obspy
import pytest

from benchmarks import month_without_link as month
from fieldkit.raw_files.pieces import read_pieces
from ndc.importing.importer import import_data
from ndc.importing.station_import import StationImport
from sim.network.recorded import DirectNdc, write_store
from station import ChannelId
from station.renaming import Renames
from tests.support.carried import GROUND, at
from tests.support.field_builders import write_blocks
from tests.support.gcf_builders import gcf_block, in_slots, noise

pytestmark = pytest.mark.slow


def file_of(tmp_path, start_s, end_s, change=lambda block: block):
    path = tmp_path / f"{start_s}-{end_s}.mseed"
    return write_blocks(map(change, GROUND(at(start_s), at(end_s))), path)


def test_it_is_marked_counted_searched_and_survives_a_rebuild(site, tmp_path, cli):
    path = file_of(tmp_path, 0, 600)
    assert site.counts(path) == (600, 0, 0)
    assert {trace.stats.mseed.dataquality for trace in site.archive()} == {"R"}
    assert [list(t.data) for t in site.archive()] == [list(t.data) for t in obspy.read(path)]
    (station,) = json.loads(cli("report", site.config, "--json").stdout)["stations"]
    share = pytest.approx(100 * 600 / (30 * 86_400))
    assert station["availability_idc_percent"] == station["imported_unsigned_percent"] == share
    assert [event.magnitude.kind for event in site.events()] == ["ML", "ML"]
    before = month.archive_of(site.settings), month.bulletin_of(site.settings)
    assert site.counts(path) == (0, 600, 0)
    for is_lost in False, True:
        if is_lost:
            shutil.rmtree(site.settings.archive)
            for each in site.folder.glob("*.sqlite*"):
                each.unlink()
        cli("ndc", "rebuild", site.config)
        assert (month.archive_of(site.settings), month.bulletin_of(site.settings)) == before


def test_only_gaps_are_filled_and_a_conflict_is_named(recorded, site, tmp_path):
    with DirectNdc(site.config) as ndc:
        ndc.receive([*recorded.frames(at(0), at(100)), *recorded.frames(at(200), at(300))])
    held = {bytes(trace.data) for trace in site.archive()}

    def spoil(block):
        block.samples[: 20 * 30] += 1
        return block

    assert site.counts(file_of(tmp_path, 50, 250, spoil), status=1) == (100, 70, 30)
    assert "3,000 samples of NO.SPB1..HHZ" in site.problems
    assert "between 2025-11-01T00:00:50 and 2025-11-01T00:01:20" in site.problems
    signed = obspy.Stream([t for t in site.archive() if t.stats.mseed.dataquality == "D"])
    assert {bytes(trace.data) for trace in signed} == held
    assert site.archive().get_gaps() == []


def test_repeats_and_conflicts_within_one_import_are_told_apart(site, tmp_path):
    shifted = file_of(tmp_path, 90, 110, lambda b: replace(b, start_ns=b.start_ns + 20_000_000))
    paths = file_of(tmp_path, 0, 60), file_of(tmp_path, 30, 100), shifted
    assert site.counts(*paths, status=1) == (110, 30, 10)


def test_signed_data_goes_first_whatever_the_order_of_the_paths(recorded, site, tmp_path):
    store = write_store(recorded.frames(at(0), at(60)), tmp_path / "z")
    result = site.take(file_of(tmp_path, 0, 100), store)
    assert (result["samples_imported"], result["samples_unsigned"]) == (10_000, 4000)


def test_a_digitizers_own_names_stay_out_until_they_are_renamed(site, tmp_path):
    dump = tmp_path / "flash.gcf"
    dump.write_bytes(in_slots([gcf_block(5 * n, noise(100, seed=n), rate=20) for n in range(4)]))
    assert site.counts(dump, status=1) == (0, 0, 4)
    assert "XX.6018.02.BHZ" in site.problems and "--rename" in site.problems
    assert not site.files()
    assert site.take(dump, "--rename", "XX.6018.*.BHZ=NO.SPB1..HHZ")["samples_imported"] == 400
    assert site.counts(dump, "--unlisted") == (4, 0, 0)
    assert [trace.id for trace in site.archive()] == ["NO.6018.02.BHZ", "NO.SPB1..HHZ"]


@pytest.mark.parametrize(("network", "counts"), [("", (10, 0, 0)), ("IM", (0, 0, 10))])
def test_a_missing_network_code_is_the_stations_and_another_is_refused(
    site, tmp_path, network, counts
):
    def rename(block):
        return replace(block, channel=replace(block.channel, network=network))

    assert site.counts(file_of(tmp_path, 0, 10, rename), status=int(bool(network))) == counts


@pytest.mark.parametrize("rate_hz", [Fraction("19.99987"), Fraction("20.000008"), Fraction(1, 10)])
def test_odd_rates_and_times_are_kept_and_known_again(site, tmp_path, rate_hz):
    (block, *_), channel = GROUND(at(0), at(3000)), ChannelId.parse("NO.SPB1..HHZ")
    block = replace(block, channel=channel, rate_hz=rate_hz, start_ns=at(86_000.123456))
    path = write_blocks([block], tmp_path / "odd.mseed")
    result = site.take(path, "--unlisted", status=int(rate_hz < 1))
    assert result["samples_imported"] == len(block)
    assert ["too few to detect on" in each for each in result["problems"]] == [True] * (rate_hz < 1)
    assert site.take(path, "--unlisted")["samples_already_held"] == len(block)
    stream = site.archive()
    assert np.array_equal(np.concatenate([trace.data for trace in stream]), block.samples)
    assert stream[0].stats.starttime.ns == block.start_ns
    last_s = stream[-1].stats.starttime.timestamp
    assert last_s == pytest.approx(block.time_of(-len(stream[-1]) + len(block)) / 1e9, abs=0.002)


def test_another_rate_is_refused_and_never_taken_for_the_same_data(site, tmp_path):
    fast = file_of(tmp_path, 0, 59, lambda block: replace(block, rate_hz=Fraction(40)))
    assert site.counts(fast, status=1) == (0, 0, 59)
    assert "they come at 40 Hz, and the inventory has 20" in site.problems
    assert site.counts(fast, "--unlisted") == (59, 0, 0)
    assert site.counts(file_of(tmp_path, 0, 60), status=1) == (30.5, 0, 29.5)


def test_signed_data_from_the_link_takes_the_place_of_imported_data_that_differs(
    recorded, site, tmp_path, cli
):
    def spoil(block):
        block.samples[20 * 33 : 20 * 47] *= -1
        return block

    site.counts(file_of(tmp_path, 0, 100, spoil))
    with DirectNdc(site.config) as ndc:
        for frame in recorded.frames(at(20), at(60)):
            ndc.receive([frame])
            ndc.wait(1, flush=True)
        assert ndc.status().stations[0].archive.problems == {"conflict": 10}
    for _ in range(2):
        stream = site.archive()
        assert [len(t) for t in stream if t.stats.mseed.dataquality == "D"] == [400] * 5
        true = [list(block.samples) for block in GROUND(at(0), at(100))]
        assert sum(map(len, stream)) == 10_000
        assert [list(trace.data) for trace in stream.merge().sort()] == true
        share = month.report_of(site.settings)["stations"][0]["imported_unsigned_percent"]
        assert share == pytest.approx(100 * 80 / (30 * 86_400))
        cli("ndc", "rebuild", site.config)
    assert len(list(site.settings.archive.glob(".set-aside/*.unsigned"))) == 5


def test_an_arrival_that_the_data_cuts_short_gets_no_amplitude(site, tmp_path):
    site.counts(file_of(tmp_path, 0, 164))
    assert [each.amplitude_nm is None for each in site.detections()] == [False, True]
    site.counts(file_of(tmp_path, 164, 200))
    assert [each.amplitude_nm is None for each in site.detections()] == [False, False]


def test_an_import_that_was_stopped_is_finished_by_the_next(site, tmp_path, monkeypatch, cli):
    def stop(self):
        self._hand_over_samples()
        raise KeyboardInterrupt

    path = file_of(tmp_path, 0, 300)
    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(StationImport, "finish", stop)
        import_data(site.settings, read_pieces(path, Renames()), lambda *_: None)
    with DirectNdc(site.config) as ndc:
        ndc.wait(1)
        assert "has yet to be searched" in ndc.status().stations[0].detector.advice[0]
    for command in "bulletin", "report", "preflight":
        result = cli(command, site.config)
        assert "has yet to be searched" in " ".join((result.stdout + result.stderr).split())
    assert site.counts(path) == (0, 300, 0)
    assert len(site.events()) == 1
    assert not cli("bulletin", site.config).stderr


def test_a_path_without_data_is_a_usage_error(site, tmp_path, cli):
    (text := tmp_path / "notes.txt").write_text("Cold.")
    (empty := tmp_path / "empty").mkdir()
    for path in text, empty, tmp_path / "missing":
        assert str(path) in cli("import", site.config, path, status=2).stderr
    assert "no station X" in cli("import", site.config, text, "--station", "X", status=2).stderr
