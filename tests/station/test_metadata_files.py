import gzip
import re

import obspy
import pytest

from station.errors import InputError
from station.metadata import content
from station.metadata.doubts import doubts_about
from station.metadata.inventory import parse_stationxml, read_sensors
from tests.support.inventories import OBSPY, small_array

DATALESS = OBSPY / "core/tests/data/IRIS_single_channel_with_response.seed"
HEADING = (
    "#Network | Station | Location | Channel | Latitude | Longitude | Elevation | Depth | Azimuth "
    "| Dip | SensorDescription | Scale | ScaleFreq | ScaleUnits | SampleRate | StartTime "
    "| EndTime\n"
)


@pytest.fixture
def path(tmp_path):
    small_array().write(tmp_path / "copy", format="STATIONXML")
    return tmp_path / "copy"


def spoil(path, tag, value):
    """Change the tag in the channel of site A2, and return its line."""
    text = path.read_text()
    start = text.index("<Channel", text.index('code="A2"'))
    found = re.compile(f"<{tag}[^>]*>([^<]*)").search(text, start)
    path.write_text(text[: found.start(1)] + value + text[found.end(1) :])
    return text.count("\n", 0, found.start()) + 1


@pytest.mark.parametrize(("tag", "value"), [("Latitude", "95"), ("Dip", "200"), ("Azimuth", "-9")])
def test_a_number_out_of_range_is_refused_with_its_station_and_line(path, tag, value):
    line = spoil(path, tag, value)
    with pytest.raises(InputError, match=f"line {line}: XA.A2..BHZ: {tag} is '{value}'; it must"):
        read_sensors(path)


@pytest.mark.parametrize(
    ("tag", "value", "count"),
    [("Latitude", "NaN", 3), ("Elevation", "high", 3), ("Dip", "up", 4), ("Value", "1,0e9", 4)],
)
def test_text_for_a_number_is_a_doubt_with_its_line(path, caplog, tag, value, count):
    line = spoil(path, tag, value)
    assert len(read_sensors(path)) == count
    assert f"XA.A2..BHZ: line {line}: {tag} is '{value}'" in caplog.text
    assert [doubt.kind for doubt in doubts_about(parse_stationxml(path))] == ["number"]


def test_a_date_that_cannot_be_read_is_named(path, caplog):
    path.write_text(path.read_text().replace("2015-01-01", "2015-13-01", 1))
    read_sensors(path)
    assert "XA.A0..BHZ: line 8: startDate is '2015-13-01" in caplog.text


def test_gzip_is_unpacked_within_a_bound(path, monkeypatch):
    expected, packed = read_sensors(path), gzip.compress(path.read_bytes())
    path.write_bytes(packed)
    assert read_sensors(path) == expected
    path.write_bytes(packed[:-30])
    with pytest.raises(InputError, match="damaged or cut short"):
        read_sensors(path)
    path.write_bytes(packed)
    monkeypatch.setattr(content, "LIMIT_BYTES", 2 * len(packed))
    with pytest.raises(InputError, match="unpacks to more than"):
        read_sensors(path)


def test_dataless_seed_gives_what_its_stationxml_gives(path):
    path.write_bytes(DATALESS.read_bytes())
    (ours,), (theirs,) = read_sensors(path), read_sensors(DATALESS.with_suffix(".xml"))
    assert (ours.channel, ours.elevation_m, ours.start_ns) == (
        theirs.channel,
        1759,
        theirs.start_ns,
    )
    assert ours.nm_per_count == pytest.approx(theirs.nm_per_count, rel=1e-4)


def test_an_impossible_number_in_dataless_seed(path):
    path.write_bytes(DATALESS.read_bytes().replace(b"+34.9459", b"+94.9459"))
    with pytest.raises(InputError, match=r"IU\.ANMO: Latitude is 94\.9"):
        read_sensors(path)


def test_station_text_is_read_as_obspy_reads_it():
    path = OBSPY / "io/stationtxt/tests/data/channel_level_fdsn_faulty_header.txt"
    ours, theirs = (
        [(s.channel, s.latitude_deg, s.dip_deg, s.nm_per_count, s.start_ns) for s in sensors]
        for sensors in (read_sensors(path), read_sensors(obspy.read_inventory(path)))
    )
    assert ours == theirs


def row(site="A0", location="", place="60|10|300|0", times="2015-01-01T00:00:00|"):
    return f"XA|{site}|{location}|BHZ|{place}|0|-90|Ø|1e9|1|m/s|40|{times}\n"


def test_station_text_with_a_move_and_buried_sensors(path, caplog):
    rows = [
        row(times="2015-01-01T00:00:00|2020-01-01T00:00:00"),
        row(place="61|10|100|200", times="2020-01-01T00:00:00|2599-12-31T23:59:59"),
        "\n",
        row("A1"),
        row("A1", "10", "60|10|300|50"),
    ]
    path.write_text(HEADING + "".join(rows), "utf-16", newline="\r\n")
    places = [(sensor.latitude_deg, sensor.elevation_m) for sensor in read_sensors(path)]
    assert places == [(60, 300), (61, 100), (60, 300), (60, 250)]
    assert not caplog.messages


@pytest.mark.parametrize(
    ("line", "message"),
    [
        (row(place="95|10|300|0"), "line 2: XA.A0..BHZ: Latitude is '95'"),
        (row(times="soon|"), "line 2: XA.A0..BHZ: StartTime is 'soon'"),
        (row(place="60|10"), "line 2: 15 values under 17 headings"),
    ],
)
def test_faults_in_station_text_name_their_line(path, line, message):
    path.write_text(HEADING + line)
    with pytest.raises(InputError, match=message):
        read_sensors(path)
