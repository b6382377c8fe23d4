import json
from dataclasses import replace

import numpy as np
import pytest
from obspy.geodetics import gps2dist_azimuth
from obspy.taup import TauPyModel

from seismology.earth.ellipticity import ellipticity_s
from seismology.earth.layers import AK135, find_model
from seismology.earth.phases import NUMBERS, standard_name, usable_data
from seismology.earth.sphere import Points
from seismology.earth.travel_times import travel_times
from seismology.events import Onset, Place
from seismology.location import NotLocatableError, locate
from seismology.location.picks import read_picks
from seismology.location.stations import read_stations
from station import InputError
from station.times import SECOND_NS, seconds_to_ns
from tests.support.event_builders import T0

EARTH = TauPyModel("ak135")
FIRST = {"P": ["p", "P", "Pn", "Pdiff"], "S": ["s", "S", "Sn"], "PKPdf": ["PKIKP"], "pP": ["pP"]}


def km_between(origin, latitude_deg, longitude_deg):
    there = origin.latitude_deg, origin.longitude_deg
    return gps2dist_azimuth(*there, latitude_deg, longitude_deg)[0] / 1000


def tabulated_s(times, phase, distance_deg, depth_km):
    return float(times.predict(NUMBERS[phase], distance_deg, depth_km).time_s)


def traced(source, distances_deg, phases="PS", depth_km=0):
    """Picks at stations that stand all round a source."""
    onsets = []
    for number, distance_deg in enumerate(distances_deg):
        azimuth_deg = 137.5 * number
        place = Place(
            f"S{number}", *Points.at(*source).moved(distance_deg, azimuth_deg).coordinates()
        )
        for phase in phases:
            ray = EARTH.get_travel_times(depth_km, distance_deg, FIRST[phase])[0]
            path_deg = np.array(distance_deg), np.array(azimuth_deg)
            flattening_s = ellipticity_s(NUMBERS[phase], Points.at(*source), depth_km, path_deg)
            onsets.append(Onset(place, T0 + seconds_to_ns(ray.time + flattening_s), phase))
    return onsets


@pytest.mark.parametrize("depth_km", [0, 13, 583])
def test_the_tables_agree_with_taup(depth_km):
    cases = [("P", 0.7), ("P", 5), ("P", 19), ("P", 66), ("S", 3), ("S", 41), ("PcP", 37)]
    for phase, distance_deg in [*cases, ("pP", 61), ("PKPdf", 151)]:
        for ray in EARTH.get_travel_times(depth_km, distance_deg, FIRST.get(phase, [phase]))[:1]:
            time_s = tabulated_s(travel_times(AK135), phase, distance_deg, depth_km)
            assert time_s == pytest.approx(ray.time, abs=0.25), (phase, distance_deg)


def test_a_users_layers_give_the_times_of_a_head_wave(tmp_path):
    (tmp_path / "mine.csv").write_text("top_km;vp_km_s;vs_km_s\n0;6,0;3,5\n30;8,0;4,6\n")
    times = travel_times(find_model(str(tmp_path / "mine.csv")))
    assert tabulated_s(times, "Pg", 1, 0) == pytest.approx(111.195 / 6, abs=0.02)
    head_s = 333.6 / 8 + 60 * np.sqrt(6.0**-2 - 8.0**-2)
    assert tabulated_s(times, "Pn", 3, 0) == pytest.approx(head_s, abs=0.25)
    assert tabulated_s(times, "P", 50, 0) == tabulated_s(travel_times(AK135), "P", 50, 0)
    (tmp_path / "mine.csv").write_text("top_km,vp_km_s,vs_km_s\n0,6000,3500\n")
    with pytest.raises(InputError, match="line 2: vp_km_s is '6000'"):
        find_model(str(tmp_path / "mine.csv"))


@pytest.mark.parametrize("source", [(90, 0), (-89.9, 77), (10, 180), (-33, -179.95)])
def test_poles_and_the_date_line_and_a_wrong_pick(source):
    onsets = traced(source, [1, 2.5, 4, 7])
    onsets[2] = replace(onsets[2], time_ns=onsets[2].time_ns - 60 * SECOND_NS)
    solution = locate(onsets, travel_times(AK135))
    assert km_between(solution.origin, *source) < 2
    assert abs(solution.origin.time_ns - T0) < SECOND_NS / 2
    assert [each.defining for each in solution.arrivals] == ["T", "T", "", *"TTTTT"]
    assert solution.arrivals[2].time_residual_s == pytest.approx(-60, abs=1)


@pytest.mark.parametrize(
    ("distances_deg", "depth_km", "found_km"),
    [([0.1, 0.3, 0.5, 0.9], 14, 14), ([4, 20, 35, 60], 450, 450), ([3, 4, 5, 6], 12, None)],
)
def test_depth_is_fixed_unless_it_is_resolved(distances_deg, depth_km, found_km):
    origin = locate(traced((40, 20), distances_deg, "PS", depth_km), travel_times(AK135)).origin
    assert (origin.depth_error_km is None) == (found_km is None)
    assert origin.depth_km == pytest.approx(found_km or 0, rel=0.1)


