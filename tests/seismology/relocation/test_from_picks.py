"""Relocation from picks."""

import json
import math
from dataclasses import replace

import numpy as np
import pytest

from arraystation.api.results import taking_notes
from benchmarks.relocation import hukkakero
from seismology.earth.layers import AK135
from seismology.earth.sphere import Points
from seismology.earth.travel_times import travel_times
from seismology.events import Onset, Place
from seismology.relocation.cluster import master_origin_ns, relocate_picks
from seismology.relocation.rays import MasterEvent
from station import InputError
from station.times import iso
from tests.support.clusters import LAYOUTS, delayed, is_inside, simulated_cluster


def bad_times(event):
    return {str(each.time.ray): each.fault for each in event.bad_times}


def only(picks, event, is_kept):
    return picks | {event: [each for each in picks[event] if is_kept(each)]}


@pytest.mark.parametrize(
    ("name", "within_km"),
    [("local", 0.12), ("regional", 0.25), ("teleseismic", 0.5), ("wide", 2)],
)
def test_a_cluster_is_recovered_within_its_errors(name, within_km):
    master, picks, true_km = simulated_cluster(name, 5, 1)
    found = relocate_picks(master, picks)
    assert [each.id for each in found.events] == list(picks)
    assert sum(is_inside(each, true_km[each.id]) for each in found.events[1:]) >= 4
    for event in found.events[1:]:
        assert math.dist(event.offset_km[:2], true_km[event.id][:2]) < within_km
        assert abs(event.lag_ns / 1e9 - 150 * int(event.id[1:])) < 3 * event.lag_error_s < 2
        assert not event.bad_times
        if name == "local":
            assert abs(event.offset_km[2] - true_km[event.id][2]) < 3 * event.down_error_km < 0.5
        if name == "teleseismic":
            assert (event.offset_km[2], event.down_error_km) == (0, None)


def test_an_offset_as_large_as_the_distance_to_a_station_is_fitted(monkeypatch):
    monkeypatch.setitem(LAYOUTS, "wide", replace(LAYOUTS["wide"], roughness=0, error_s=0.002))
    master, picks, true_km = simulated_cluster("wide", 5, 1)
    event = relocate_picks(master, picks).events[4]
    # The ground is 2 % faster than the model. One linear step would miss by over a kilometre.
    assert event.offset_km[:2] == pytest.approx(true_km[event.id][:2] / 1.02, abs=0.3)
    assert np.linalg.norm(event.offset_km) > 18 and event.rms_s < 0.05


def test_the_ellipse_grows_with_the_offset():
    master, picks, true_km = simulated_cluster("regional", 6, 2)
    events = sorted(relocate_picks(master, picks).events[1:], key=lambda e: e.ellipse.major_km)
    nearest, *_, farthest = (np.linalg.norm(true_km[each.id][:2]) for each in events)
    assert farthest > 2 * nearest and events[-1].ellipse.major_km > 2 * events[0].ellipse.major_km


def test_bad_times_are_named_and_spoil_no_event():
    master, picks, true_km = simulated_cluster("local", 5, 3)
    picks = delayed(delayed(picks, "E1", "S2", 0.2, "S"), "E2", "S3", -4.0)
    picks = delayed(delayed(picks, "E3", "S4", 86400, "P"), "E0", "S5", 0.5, "P")
    found, masters = relocate_picks(master, picks), {"S5 P": "master's time"}
    assert found.bad_master_times == {"S5 P": pytest.approx(0.5, abs=0.02)}
    assert [bad_times(each) for each in found.events[1:5]] == [
        masters | {"S2 S": "bad time"},
        masters | dict.fromkeys(["S3 P", "S3 S"], "station's clock"),
        masters | {"S4 P": "bad time"},
        masters,
    ]
    # The least of these faults, if it were believed, would move an event by some 200 m.
    for event in found.events[1:]:
        assert math.dist(event.offset_km[:2], true_km[event.id][:2]) < 0.1


@pytest.mark.parametrize("seed", range(4))
def test_one_bad_time_of_eight_is_not_taken_for_poor_picks(seed):
    master, random = (
        MasterEvent("M", 41.3, 129.1, 0, travel_times(AK135)),
        np.random.default_rng(seed),
    )
    points = [master.point.moved(random.uniform(30, 90), 45 * n) for n in range(8)]
    places = [Place(f"S{n}", *point.coordinates()) for n, point in enumerate(points)]
    picks = {}
    for name, offset_km, bad_s in ("M", [0, 0], 0), ("E", [6, -8], 5):
        distances_deg = master.moved(np.array(offset_km)).towards(Points.of(places))[0]
        times_s = master.times.predict(0, distances_deg, 0).time_s + random.normal(0, 0.2, 8)
        times_s[0] += bad_s
        picks[name] = [Onset(p, round(1e9 * s), "P") for p, s in zip(places, times_s, strict=True)]
    event = relocate_picks(master, picks).events[1]
    assert list(bad_times(event)) == ["S0 P"] and math.dist(event.offset_km[:2], (6, -8)) < 7


