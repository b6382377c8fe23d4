"""The reader without ObsPy gives the gains that the one with it does."""

import gzip
from pathlib import Path

import obspy
import pytest

from station import InputError
from station.metadata.inventory import read_sensors
from station.metadata.light_reader import epoch_at, read_gains
from station.metadata.spits import spits_sensors
from station.metadata.writing import stationxml_of
from station.times import EARLIEST_NS

TEXT = stationxml_of(spits_sensors()).decode()


def count_equal_gains(paths):
    count = 0
    for path in (each for each in paths if b"<FDSNStationXML" in each.read_bytes()[:3000]):
        try:
            sensors = read_sensors(path)
        except InputError:
            continue
        gains = read_gains(path)
        for sensor in sensors:
            start_ns = EARLIEST_NS if sensor.start_ns is None else sensor.start_ns
            epoch = next(each for each in gains[sensor.channel] if each.start_ns == start_ns)
            if epoch.nm_per_count:
                assert epoch.nm_per_count == pytest.approx(sensor.nm_per_count), path
                count += 1
            else:
                assert not sensor.nm_per_count or sensor.rate_hz <= 2 or "stages" in epoch.fault
    return count


@pytest.mark.slow
def test_obspys_files():
    assert count_equal_gains(Path(obspy.__file__).parent.rglob("*.xml")) > 50


@pytest.mark.slow
def test_the_reference_files(reference_data):
    assert count_equal_gains(reference_data.rglob("*.xml")) > 300


def test_a_sensitivity_that_contradicts_the_stages_gives_no_gain(reference_data):
    gains = read_gains(reference_data / "odd_files/wrong_sensitivity/stations.xml")
    assert {(e.nm_per_count, "stages" in e.fault) for (e,) in gains.values()} == {(None, True)}


@pytest.mark.parametrize(
    "data",
    [
        gzip.compress(TEXT.encode()),
        TEXT.encode("utf-16"),
        f"\n {TEXT}\0\0".encode("utf-8-sig"),
        TEXT.replace("UTF-8", "ISO-8859-1").replace("arraystation", "Tromsø").encode("latin-1"),
    ],
    ids=["gzip", "utf-16", "padded", "latin-1"],
)
def test_files_as_they_are_saved(tmp_path, data):
    (path := tmp_path / "stations.xml").write_bytes(data)
    sensor = spits_sensors()[0]
    assert epoch_at(read_gains(path)[sensor.channel], 10**18).nm_per_count == pytest.approx(
        0.019408
    )


@pytest.mark.parametrize(
    "data",
    [b"", b"site,lat\n", b"<html/>", TEXT.encode()[:-30], gzip.compress(TEXT.encode())[:-30]],
    ids=["empty", "table", "html", "cut", "cut gzip"],
)
def test_a_broken_file_is_refused_by_name(tmp_path, data):
    (path := tmp_path / "stations.xml").write_bytes(data)
    with pytest.raises(InputError, match=r"stations\.xml: .*StationXML"):
        read_gains(path)


def test_every_epoch_that_we_write_has_a_start(tmp_path):
    (path := tmp_path / "stations.xml").write_text(TEXT)
    (network,) = obspy.read_inventory(path)
    assert all(each.start_date for site in network for each in (network, site, *site))
