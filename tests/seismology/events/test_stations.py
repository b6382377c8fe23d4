import copy
import gzip

import pytest

import arraystation
from seismology.earth.layers import find_model
from seismology.location.picks import read_picks
from seismology.location.stations import read_stations
from station.errors import InputError
from station.times import parse_time_ns
from tests.support.inventories import START, small_array

TABLE = """net,sta,lat,lon,elevation,start,end
XA,OLD,60,10,100,2000-01-01,2010-01-01
XA,OLD,61,10,100,2012-01-01,
XA,TWIN,62,10,100,,
XB,TWIN,63,10,100,,
XA,OPEN,64,10,100,2000-01-01,
XA,OPEN,65,10,100,2012-01-01,
XA,LATE,66,10,9999,2020-01-01,
"""


@pytest.fixture
def stations(tmp_path):
    (tmp_path / "stations.csv").write_text(TABLE)
    return read_stations(tmp_path / "stations.csv")


@pytest.mark.parametrize(
    ("name", "network", "year", "latitude_deg", "note"),
    [
        ("old", "", 2005, 60, ""),
        ("OLD", "XA", 2015, 61, ""),
        ("TWIN", "xb", 2015, 63, ""),
        ("XA.TWIN", "", 2015, 62, ""),
        ("OPEN", "", 2015, 65, "the later one is used"),
        ("LATE", "", 2015, 66, "no epoch covers"),
        ("LATE", "", 2021, 66, "9999 m stands for unknown"),
        ("OLD", "XC", 2015, 61, "has no XC.OLD"),
    ],
)
def test_by_network_code_and_date(stations, caplog, name, network, year, latitude_deg, note):
    assert (
        stations.place(name, network, parse_time_ns(f"{year}-06-01")).latitude_deg == latitude_deg
    )
    assert note in caplog.text if note else not caplog.text


@pytest.mark.parametrize(
    ("name", "message"), [("TWIN", "may be XA.TWIN or XB.TWIN"), ("OLD", "none of them for 2011")]
)
def test_ambiguity_is_refused(stations, name, message):
    with pytest.raises(InputError, match=message):
        stations.place(name, "", parse_time_ns("2011-06-01"))


@pytest.mark.parametrize(
    ("form", "options"),
    [
        ("STATIONXML", {}),
        ("STATIONTXT", {"level": "station"}),
        ("STATIONTXT", {"level": "channel"}),
    ],
)
def test_a_later_move_in_metadata_of_any_name(tmp_path, form, options):
    document, path = small_array(1), tmp_path / "stations.csv"
    document[0].stations.append(moved := copy.deepcopy(old := document[0][0]))
    for entry in (moved, moved[0]):
        entry.latitude, entry.start_date = 61, START + 1000
    old.end_date = old[0].end_date = START + 1000
    document.write(str(path), format=form, **options)
    path.write_bytes(gzip.compress(path.read_bytes()))
    places = [read_stations(path).place("A0", "", (START + s).ns) for s in (999, 1000)]
    assert [place.latitude_deg for place in places] == [60, 61]


def test_an_event_before_a_station_moved(reference_data):
    folder = reference_data / "odd_files" / "station_moved_later"
    (event,) = arraystation.locate(folder / "picks.csv", folder / "sites.xml")
    assert (event.latitude, event.longitude) == pytest.approx((60.05, 10.05), abs=0.008)


def pick(tmp_path, stations, phase, slowness):
    path = tmp_path / "picks.csv"
    path.write_text(
        f"sta,phase,time,azimuth,slowness\nOLD,{phase},2015-01-01 00:00:00,120,{slowness}"
    )
    return read_picks(path, stations)["1"][0]


@pytest.mark.parametrize("slowness", [0.125, 13.9])
def test_plain_columns_of_picks(tmp_path, stations, slowness):
    onset = pick(tmp_path, stations, "Pn", slowness)
    assert (onset.backazimuth_deg, onset.slowness_s_km) == pytest.approx((120, 0.125), abs=1e-4)


def test_a_slowness_that_fits_both_units_is_refused(tmp_path, stations):
    with pytest.raises(InputError, match="slowness_s_km or slowness_s_deg"):
        pick(tmp_path, stations, "PKiKP", 0.5)


@pytest.mark.parametrize("rows", ["0,6,3.5\n35,8,4.5", "0,6000,3500\n35000,8000,4500"])
def test_plain_columns_of_a_model(tmp_path, rows):
    (tmp_path / "model.csv").write_text(f"Depth,Vp,Vs\n{rows}")
    mantle = find_model(str(tmp_path / "model.csv")).layers[1]
    assert (mantle.top_km, mantle.p_km_s, mantle.s_km_s) == (35, 8, 4.5)
