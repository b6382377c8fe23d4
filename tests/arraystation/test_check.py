import json
import re
from dataclasses import replace

import numpy as np
import obspy
import pytest
from typer.testing import CliRunner

from arraystation.cli import calibrate, check
from fieldkit.checks import Examination, judge_orientation, judge_polarity
from fieldkit.checks.events import read_sources
from fieldkit.corrections import corrections_for, write_corrected
from fieldkit.report.page import check_target
from fieldkit.visit.logbook import Logbook
from seismology.waveforms.files import read_rescaled
from sim.field_faults import START_NS, calibration_run, field_station
from sim.huddles import PierSensor, huddle
from station.errors import InputError
from station.formats.miniseed import RecordQuality, pack
from station.metadata.inventory import read_sensors
from station.metadata.writing import write_sensors
from station.status import ChannelStatus, Flag
from tests.support.field_builders import check_polarity, healthy_station, negated, write_blocks


def as_json(module, *arguments, status=0):
    """In this process, which saves the seconds that SciPy and ObsPy take to load."""
    result = CliRunner().invoke(module.command, [*map(str, arguments), "--json"])
    assert result.exit_code == status, result.output
    return json.loads(result.stdout)


@pytest.fixture
def inventory(tmp_path):
    write_sensors(healthy_station().sensors, tmp_path / "spits.xml")
    return tmp_path / "spits.xml"


@pytest.mark.slow
def test_the_report_and_the_corrected_inventory(cli, inventory, tmp_path):
    blocks = negated(healthy_station().blocks, "HHN", "A2..HHZ")
    data, before = write_blocks(blocks, tmp_path / "data.mseed"), inventory.read_bytes()
    report, corrected = tmp_path / "report.html", tmp_path / "corrected.xml"
    options = "--note", "<script>cold</script>", "--write-inventory", corrected, "--json"
    result = cli("check", "all", data, "--inventory", inventory, "-o", report, *options, status=1)
    assert [len(fault["channels"]) for fault in json.loads(result.stdout)["faults"]] == [6, 1]
    assert "Measuring the noise" in result.stderr

    page = report.read_text()
    assert "&lt;script&gt;cold" in page
    assert "<script" not in page
    assert all(
        link.startswith(("data:", "#")) for link in re.findall(r'(?:src|href)="(.*?)"', page)
    )
    assert page.index("2 faults found") < page.index("<img")

    assert inventory.read_bytes() == before
    old, new = obspy.read_inventory(corrected).select(station="SPA0", channel="HHN")[0][0]
    assert (old.azimuth, new.azimuth) == (27.5, 207.5)
    assert old.end_date.ns == new.start_date.ns == START_NS
    result = as_json(check, "polarity", data, "--inventory", corrected)
    assert [each["verdict"] for each in result["channels"]] == ["normal"] * 21


def test_a_turn_and_a_swap_are_corrected(inventory, tmp_path):
    station = field_station(2, ["misoriented", "swapped"], minutes=8)
    exam = Examination(station.blocks, station.sensors)
    corrections = corrections_for(exam, judge_polarity(exam), judge_orientation(exam))
    assert {each.channel for each in corrections} == {c for f in station.faults for c in f.channels}
    write_corrected(inventory, tmp_path / "new.xml", corrections, START_NS)
    results = check_polarity(station.blocks, read_sensors(tmp_path / "new.xml"))
    assert {each.verdict for each in results} == {"normal"}


def test_orientation_as_json(inventory, tmp_path):
    blocks = [b for b in healthy_station().blocks if b.channel.site in ("SPA0", "SPB1")]
    data = write_blocks(blocks, tmp_path / "data.mseed")
    result = as_json(check, "orientation", data, "--inventory", inventory, "--reference", "SPB1")
    first, second = result["sensors"]
    assert (first["station"], first["verdict"], second["verdict"]) == (
        "SPA0",
        "correct",
        "reference",
    )
    assert first["azimuth_deg"] == pytest.approx(27.5, abs=2)
    assert 0 < first["uncertainty_deg"] < 3


def test_no_input_is_overwritten(inventory):
    with pytest.raises(InputError, match="is not a site report"):
        check_target(inventory)
    with pytest.raises(InputError, match="exists already"):
        write_corrected(inventory, inventory, [], START_NS)


@pytest.mark.parametrize("unit", [1.0001, 1e-9])
def test_samples_that_are_not_whole_keep_their_ratios(tmp_path, unit):
    first, second = (replace(b, samples=b.samples * unit) for b in healthy_station().blocks[:2])
    path = write_blocks([first, replace(second, samples=first.samples / 3)], tmp_path / "f.mseed")
    (small, large), _ = read_rescaled([path])
    assert large.samples.std() / small.samples.std() == pytest.approx(3, rel=1e-3)


def test_an_event_list_as_a_spreadsheet_saves_it(tmp_path):
    path = tmp_path / "events.csv"
    path.write_text("Time;Latitude;Longitude\n1970-01-01 01:00:01+01:00;67,5;25\n", "utf-16")
    (source,) = read_sources(path)
    assert (source.time_ns, source.latitude_deg, source.depth_km) == (10**9, 67.5, 0)
    path.write_text("time,latitude,longitude\n01/02/2007 12:00,67,25\n")
    with pytest.raises(InputError, match="line 2: time is '01/02/2007 12:00'"):
        read_sources(path)