def test_picks_named_as_crustal_waves_keep_the_source_out_of_the_mantle():
    onsets = traced((40, 20), [0.5, 1, 2, 3], "PS", 100)
    assert locate(onsets, travel_times(AK135)).origin.depth_km == pytest.approx(100, rel=0.1)
    onsets[-1] = replace(onsets[-1], phase="Sg")
    assert locate(onsets, travel_times(AK135)).origin.depth_km <= 35


def test_a_deep_teleseism_from_depth_phases_and_first_arrivals_named_pn():
    onsets = traced((-20, -178), [12, 27, 34], "P", 550)
    onsets = [replace(each, phase="Pn") for each in onsets]
    onsets += traced((-20, -178), [45, 60, 75], ["P", "pP"], 550)
    solution = locate(onsets, travel_times(AK135))
    assert km_between(solution.origin, -20, -178) < 5
    assert solution.origin.depth_km == pytest.approx(550, abs=5)
    assert {each.defining for each in solution.arrivals} == {"T"}


@pytest.mark.parametrize("distance_deg", [25, 35, 45, 85])
def test_one_arrays_p_gives_a_distance_by_its_slowness(distance_deg):
    slowness_s_km = EARTH.get_travel_times(0, distance_deg, ["P"])[0].ray_param_sec_degree / 111.195
    onset = Onset(Place("A", 60, 10), T0, "P", 0.3, 40, 5, slowness_s_km, 0.004)
    (arrival,) = locate([onset], travel_times(AK135)).arrivals
    assert arrival.distance_deg == pytest.approx(distance_deg, abs=2)


def test_phases_are_known_as_bulletins_write_them():
    same = {"PN": "Pn", "ePg": "Pg", "IP": "P", "(Sn)": "Sn", "lg?": "Lg", "PKP2": "PKPab"}
    assert {each: standard_name(each) for each in same} == same
    for name in ["PKKPbc", "SP", "pPn", "PnPn", "P'P'", "SKiKP", "IAML", "IAmb", "IVMs_BB"]:
        assert (standard_name(name), usable_data(name)) == (name, "")
    assert [standard_name(each) for each in ["", "Pz", "pp", "e", "iQ", "PK"]] == [None] * 6


def test_too_few_data_give_a_reason_and_no_point():
    (p, s, *_), times = (two := traced((60, 10), [3, 4])), travel_times(AK135)
    p = replace(p, backazimuth_deg=10, slowness_s_km=0.124)
    in_line = [
        Onset(Place(str(east), 0, east), T0 + seconds_to_ns(time_s), phase)
        for east in (0, 1, 2, 3)
        for phase in "PS"
        for time_s in [tabulated_s(times, phase, float(np.hypot(2, east - 1)), 0)]
    ]
    for onsets, reason in [
        (two, "three stations"),
        ([p], "one onset gives no distance"),
        ([p, replace(s, time_ns=p.time_ns - 30 * SECOND_NS)], "do not fit one source"),
        (in_line, "two places fit equally well"),
    ]:
        with pytest.raises(NotLocatableError, match=reason):
            locate(onsets, times)


def test_published_picks(cli, reference_data):
    folder = reference_data / "arrays" / "locator_picks"
    result = cli("locate", folder / "picks.csv", "--stations", folder / "stations.csv", "--json")
    events = {each["id"]: each for each in json.loads(result.stdout)["events"]}
    truth = json.loads((folder / "truth.json").read_text())["events"]
    assert events.keys() == truth.keys()
    for name in truth.keys() - {"sweden_1994", "alps_1996"}:
        ours, theirs = events[name], truth[name]["published"]
        places = [each[key] for each in (ours, theirs) for key in ("latitude", "longitude")]
        assert gps2dist_azimuth(*places)[0] < (10_000 if name == "lubin_1995" else 45_000), name


def test_the_swarms_master(reference_data):
    folder = reference_data / "arrays" / "noa_2021_bitdalsvatnet"
    (onsets,) = read_picks(
        folder / "master_picks.csv", read_stations(folder / "stations.xml")
    ).values()
    assert km_between(locate(onsets, travel_times(AK135)).origin, 59.822, 7.898) < 15


def test_bad_lines_are_all_named_and_an_unlocatable_event_spoils_no_other(cli, tmp_path):
    picks, stations = tmp_path / "picks.csv", tmp_path / "stations.csv"
    stations.write_text("station,latitude,longitude\nA,60,10\n")
    head, at = "event,station,phase,time,backazimuth_deg\n", "2020-01-01T00:00"
    picks.write_text(
        f"{head}x,B,P,{at}:00,\nx,A,Q,{at}:00,\nx,A,P,01/02/2020 00:00:00,\nx,A,P,{at},"
    )
    with pytest.raises(InputError) as error:
        read_picks(picks, read_stations(stations))
    named = [line.split(", ", 1)[1].split(" is ")[0] for line in str(error.value).splitlines()]
    assert named == ["line 2: station", "line 3: phase", "line 4: time", "line 5: time"]
    picks.write_text(
        f"{head}x,A,P,{at}:00,90\ny,a,pn,{at}:00,90\ny,A,Sn,{at}:30,\ny,A,IAML,{at}:40,"
    )
    run = cli("locate", picks, "--stations", stations, "--json", status=1)
    assert "Left out the picks named IAML" in run.stderr
    result = json.loads(run.stdout)
    assert [each["id"] for each in result["events"] + result["not_locatable"]] == ["y", "x"]
