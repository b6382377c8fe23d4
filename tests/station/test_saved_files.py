"""Files as people save them give the result of a clean one, or a message that names the cause."""

import pytest

from concentrator.settings import ConcentratorSettings
from station import InputError
from station.formats.tables import read_table
from station.metadata.inventory import read_sensors
from station.metadata.spits import spits_sensors
from station.metadata.writing import write_sensors
from station.runtime.settings import load_settings
from station.text import LIMIT_BYTES
from station.times import SECOND_NS, iso, parse_time_ns

ENCODINGS = ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252", "cp850"]
CONFIG = """# Målestasjon på Svalbard
station = "XARR"
[[digitizer]]
name = "{}"
driver = "guralp-serial"
port = "COM"
streams = {{ A0Z2 = "{}" }}
"""


def saved(path, text, encoding="utf-8"):
    path.write_bytes(text.replace("\n", "\r\n").encode(encoding))
    return path


@pytest.mark.parametrize("encoding", ENCODINGS)
@pytest.mark.parametrize("channel", ["XX.A0..BHZ", "XX.A0.--.BHZ", "XX.A0.  .BHZ", "xx.a0..bhz"])
def test_toml(tmp_path, encoding, channel):
    path = saved(tmp_path / "c.toml", CONFIG.format("A0", channel), encoding)
    assert list(map(str, load_settings(path, ConcentratorSettings).recorded)) == ["XX.A0..BHZ"]


@pytest.mark.parametrize("encoding", ENCODINGS)
def test_csv(tmp_path, encoding):
    text = "Målinger;;\n\n Station ;Elevation (m);Note\n;;\nA0;1.234,5;blå\nA1;-7,25;\n"
    rows = read_table(saved(tmp_path / "t.csv", text, encoding), ["station", "elevation_m"])
    assert [(r.text("station"), r.number("elevation_m")) for r in rows] == [
        ("A0", 1234.5),
        ("A1", -7.25),
    ]


def test_a_code_page_is_never_guessed_where_it_matters(tmp_path):
    config = saved(tmp_path / "c.toml", CONFIG.format("Blå", "XX.A0..BHZ"), "cp1252")
    with pytest.raises(InputError, match="digitizer: byte 0xe5 is not UTF-8"):
        load_settings(config, ConcentratorSettings)
    (row,) = read_table(saved(tmp_path / "t.csv", "beam,low\nBlå,2\n", "cp1252"), ["beam"])
    with pytest.raises(InputError, match="line 2: byte 0xe5 is not UTF-8"):
        row.text("beam")


@pytest.mark.parametrize("encoding", ENCODINGS[:5])
@pytest.mark.parametrize("location", ["", "--", "  "])
def test_stationxml(tmp_path, encoding, location):
    write_sensors(spits_sensors(), path := tmp_path / "s.xml")
    clean = read_sensors(path)
    text = path.read_text().replace('locationCode=""', f'locationCode="{location}"')
    text = text.replace("arraystation<", "Tromsø<").replace(
        "UTF-8", encoding.replace("cp", "windows-")
    )
    assert read_sensors(saved(path, text, encoding)) == clean


def test_a_file_past_the_limit_is_refused_unread(tmp_path):
    with (path := tmp_path / "t.csv").open("wb") as file:
        file.truncate(LIMIT_BYTES + 1)
    with pytest.raises(InputError, match="limit of 4,000,000 bytes"):
        read_table(path, ["time"])


@pytest.mark.parametrize(
    "text",
    [
        "2021-02-05T07:42:43.3Z", "2021-02-05 07:42:43,3",
        " 2021/2/5 7:42:43.300 UTC", "20210205T074243.3",
        "2021-02-05t08:42:43.3+01:00", "2021-02-05 02:42:43.3 -0500", "2021.02.05 07.42.43.3",
        "2021-036T07:42:43.3", "2021:036:07:42:43.3", "2021/036 07:42:43.3", "2021036T074243.3",
        "2021-036:07.42.43.3", "2021,036,07:42:43.3",
    ],
)  # fmt: skip
def test_times(text):
    assert iso(parse_time_ns(text, with_seconds=True)) == "2021-02-05T07:42:43.300000Z"


@pytest.mark.parametrize(
    "text",
    [
        "05/02/2021 07:42:43",
        "2021-366",
        "2021-000",
        "2021-02-30",
        "2021-02-05T24:00:00",
        "2021",
        "1612510963",
        "2021-02-05 7:42:43 PM",
        "",
    ],
)
def test_times_that_are_ambiguous_or_impossible(text):
    with pytest.raises(ValueError):
        parse_time_ns(text)


def test_a_leap_second_and_a_time_that_has_lost_its_seconds():
    assert (
        parse_time_ns("2016-366T23:59:60")
        == parse_time_ns("2017-01-01")
        == 1_483_228_800 * SECOND_NS
    )
    with pytest.raises(ValueError):
        parse_time_ns("2021-02-05 07:42", with_seconds=True)
