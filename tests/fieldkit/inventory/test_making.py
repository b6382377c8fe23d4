"""StationXML from a table of sites, held against ObsPy's schema check and evalresp."""

import json
import math

import numpy as np
import obspy
import pytest
from obspy.clients.nrl import NRL
from obspy.io.stationxml.core import validate_stationxml

from arraystation.cli.common.configs import load_either
from station.metadata.inventory import read_sensors

HEAD = "Station,Lat,Lon,Elevation (m),Sensor,Datalogger"


def nm_per_count(response, frequency_hz=1.0):
    return 1e9 / abs(
        response.get_evalresp_response_for_frequencies([float(frequency_hz)], "DISP")[0]
    )


def test_the_built_in_chains(make, cli):
    path = make()
    assert validate_stationxml(str(path))[0]
    (spits, arces) = obspy.read_inventory(path)[0]
    assert [each.code for each in (*spits, *arces)] == ["HHZ", "HHN", "HHE", "SHZ"]
    assert nm_per_count(spits[0].response) == pytest.approx(0.023, abs=1e-4)
    assert nm_per_count(arces[0].response, 10) == pytest.approx(158 / 2000 / math.tau / 10, 1e-3)
    assert read_sensors(path)[-1].nm_per_count == pytest.approx(nm_per_count(arces[0].response))
    assert cli("inventory", "check", path).stdout == "Faults: 0. Warnings: 0.\n"


def test_obspy_removes_the_response(make):
    inventory = obspy.read_inventory(make())
    counts = 1000 * np.sin(math.tau * np.arange(8000) / 80)
    stats = {"network": "NO", "station": "A0", "channel": "HHZ", "sampling_rate": 80}
    trace = obspy.Trace(counts, stats | {"starttime": obspy.UTCDateTime(2021, 1, 1)})
    trace.remove_response(inventory, "DISP", water_level=None, pre_filt=(0.3, 0.5, 5, 8))
    assert trace.data[3000:5000].max() * 1e9 == pytest.approx(23, rel=0.01)


def test_the_spits_shape_is_that_of_the_published_response(make, reference_data):
    table = reference_data / "arrays/geometry/response_SPA0_HHZ.csv"
    frequencies_hz, published = np.loadtxt(table, delimiter=",", skiprows=1, usecols=(0, 1)).T
    response = obspy.read_inventory(make())[0][0][0].response
    for frequency_hz, counts in zip(frequencies_hz, published, strict=True):
        if 0.003 < frequency_hz < 20:
            assert nm_per_count(response, frequency_hz) * counts == pytest.approx(0.9, abs=0.04)


@pytest.mark.parametrize("library", ["IRIS", "IRIS_v2_resp", "IRIS_v2_stationxml"])
def test_a_sensor_and_a_digitizer_of_the_nrl(make, obspy_data, library):
    root = obspy_data / "clients/nrl/tests/data"
    sensor, digitizer = (
        next(p for p in (root / library).glob(f"{kind}*/*/*") if p.suffix != ".txt")
        for kind in ("sensor", "datalogger")
    )
    path = make(f"{HEAD}\nA0,60,10,100,{sensor},{digitizer}\n")
    keys = ["REF TEK", "RT 130 & 130-SMA", "1", "1"], ["Guralp", "CMG-3T", "120s - 50Hz", "1500"]
    theirs = NRL(str(root / "IRIS")).get_response(*keys)
    (ours,) = obspy.read_inventory(path)[0][0]
    assert (ours.code, ours.sample_rate, validate_stationxml(str(path))[0]) == ("LHZ", 1, True)
    assert nm_per_count(ours.response, 0.1) == pytest.approx(nm_per_count(theirs, 0.1), 5e-3)


def test_a_whole_chain_from_dataless_seed(make, obspy_data):
    dataless = obspy_data / "io/xseed/tests/data/dataless.seed.BW_FURT"
    path = make(f"site,lat,lon,response,channels\nA0,60,10,{dataless},ZNE\n")
    theirs, ours = (obspy.read_inventory(each).select(channel="EHN") for each in (dataless, path))
    assert nm_per_count(ours[0][0][0].response) == pytest.approx(
        nm_per_count(theirs[0][0][0].response)
    )


