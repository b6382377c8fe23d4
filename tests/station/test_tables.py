import pytest

from station.errors import InputError
from station.formats.tables import read_table


def read(tmp_path, text, encoding="utf-8"):
    (tmp_path / "table.csv").write_bytes(text.encode(encoding))
    rows = read_table(tmp_path / "table.csv", ["site", "height_m"])
    return [(row.text("site"), row.number("height_m")) for row in rows]


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
@pytest.mark.parametrize(
    "text",
    [
        "site,height_m\nA0,1234.5\n",
        "Site;Height (m)\r\nA0;1.234,5\r\n;\r\n",
        'Survey, 2004\n\n HEIGHT_M , note, site\n# checked\n"1,234.5", , A0\u00a0\n',
        "site\theight_m\t\nsite\theight_m\t\nA0\t1234,5\t\n",
    ],
)
def test_tables_as_people_save_them(tmp_path, text, encoding):
    assert read(tmp_path, text, encoding) == [("A0", 1234.5)]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "no column named site, height_m"),
        ("site,height_m\nA0,12,5\n", "line 2: 3 values under 2 headings"),
        ("site,height_m\n\nA0,high\n", "line 3: height_m is 'high'"),
        ('site,lat,height_m\nA0,60.5,"1,005"\n', "line 2: height_m is '1,005'"),
        ("site;lat;height_m\nA0;60,5;1.005\n", "line 2: height_m is '1.005'"),
        ("height_m,site\n#DIV/0!,A0\n", "line 2: height_m is '#DIV/0!'"),
        ("site,height_m,Site\n", "two columns are named site"),
    ],
)
def test_faults_name_their_place(tmp_path, text, message):
    with pytest.raises(InputError, match=message):
        read(tmp_path, text)


@pytest.mark.parametrize("cell", ["A0\nB1", "A0\tB1", "\x1b[32mA0\x1b[0m B1"])
def test_words_in_a_cell_stay_apart_and_lose_their_colours(tmp_path, cell):
    (tmp_path / "table.csv").write_text(f'beam,sensors\nS1,"{cell}"\n')
    (row,) = read_table(tmp_path / "table.csv", ["beam", "sensors"])
    assert row.text("sensors") == "A0 B1"


def elevations(tmp_path, text):
    (tmp_path / "table.csv").write_text(text)
    rows = read_table(tmp_path / "table.csv", ["station", "latitude"], ["elevation_m"])
    return [row.number("elevation_m") for row in rows]


@pytest.mark.parametrize(
    ("heading", "cells", "expected_m"),
    [
        ("Elevation", "2 450", [2, 450]),
        ("elev", "0 0", [0, 0]),
        ("Elevation (km)", "0.2 1.5", [200, 1500]),
        ("Altitude [ft]", "0 1000", [0, 304.8]),
        ("height_m", "0.2 1.5", [0.2, 1.5]),
    ],
)
def test_plain_names_and_other_units(tmp_path, caplog, heading, cells, expected_m):
    rows = "".join(f"A,60,{cell}\n" for cell in cells.split())
    assert elevations(tmp_path, f"#Sta,Lat,{heading}\n{rows}") == pytest.approx(expected_m)
    assert not caplog.messages


def test_a_unit_that_the_values_leave_open_is_refused(tmp_path):
    with pytest.raises(InputError, match="name the column elevation_m or elevation_km"):
        elevations(tmp_path, "station,lat,elevation\nA,60,0.2\nB,61,1.5\n")


def test_what_is_not_read_is_named(tmp_path, caplog):
    text = "name,station,lat,elev,\nx,A,60,20,\n#y,B,61,30\n# Moved in May, 2004\n"
    assert elevations(tmp_path, text) == [20]
    notes = [message.split("table.csv")[1] for message in caplog.messages]
    assert notes == [
        ", line 3: passed over for the # in front, though it looks like data",
        ": ignored the column name",
    ]
