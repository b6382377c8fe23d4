"""Recording changes in StationXML, and checking it."""

import gzip
import json
import os
from dataclasses import replace

import obspy
import pytest
from obspy.io.stationxml.core import validate_stationxml

from station.metadata.spits import spits_sensors
from station.metadata.writing import write_sensors


@pytest.fixture
def stations(make):
    return make()


@pytest.fixture
def change(cli, stations):
    """Makes a change, and holds the file to the schema. One that is refused changes nothing."""

    def run(words, status=0):
        verb, *rest = words.split()
        before = stations.read_bytes()
        result = cli("inventory", verb, stations, *rest, status=status)
        assert (stations.read_bytes() == before) == bool(status)
        assert validate_stationxml(str(stations))[0]
        return result.stdout + result.stderr

    return run


def test_a_swap_keeps_the_other_half_of_the_chain(change, stations, epochs):
    said = change("swap A1 --from 2022-01-01 --sensor STS-2")
    assert "sensor GS-13 -> STS-2" in said and "ndc reprocess CONFIG --start 2022-01-01" in said
    assert "reprocess" not in change("swap A1 --from 2100-01-01 --digitizer Europa --rate 100")
    assert epochs(stations, "A1", "sensor", "digitizer", "nm_per_count", "sample_rate_hz") == [
        ("2020-01-01", "GS-13", "HRD24", 0.017779, 40),
        ("2022-01-01", "STS-2", "HRD24", 0.016764, 40),
        ("2100-01-01", "STS-2", "Europa", 0.26526, 100),
    ]
    response = obspy.read_inventory(stations).get_response(
        "NO.A1..SHZ", obspy.UTCDateTime(2023, 1, 1)
    )
    (counts_per_m,) = response.get_evalresp_response_for_frequencies([1.0], "DISP")
    assert 1e9 / abs(counts_per_m) == pytest.approx(0.016764, 1e-4)


def test_a_change_goes_on_through_later_epochs_until_one_has_its_own(change, stations, epochs):
    change("move A1 --from 2023-01-01 --latitude 60.745 --depth 30")
    change("gain A1 --from 2024-01-01 --sensor-gain 1000")
    assert "from 2024-01-01 have values of their own" in change(
        "gain A1 --from 2022-01-01 --sensor-gain 4000"
    )
    assert epochs(stations, "A1", "latitude", "elevation_m", "nm_per_count") == [
        ("2020-01-01", 60.744, 315, 0.017779),
        ("2022-01-01", 60.744, 315, 0.0088893),
        ("2023-01-01", 60.745, 285, 0.0088893),
        ("2024-01-01", 60.745, 285, 0.035557),
    ]
    sites = obspy.read_inventory(stations).select(station="A1")[0]
    assert [(each.latitude, len(each)) for each in sites] == [(60.744, 2), (60.745, 2)]


def test_gains(change, stations, epochs):
    change("gain A1 --from 2021-01-01 --until 2021-02-01 --preamp-gain 32")
    assert "gain of 32 before the old" in change("swap A1 --from 2021-01-15 --digitizer DM24", 2)
    change("gain A1 --from 2022-01-01 --nm-per-count 0.02")
    gains = [gain for _, gain in epochs(stations, "A1", "nm_per_count")]
    assert gains == pytest.approx([0.017779, 0.017779 / 32, 0.017779, 0.02], 1e-4)


def test_a_turn_and_a_reversal(change, stations, epochs):
    assert "invert" in change("reverse A0.HHN A1 --from 2022-01-01")
    assert "reversed from then already" in change("reverse A1 --from 2022-01-01", 2)
    change("turn A0 --from 2021-01-01 --azimuth 350")
    assert "ambiguous" in change("turn A0 --from 2023-01-01 --azimuth 10", 2)
    assert [each[1] for each in epochs(stations, "A0", "azimuth_deg")] == [90, 80, 0, 350, 170, 0]
    assert epochs(stations, "A1", "dip_deg") == [("2020-01-01", -90), ("2022-01-01", 90)]
    change("reverse A1 --from 2022-01-01 --undo")
    assert epochs(stations, "A1", "dip_deg")[1] == ("2022-01-01", -90)