def test_figures_describe_any_geophone(make, epochs):
    head = f"{HEAD},sensor_gain,period,damping,preamp,µV/count"
    path = make(f"{head}\nA0,60,10,100,L-4C,Own,100,1,0.5,10,2\n")
    assert epochs(path, "A0", "nm_per_count")[0][1] == pytest.approx(2 / math.tau, 1e-4)


def test_rows_of_one_site_follow_each_other(make, epochs):
    rows = "A0,60,10,100,STS-2,DM24,2020-01-01,Z12,30,9\n"
    rows += "A0,60.001,10,100,STS-2,DM24,2021-01-01,Z12,40,0"
    path = make(f"{HEAD},from,channels,azimuth,depth\n{rows}\n")
    assert epochs(path, "A0.BH2", "end", "azimuth_deg", "elevation_m") == [
        ("2020-01-01", "2021-01-01T00:00:00.000000Z", 120, 91),
        ("2021-01-01", None, 130, 100),
    ]
    assert [site.latitude for site in obspy.read_inventory(path)[0]] == [60, 60.001]


@pytest.mark.parametrize(
    ("more", "row", "message"),
    [
        ("", "A0,60,10,100,T240,DM24", "line 2: the sensor 'T240' is no file"),
        ("", "A0,60,10,100,GS-13,AIM24", "AIM24BB, AIM24-1"),
        ("", "A0,60,10,100,GS-13,", "datalogger is empty"),
        ("", "A0,160,10,100,GS-13,DM24", "line 2: latitude is 160"),
        ("", "A0,60,10,9999,GS-13,DM24", "elevation is 9999"),
        ("", "TOOLONG,60,10,100,GS-13,DM24", "not a channel id"),
        ("", "A0,60,10,100,GS-13,DM24\nA0,61,10,100,GS-13,DM24", "line 3: XX.A0..SHZ is also in"),
        (",gain", "A0,60,10,100,GS-13,DM24,1500", "may mean several things"),
        (",preamp", "A0,60,10,100,GS-13,DM24,0", "preamp_gain is 0"),
        (",start", "A0,60,10,100,GS-13,DM24,01/02/2024", "the year first"),
        (",channels", "A0,60,10,100,GS-13,DM24,Z12", "azimuth_deg is empty"),
    ],
)
def test_a_bad_row_is_refused(make, more, row, message):
    assert message in make(f"{HEAD}{more}\n{row}\n", status=2)


def test_init_takes_the_lines_from_the_table(cli, tmp_path):
    (table := tmp_path / "sites.csv").write_text(
        f"{HEAD},channels,driver,port,streams\n"
        "A0,60,10,100,STS-2,DM24,E N Z,,/dev/ttyS3,6012E4 6012N4 6012Z4\n"
        "A1,60,10.01,100,GS-13,HRD24,Z,nanometrics-udp,0.0.0.0:32000,153/0\n"
        "A2,60,10.02,100,GS-13,HRD24,Z,nanometrics-udp,0.0.0.0:32000,154/0\n"
    )
    result = json.loads(cli("init", tmp_path / "site", "--inventory", table, "--json").stdout)
    settings = load_either(tmp_path / "site/concentrator.toml")
    serial, shared = settings.digitizers
    assert (serial.port, str(serial.streams["6012E4"])) == ("/dev/ttyS3", "XX.A0..BHE")
    assert (list(shared.streams), str(settings.inventory)) == (
        ["153/0", "154/0"],
        result["inventory"],
    )
    assert [each.rpartition("/")[2] for each in result["ndc_files"]] == [
        "ndc.toml",
        "stations.xml",
        "trust",
    ]


def test_init_writes_stationxml_for_dataless_seed(cli, tmp_path, obspy_data):
    cli("init", tmp_path, "--inventory", obspy_data / "io/xseed/tests/data/dataless.seed.BW_FURT")
    (network,) = obspy.read_inventory(tmp_path / "stations.xml", "STATIONXML")
    assert network.start_date and validate_stationxml(str(tmp_path / "stations.xml"))[0]


def test_a_wrong_normalisation_factor_does_not_change_the_gain(make, obspy_data):
    (source,) = obspy_data.glob("clients/nrl/tests/data/IRIS_v2_stationxml/integrated/*/*.xml")
    path = make(f"site,lat,lon,response\nA0,60,10,{source}\n")
    theirs, ours = (obspy.read_inventory(each)[0][0][0].response for each in (source, path))
    assert nm_per_count(ours) == pytest.approx(nm_per_count(theirs), 0.01)