def test_calibrate_fit(tmp_path):
    blocks = calibration_run(1, 2e5 * np.repeat([0, 1, 0], 1600), 8, 1.25, 0.7, True)
    data = write_blocks(blocks, tmp_path / "step.mseed")
    nominal = "--period-s", 1, "--damping", 0.7, "--gain", 8
    result = as_json(
        calibrate, "fit", data, "--input", "HCZ", "--output", "HHZ", *nominal, status=1
    )
    assert (result["wrong"], result["period_s"]) == (["period"], pytest.approx(1.25, rel=0.02))


def test_a_coils_signal_in_volts_gives_the_same_gain_as_in_counts(tmp_path):
    coil, sensor = calibration_run(1, 2e5 * np.repeat([0, 1, 0], 1600), 8, 1.25, 0.7, True)
    blocks = [replace(b, samples=b.samples * unit) for b, unit in [(coil, 1e-6), (sensor, 1.0)]]
    data = write_blocks(blocks, tmp_path / "step.mseed")
    options = "--input", "HCZ", "--output", "HHZ", "--input-per-count", 1e6
    nominal = "--period-s", 1.25, "--damping", 0.7, "--gain", 8
    assert as_json(calibrate, "fit", data, *options, *nominal)["gain"] == pytest.approx(8, rel=0.02)


@pytest.mark.parametrize("minutes", ["inf", "1e30"])
def test_a_fit_refuses_minutes_that_are_no_length(cli, tmp_path, minutes):
    data = write_blocks(healthy_station().blocks[:2], tmp_path / "data.mseed")
    options = "--input", "HHN", "--output", "HHZ", "--minutes", minutes
    assert "--minutes is" in cli("calibrate", "fit", data, *options, status=2).stderr


@pytest.mark.slow
def test_the_step_tables_turn_and_gain(reference_data, tmp_path):
    folder, plot = reference_data / "arrays" / "step_table_2017", tmp_path / "huddle.png"
    options = "--inventory", folder / "stations.xml", "--plot", plot
    first, second = as_json(check, "huddle", folder / "waveforms.mseed", *options)["sensors"]
    assert (first["verdict"], second["verdict"]) == ("ok", "ok")
    assert "of the time is not judged" in first["explanation"]
    assert first["vertical_gain_ratio"] == pytest.approx(0.991, abs=0.001)
    assert (second["turned_from"], second["turn_deg"]) == (first["id"], pytest.approx(-25, abs=0.5))
    assert plot.read_bytes().startswith(b"\x89PNG")


@pytest.mark.slow
def test_each_check_is_entered_in_the_logbook_during_a_visit(logbook, tmp_path):
    blocks, _ = huddle(1, [PierSensor(), PierSensor(gain=1.1), PierSensor()], 5)
    data, book = write_blocks(blocks, tmp_path / "pier.mseed"), Logbook("me", True)
    as_json(check, "channels", data, status=1)
    assert book.entries() == []
    book.start("visit")
    as_json(check, "all", data, "-o", tmp_path / "report.html", status=1)
    as_json(check, "huddle", data, status=1)
    entries = {each.name: each for each in book.entries()[1:]}
    assert list(entries) == ["polarity", "orientation", "channels", "noise", "huddle"]
    for each in entries.values():
        assert each.span_ns == (blocks[0].start_ns, blocks[0].end_ns) and book.plot(each.plots[0])
    to_mend = [r for each in entries.values() for r in each.results if r.verdict == "mend this"]
    assert [each.subject for each in to_mend] == ["10.HHE", "10.HHN", "10.HHZ", "10.HH"]
    assert to_mend[0].values["gain_ratio"] == pytest.approx(1.1, abs=0.005)


def test_without_an_inventory_sites_that_move_in_step_are_compared(tmp_path):
    blocks = [b for b in healthy_station().blocks if b.channel.channel == "HHZ"]
    data = write_blocks(negated(blocks, "A2..HHZ"), tmp_path / "data.mseed")
    result = as_json(check, "polarity", data, status=1)
    verdicts = [each["verdict"] for each in result["channels"]]
    assert verdicts == ["normal"] * 2 + ["reversed"] + ["normal"] * 6
    assert "With StationXML" in result["notes"][0]


def test_probes_network_matches_the_inventorys(tmp_path):
    blocks, sensors = huddle(1, [PierSensor(components="Z")] * 2, 3)
    listed = [replace(each, channel=replace(each.channel, network="NO")) for each in sensors]
    write_sensors(listed, tmp_path / "pier.xml")
    data = write_blocks(blocks, tmp_path / "pier.mseed")
    result = as_json(check, "channels", data, "--inventory", tmp_path / "pier.xml")
    assert [each["id"] for each in result["channels"]] == [str(each.channel) for each in listed]


def test_a_calibration_in_a_file_is_no_gap_and_no_fault(tmp_path):
    first, *others = healthy_station().blocks[:3]
    loud = first.part(9000, 24_000)
    loud = replace(
        loud, samples=loud.samples * 0 + 2**23 - 1, status=ChannelStatus(Flag.CALIBRATING)
    )
    blocks = [first.part(0, 9000), loud, first.part(24_000, len(first)), *others]
    (path := tmp_path / "data.mseed").write_bytes(
        b"".join(pack(b, RecordQuality.of(b, True)) for b in blocks)
    )
    result = as_json(check, "channels", path)
    assert "during a calibration" in " ".join(result["notes"])