def test_a_site_is_closed_and_opened_again(change, stations, epochs, cli, tmp_path):
    table = tmp_path / "new.csv"
    table.write_text("site,lat,lon,elev,sensor,digitizer\nA1,60.744,11.541,315,GS-13,DM24\n")
    assert "lists NO.A1..SHZ already" in change(f"add {table} --from 2023-01-01", 2)
    change("close A1 --from 2022-01-01")
    change(f"add {table} --from 2023-01-01")
    change(f"add {table} --from 2019-01-01 --network XX")
    assert epochs(stations, "NO.A1", "digitizer") == [
        ("2020-01-01", "HRD24"),
        ("2023-01-01", "DM24"),
    ]
    assert "no epoch from 2022-01-01 to 2023-01-01" in cli("inventory", "check", stations).stdout
    assert "would be lost" in change("close NO.A1 --from 2021-01-01", 2)


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("swap B9 --from 2022-01-01 --sensor STS-2", "has no B9; its sites are A0, A1"),
        ("swap A1 --from 2019-01-01 --sensor STS-2", "has no epoch at 2019-01-01"),
        ("swap A1 --from 2022-01-01 --sensor GS-13", "says that already"),
        ("gain A1 --from 2022-01-01 --preamp-gain nan", "preamp_gain is nan"),
        ("gain A1 --from 2022-01-01 --until 2021-01-01 --preamp-gain 2", "must be later"),
        ("move A1 --from 2022-01-01 --longitude -11.541", "check the order and the signs"),
        ("move A0.HHZ --from 2022-01-01 --latitude 60.7", "moves as a whole"),
        ("turn A1 --from 2022-01-01 --by 10", "no horizontal"),
    ],
)
def test_nonsense_is_refused(change, words, message):
    assert message in change(words, status=2)


def test_a_foreign_file_keeps_all_that_it_had(cli, stations, tmp_path):
    extras = b'<!-- Ask Kari. --><own:Key xmlns:own="urn:own">7</own:Key><Latitude'
    packed, link = tmp_path / "packed.xml.gz", tmp_path / "link.xml"
    packed.write_bytes(gzip.compress(stations.read_bytes().replace(b"<Latitude", extras)))
    packed.chmod(0o640)
    if os.geteuid() == 0:
        os.chown(packed, 1234, 1234)
    link.symlink_to(packed)
    before = packed.stat()
    cli("inventory", "swap", link, "A1", "--from", "2022-01-01", "--sensor", "STS-2")
    assert (packed.stat().st_mode, packed.stat().st_uid) == (before.st_mode, before.st_uid)
    stations.write_bytes(data := gzip.decompress(packed.read_bytes()))
    assert data.count(b"Ask Kari") == data.count(b">7</own:Key>") == 7
    assert link.is_symlink() and validate_stationxml(str(stations))[0]


@pytest.mark.parametrize(
    ("old", "new", "kind"),
    [
        (b'code="SHZ" startDate="2020-01-01T00:00:00.000000Z"', b'code="SHZ"', "start"),
        (b"<Source>", b"<Colour/><Source>", "schema"),
        (b"<Value>588235.", b"<Value>58823.", "sensitivity"),
    ],
)
def test_check_finds_a_planted_fault(cli, stations, old, new, kind):
    stations.write_bytes(stations.read_bytes().replace(old, new))
    result = json.loads(cli("inventory", "check", stations, "--json", status=1).stdout)
    assert {each["kind"] for each in result["findings"]} == {kind}


def test_a_measured_gain_serves_a_channel_that_had_none(change, stations, epochs):
    write_sensors([replace(spits_sensors()[0], nm_per_count=None)], stations)
    assert "give both" in change("swap SPA0 --from 2022-01-01 --sensor STS-2", 2)
    change("gain SPA0 --from 2022-01-01 --nm-per-count 0.02")
    assert epochs(stations, "SPA0", "nm_per_count") == [("1970-01-01", None), ("2022-01-01", 0.02)]
