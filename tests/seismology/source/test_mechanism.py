import json
import statistics
from dataclasses import replace

import numpy as np
import obspy
import pytest
from obspy.imaging.beachball import aux_plane
from obspy.io.quakeml.core import _validate
from obspy.taup import TauPyModel

from benchmarks.source_studies import (
    hash_solutions,
    mechanism_coverage,
    obspy_tensor,
    simulated_polarities,
    tensor_angle_deg,
)
from seismology.bulletins.reported import ReportedOrigin
from seismology.earth.layers import AK135
from seismology.earth.travel_times import travel_times
from seismology.events import Onset, Place
from seismology.plots.beach_ball import projected
from seismology.source import UndeterminedError
from seismology.source.double_couples import (
    NodalPlane,
    all_double_couples,
    axes_of,
    moment_tensors,
    nodal_planes,
    ray_vectors,
    rotation_deg,
    trend_and_plunge_deg,
)
from seismology.source.mechanism import find_mechanism
from seismology.source.polarities import RayPolarity, polarities_of, read_polarities, takeoff_deg
from station import InputError
from tests.support import known_source

THRUST = NodalPlane(0, 45, 90)
HEADING = "event,station,azimuth_deg,takeoff_deg,polarity\n"


def plane_of(row):
    return NodalPlane(row["strike"], row["dip"], row["rake"])


def thrust_polarities(count=40, wrong_share=0.0):
    return simulated_polarities(np.random.default_rng(1), axes_of(THRUST), count, wrong_share)


def lines_of(name, polarities, marks=("down", "up")):
    return "".join(
        f"{name},{p.station},{p.azimuth_deg:.1f},{p.takeoff_deg:.1f},{marks[p.is_up]}\n"
        for p in polarities
    )


@pytest.mark.parametrize("angles", [(40, 55, -70), (254, 60, 46), (310, 88, 175), (120, 10, -100)])
def test_tensors_and_planes_are_those_of_obspy(angles):
    plane = NodalPlane(*angles)
    assert moment_tensors(axes_of(plane)) == pytest.approx(obspy_tensor(plane), abs=1e-9)
    expected = sorted([angles, aux_plane(*angles)], key=lambda each: -each[1])
    found = [list(each.as_json().values()) for each in nodal_planes(axes_of(plane))]
    assert np.array(found) == pytest.approx(np.array(expected), abs=0.06)


def test_a_thrust_has_its_tension_down_and_is_a_quarter_turn_from_a_normal_fault():
    tension, pressure, _ = map(trend_and_plunge_deg, axes_of(THRUST))
    assert (tension[1], pressure[0] % 180, pressure[1]) == (90, 90, 0)
    assert rotation_deg(axes_of(THRUST), axes_of(NodalPlane(0, 45, -90))) == pytest.approx(90)
    assert rotation_deg(axes_of(THRUST), axes_of(NodalPlane(200, 45, 90))) == pytest.approx(20)


def test_the_grid_is_near_every_double_couple_and_favours_none():
    for angles in np.random.default_rng(0).uniform([0, 0, -180], [360, 90, 180], (20, 3)):
        assert rotation_deg(axes_of(NodalPlane(*angles)), all_double_couples()).min() < 5
    assert abs(moment_tensors(all_double_couples()).mean(axis=0)).max() < 0.005


def test_a_ray_that_goes_up_to_the_east_is_drawn_in_the_west():
    assert projected(ray_vectors(90, 120)) == pytest.approx([-(0.5**0.5), 0])
    assert projected(ray_vectors(0, 60)) == pytest.approx([0, 0.5**0.5])


@pytest.mark.slow
@pytest.mark.parametrize(
    ("phase", "distance_deg", "depth_km"),
    [("P", 0.1, 12), ("P", 0.6, 12), ("P", 3, 12), ("P", 50, 12), ("P", 2, 130), ("P", 60, 580)],
)
def test_takeoff_angles_are_those_of_taup(phase, distance_deg, depth_km):
    first = TauPyModel("ak135").get_travel_times(depth_km, distance_deg, ["p", "P"])[0]
    found_deg = takeoff_deg(travel_times(AK135), phase, distance_deg, depth_km)
    assert found_deg == pytest.approx(first.takeoff_angle, abs=2.5)


def test_only_waves_that_keep_the_polarity_of_p_are_used():
    picks = [("Pg", 0.3), ("PmP", 0.3), ("PmP", 1.5), ("Sg", 0.3), ("pP", 50), ("PKP", 140)]
    onsets = [Onset(Place(f"at {d}", 0, d), 0, phase, first_motion="up") for phase, d in picks]
    used, unused = polarities_of(ReportedOrigin(0, 0, 0, 10), 5, onsets, travel_times(AK135))
    assert unused == ["PmP at at 1.5", "Sg at at 0.3", "pP at at 50"]
    # Straight rays give 107° for Pg, and 29° for the mirror image in a Moho at 35 km.
    assert [each.takeoff_deg for each in used] == pytest.approx([107, 29, 6], abs=2.5)
    assert used[0].other_takeoffs_deg == pytest.approx([92, 119], abs=2.5)


