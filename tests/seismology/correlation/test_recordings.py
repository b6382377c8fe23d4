"""Real repeats, through the command line."""

import json

import obspy
import pytest
from obspy.geodetics import gps2dist_azimuth


def lags_s(cli, data, template, path, *options):
    template.write(path, "MSEED")
    zero = min(trace.stats.starttime for trace in template)
    found = json.loads(cli("correlate", data, "--template", path, *options, "--json").stdout)
    return [obspy.UTCDateTime(d["time"]) - zero for d in found["detections"] if d["accepted"]]


@pytest.mark.slow
def test_seven_of_the_nine_repeats_at_noa_and_nothing_else(cli, reference_data, tmp_path):
    folder = reference_data / "arrays" / "noa_2021_bitdalsvatnet"
    published = json.loads((folder / "truth.json").read_text())["published"]
    event, inventory = published["event"], obspy.read_inventory(folder / "stations.xml")
    origin, template = obspy.UTCDateTime(event["time"]), obspy.read(folder / "window_1740.mseed")
    for trace in template:
        site = inventory.get_coordinates(trace.id, origin)
        ends = (place[key] for place in (event, site) for key in ("latitude", "longitude"))
        start = origin + gps2dist_azimuth(*ends)[0] / 8000 + 5
        trace.trim(start, start + 40)
    options = "--band", 4, 12, "--inventory", folder / "stations.xml"
    found = lags_s(cli, folder, template, tmp_path / "master.mseed", *options)
    listed = [each["seconds_after_master"] for each in published["repeats"]["list"]]
    assert len(found) >= 8 and pytest.approx(0, abs=0.002) in found
    assert all(pytest.approx(lag_s, abs=0.05) in listed for lag_s in found)


def test_the_second_explosion_at_kev(cli, reference_data, tmp_path):
    folder = reference_data / "arrays" / "kev_2007_hukkakero"
    start = obspy.UTCDateTime("2007-08-15T08:00:32.148")
    template = obspy.read(folder / "H01.mseed").trim(start, start + 40)
    found = lags_s(cli, folder / "H02.mseed", template, tmp_path / "h01.mseed", "--band", 2, 8)
    assert found == [pytest.approx(14400.26, abs=0.02)]