def test_a_wrong_clock_in_the_master_leaves_the_time_from_p_to_s():
    master, picks, true_km = simulated_cluster("local", 3, 1)
    picks = {name: [p for p in own if p.station.name < "S4"] for name, own in picks.items()}
    found = relocate_picks(master, delayed(picks, "E0", "S1", -7))
    assert found.bad_master_times == pytest.approx({"S1 P": -7, "S1 S": -7}, abs=0.1)
    assert [is_inside(each, true_km[each.id]) for each in found.events[1:]] == [True] * 3


def test_an_event_that_its_times_cannot_place_is_refused_and_the_rest_are_placed():
    master, picks, _ = simulated_cluster("regional", 5, 4)
    picks = only(picks, "E1", lambda pick: pick.station.name == "S0")
    picks = only(picks, "E2", lambda pick: pick.phase == "Pg" and pick.station.name < "S4")
    found = relocate_picks(master, delayed(picks, "E2", "S1", 2.0))
    assert [each.id for each in found.events] == ["E0", "E3", "E4", "E5"]
    assert "3 times in common" in found.refused[0].reason
    assert "disagree" in found.refused[1].reason


def test_rays_in_one_direction_place_nothing():
    master, picks, _ = simulated_cluster("teleseismic", 2, 1)
    for name, own in picks.items():
        picks[name] = [replace(own[0], station=replace(own[0].station, name=n)) for n in "ABCDE"]
    assert ["too few directions" in e.reason for e in relocate_picks(master, picks).refused] == [
        True
    ] * 2


def test_stated_errors_are_believed_even_if_the_residuals_are_small():
    master, picks, _ = simulated_cluster("local", 1, 1)
    stated = {
        name: [replace(each, time_error_s=0.1) for each in own] for name, own in picks.items()
    }
    (_, plain), (_, wide) = (relocate_picks(master, each).events for each in (picks, stated))
    assert wide.ellipse.minor_km > max(3 * plain.ellipse.minor_km, 0.3)


def test_a_first_arrival_pairs_with_its_branch_under_any_name():
    master, picks, _ = simulated_cluster("regional", 1, 1)
    names = {"Pn": "P1", "Pg": "PG", "Lg": "Sn"}
    picks["E1"] = [replace(each, phase=names[each.phase]) for each in picks["E1"]]
    _, event = relocate_picks(master, picks).events
    assert {each.time.ray.phase for each in event.times} == {"Pn", "Pg"} and len(event.times) == 12
    assert event.left_out["S0 Sn"] == "the master has no such pick"


@pytest.mark.slow
def test_the_hukkakero_explosions_lie_near_their_surveyed_places(reference_data):
    offs_km, inside = hukkakero(reference_data, "H01")
    assert len(offs_km) == 27 and np.median(offs_km) < 0.045 and inside >= 22


@pytest.mark.slow
def test_the_command(cli, tmp_path):
    _, picks, true_km = simulated_cluster("local", 2, 1)
    picks = only(delayed(picks, "E1", "S2", 1.0, "S"), "E2", lambda p: p.station.name == "S0")
    lines = [f"{p.phase},{iso(p.time_ns)},{p.station.name},{n}" for n in picks for p in picks[n]]
    (table := tmp_path / "picks.csv").write_text("\n".join(["phase,time,station,event", *lines]))
    lines = {
        f"{s.name},{s.latitude_deg},{s.longitude_deg}" for p in picks["E0"] for s in [p.station]
    }
    (stations := tmp_path / "s.csv").write_text("\n".join(["station,latitude,longitude", *lines]))
    words, plot = ("relocate", table, "--stations", stations, "--master"), tmp_path / "map.png"

    result = cli(*words, "E0", "--at", "10,20,8", "--json", "--plot", plot, status=1)
    found = json.loads(result.stdout)
    (master, event), (refused,) = found["events"], found["not_locatable"]
    assert (master["id"], master["east_km"], refused["id"]) == ("E0", 0, "E2")
    offset_km = [event[key] for key in ("east_km", "north_km", "down_km")]
    assert offset_km == pytest.approx(true_km["E1"], abs=0.12) and not event["depth_fixed"]
    assert event["ellipse"].keys() == {
        "semi_major_km",
        "semi_minor_km",
        "strike_deg",
        "confidence_percent",
    }
    assert "E1: S2 S is off by +" in result.stderr and plot.read_bytes().startswith(b"\x89PNG")
    assert "--at" in cli(*words, "E0", "--at", "10,20", status=2).stderr


def test_a_master_that_is_absent_or_misplaced_is_told_of():
    master, picks, _ = simulated_cluster("local", 1, 1)
    with pytest.raises(InputError, match="E7 is not among E0, E1"):
        master_origin_ns(replace(master, id="E7"), picks)
    with taking_notes() as notes:
        master_origin_ns(master, picks)
        assert not notes.texts
        master_origin_ns(replace(master, latitude_deg=10.5), picks)
    assert "do not fit a source at latitude 10.5" in notes.texts[0]