@pytest.mark.slow
def test_northridge_is_as_hash_has_it_and_obspy_reads_the_quakeml(cli, reference_data, tmp_path):
    table, output = (
        reference_data / "arrays/northridge_first_motions/polarities.csv",
        tmp_path / "m.xml",
    )
    events = json.loads(cli("mechanism", table, "--json", "-o", output).stdout)["events"]
    published = hash_solutions(reference_data)
    angles_deg = [tensor_angle_deg(plane_of(each), published.pop(each["id"])) for each in events]
    assert published == {} and statistics.median(angles_deg) < 12 and max(angles_deg) < 25
    assert _validate(output)
    for ours, theirs in zip(events, obspy.read_events(output), strict=True):
        read = theirs.preferred_focal_mechanism()
        assert plane_of(read.nodal_planes.nodal_plane_1) == plane_of(ours)
        assert read.principal_axes.t_axis.plunge == pytest.approx(ours["t_axis"]["plunge"], abs=0.3)
        assert read.station_polarity_count == len(ours["polarities"])


@pytest.mark.slow
def test_the_truth_is_within_the_stated_angle_about_nine_times_in_ten():
    tally = mechanism_coverage(20, 30)
    assert tally["solved"] >= 26 and 0.75 <= tally["inside"] / tally["solved"] < 1


def test_wrong_polarities_are_named_and_do_not_move_the_solution():
    steepest = max(sound := thrust_polarities(), key=lambda each: each.takeoff_deg)
    found = find_mechanism([replace(p, is_up=False) if p is steepest else p for p in sound])
    assert tensor_angle_deg(found.planes[0], THRUST) < 20
    assert not found.fits[sound.index(steepest)]


def test_the_sites_of_an_array_count_for_little_more_than_one_station():
    sound = thrust_polarities(20)
    array = [RayPolarity(f"A{n}", 90 + n / 100, 85, is_up=True) for n in range(40)]
    turn_deg = rotation_deg(find_mechanism(sound).axes, find_mechanism([*sound, *array]).axes)
    assert turn_deg < 10
    with pytest.raises(UndeterminedError, match="45, along only 6 distinct rays"):
        find_mechanism([*sound[:5], *array])


def test_a_second_mechanism_that_fits_as_well_is_named():
    few = find_mechanism(thrust_polarities(9))
    assert few.rivals and "another mechanism fits too" in few.cautions[0]


@pytest.mark.slow
def test_each_event_that_cannot_be_solved_is_refused_with_its_reason(cli, tmp_path):
    sound = thrust_polarities()
    events = {
        "sound": sound,
        "few": sound[:7],
        "blast": [replace(each, is_up=True) for each in sound],
        "coast": [
            replace(each, azimuth_deg=each.azimuth_deg / 3, takeoff_deg=110) for each in sound
        ],
        "reversed": [replace(each, is_up=number % 9 > 0) for number, each in enumerate(sound)],
        "random": thrust_polarities(80, wrong_share=0.5),
    }
    (table := tmp_path / "p.csv").write_text(
        HEADING + "".join(map(lines_of, events, events.values()))
    )
    printed = cli("mechanism", table, "--json", "--plot", tmp_path / "p.png", status=1)
    found = json.loads(printed.stdout)
    assert [each["id"] for each in found["events"]] == ["sound"]
    reasons = ["too few", "40 up and 0 down", "stations are one-sided", "chance", "chance"]
    for refused, name, reason in zip(found["refused"], list(events)[1:], reasons, strict=True):
        assert refused["id"] == name and reason in refused["reason"]
    assert (tmp_path / "p.png").read_bytes().startswith(b"\x89PNG")
    assert "is an input" in cli("mechanism", table, "-o", table, status=2).stderr


@pytest.mark.parametrize("marks", [("D", "U"), ("d", "c"), ("-", "+"), ("-1", "1")])
def test_the_usual_marks_of_polarity_are_read(tmp_path, marks):
    (table := tmp_path / "p.csv").write_text(
        HEADING + lines_of("a", sound := thrust_polarities(), marks)
    )
    assert [each.is_up for each in read_polarities(table)["a"]] == [each.is_up for each in sound]


def test_a_dash_among_words_is_no_polarity_and_a_bad_angle_is_named(tmp_path):
    (table := tmp_path / "p.csv").write_text(f"{HEADING}a,A,10,100,up\na,B,20,100,-\n")
    assert [each.station for each in read_polarities(table)["a"]] == ["A"]
    table.write_text(f"{HEADING}a,A,100,250,up\n")
    with pytest.raises(InputError, match="line 2: takeoff_deg is '250'"):
        read_polarities(table)


@pytest.mark.slow
@pytest.mark.parametrize("form", ["quakeml", "css"])
def test_a_bulletins_first_motions_give_the_mechanism_that_made_them(cli, tmp_path, form):
    known_source.write_picks(tmp_path)
    bulletin, stations = tmp_path / "bulletin.xml", ("--stations", tmp_path / "stations.csv")
    if form == "css":
        cli("locate", bulletin, *stations, "-o", bulletin := tmp_path / "located.origin")
    printed = cli("mechanism", bulletin, *stations, "--json", "-o", tmp_path / "m.xml")
    (found,) = json.loads(printed.stdout)["events"]
    assert tensor_angle_deg(plane_of(found), known_source.PLANE) < 25
    paths = known_source.NEAR | known_source.DISTANT
    assert len(found["polarities"]) == len(paths)
    for each in found["polarities"]:
        distance_deg, azimuth_deg = paths[each["station"]]
        assert each["azimuth_deg"] == pytest.approx(azimuth_deg, abs=1) or azimuth_deg == 0
        assert each["takeoff_deg"] == pytest.approx(
            known_source.ray(distance_deg).takeoff_angle, abs=3
        )
    (read,) = obspy.read_events(tmp_path / "m.xml")
    assert _validate(tmp_path / "m.xml")
    assert read.focal_mechanisms[0].triggering_origin_id == read.origins[0].resource_id
