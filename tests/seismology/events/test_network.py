"""Events from networks of single sites, and one explanation for each wave."""

import csv
from dataclasses import replace

import numpy as np
import obspy
import pytest

import arraystation
from benchmarks.network_noise import SITES, false_events
from benchmarks.nuclear_tests import offset, outcomes
from seismology.association import Associator
from seismology.events import KnownBias, Onset
from seismology.settings import EventSettings
from station.times import SECOND_NS
from tests.support.networks import LOP_NOR, is_inside, km_off, onset_at


def associate(onsets, pairs=(), **settings):
    large = {each.station.name for each in onsets}
    return Associator(EventSettings(**settings), len(SITES)).associate(onsets, pairs, large)


def pair_with(p, lag_s=25):
    s = Onset(p.station, p.time_ns + lag_s * SECOND_NS, "Lg", 0.8, snr=3.5)
    return Onset(p.station, p.time_ns + SECOND_NS // 10, "P", 0.2, 250, 8, snr=40), s


def test_times_alone_place_a_teleseism():
    (event,) = associate([onset_at(each, LOP_NOR) for each in SITES])
    assert km_off(event.origin, LOP_NOR) < 30
    assert [(each.phase, each.defining) for each in event.arrivals] == [("P", "T")] * len(SITES)


def test_times_alone_place_a_local_earthquake_by_its_p_and_s():
    source = 60.3, 6.9
    (event,) = associate([onset_at(each, source, wave) for each in SITES[:4] for wave in "PS"])
    assert km_off(event.origin, source) < 5 and len(event.arrivals) == 8


@pytest.mark.parametrize("wrong_s", [3, -4, 11, 40, -240])
def test_one_bad_clock_does_not_move_the_event(wrong_s):
    onsets = [onset_at(each, LOP_NOR, late_s=wrong_s * (each is SITES[2])) for each in SITES]
    (event,) = associate(onsets)
    assert km_off(event.origin, LOP_NOR) < 30
    assert "N2" not in {each.onset.station.name for each in event.arrivals if each.defining}


def test_the_ellipse_allows_for_a_clock_that_no_neighbour_can_check():
    sites = [*SITES[:4], SITES[8]]
    (event,) = associate([onset_at(e, LOP_NOR, late_s=2 * (e is SITES[8])) for e in sites])
    assert km_off(event.origin, LOP_NOR) > 100 and is_inside(event.origin, LOP_NOR)


def test_the_noise_of_ten_sites_makes_no_event():
    assert false_events(hours=2) == []


@pytest.mark.parametrize("count", [2, 4, 10])
def test_a_teleseism_and_its_coda_are_no_local_event_at_a_three_component_site(count):
    onsets = [onset_at(each, LOP_NOR) for each in SITES[::-1][:count]]
    events = associate(onsets, [pair_with(onsets[0])])
    assert [is_inside(each.origin, LOP_NOR) for each in events] == [True] * (count > 2)


def test_a_pair_that_no_other_site_sees_is_a_local_event():
    p = onset_at(SITES[0], LOP_NOR)
    (event,) = associate([p], [pair_with(p)])
    assert event.arrivals[0].distance_deg < 3 and len(event.arrivals) == 3


def test_a_coda_at_many_sites_makes_no_second_event():
    random = np.random.default_rng(2)
    coda = [
        onset_at(each, LOP_NOR, late_s=late_s, snr=9)
        for each in SITES
        for late_s in random.uniform(8, 90, 2)
    ]
    (event,) = associate([*(onset_at(each, LOP_NOR, snr=200) for each in SITES[1:]), *coda])
    assert event.origin.depth_error_km is None


@pytest.mark.parametrize(("sites", "is_array"), [(1, True), (3, True), (10, False)])
@pytest.mark.parametrize("lead_s", [3, 8, 15])
def test_a_weak_onset_before_a_strong_one_is_the_same_event(sites, is_array, lead_s):
    onsets = [
        onset_at(each, LOP_NOR, late_s=late_s, snr=snr, is_array=is_array)
        for each in SITES[:: 4 if sites == 3 else 1][:sites]
        for late_s, snr in [(0, 12), (lead_s, 150)]
    ]
    (event,) = associate(onsets)
    assert is_inside(event.origin, LOP_NOR) and len(event.arrivals) == len(onsets)


def test_two_sources_at_once_stay_apart():
    sources = LOP_NOR, (37, -116)
    onsets = [onset_at(each, source) for each in SITES for source in sources]
    events = associate(onsets)
    assert sorted(min(km_off(e.origin, each) for e in events) < 50 for each in sources) == [1, 1]


@pytest.mark.parametrize("depth_km", [60, 220, 583])
@pytest.mark.parametrize(("sites", "is_array"), [(SITES[:1], True), (SITES, False)])
def test_depth_phases_give_the_depth_and_no_second_event(depth_km, sites, is_array):
    onsets = [
        onset_at(each, LOP_NOR, phase, depth_km, snr=snr, is_array=is_array)
        for each in sites
        for phase, snr in [("P", 80), ("pP", 45), ("sP", 30)]
    ]
    (event,) = associate(onsets)
    assert event.origin.depth_km == pytest.approx(depth_km, rel=0.05)
    assert {each.phase for each in event.arrivals if each.defining} == {"P", "pP", "sP"}
    assert {each.origin.depth_km for each in associate(onsets, fixed_depth_km=0)} == {0}


def test_one_kind_of_depth_phase_leaves_room_for_the_other():
    onsets = [onset_at(e, LOP_NOR, p, 100, snr=50) for e in SITES for p in ("P", "sP")]
    (event,) = associate(onsets)
    assert abs(event.origin.depth_km - 100) < 2 * event.origin.depth_error_km


def test_one_later_onset_gives_no_depth():
    onsets = [onset_at(SITES[0], LOP_NOR, phase, 200, is_array=True) for phase in ("P", "pP")]
    (event,) = associate(onsets)
    assert (event.origin.depth_km, event.origin.depth_error_km) == (0, None)


def test_infrasound_joins_no_event():
    onsets = [onset_at(each, LOP_NOR) for each in SITES]
    sound = [replace(each, phase="I", time_ns=each.time_ns + 9 * SECOND_NS) for each in onsets]
    assert associate(sound) == []
    (event,) = associate(onsets + sound)
    assert len(event.arrivals) == len(onsets)


def test_a_known_delay_is_taken_out_before_association():
    late = replace(onset_at(SITES[2], LOP_NOR, late_s=9), correction=KnownBias(times_s=(("P", 9),)))
    (event,) = associate([late, *(onset_at(each, LOP_NOR) for each in SITES[3:])])
    assert all(each.defining and abs(each.time_residual_s) < 0.1 for each in event.arrivals)


@pytest.mark.slow
def test_the_nuclear_tests_on_a_national_network(reference_data):
    found = outcomes(reference_data / "arrays" / "nnsn_nuclear_tests")
    assert sum(each.is_inside for each in found) >= 14
    assert np.median([each.off_km or np.inf for each in found]) < 400
    assert sum(each.others for each in found) <= 2
    sizes = [each.mb_difference for each in found if each.mb_difference is not None]
    assert len(sizes) >= 10 and np.median(np.abs(sizes)) <= 0.3


def test_a_glitch_at_every_site_neither_makes_nor_spoils_an_event():
    waves = [onset_at(each, LOP_NOR) for each in SITES]
    at_ns = waves[0].time_ns + 200 * SECOND_NS
    glitch = [replace(o, time_ns=at_ns + n * SECOND_NS // 30, snr=300) for n, o in enumerate(waves)]
    assert associate(glitch) == []
    (event,) = associate(waves + glitch)
    assert km_off(event.origin, LOP_NOR) < 30 and len(event.arrivals) == len(waves)


@pytest.mark.parametrize("depth_km", [25, 60, 120])
def test_a_source_under_the_network_gets_its_depth(depth_km):
    source = 60.4, 6.2
    (event,) = associate([onset_at(e, source, w, depth_km) for e in SITES[:5] for w in "PS"])
    assert is_inside(event.origin, source) and km_off(event.origin, source) < 5
    assert depth_km < 30 or event.origin.depth_km == pytest.approx(depth_km, abs=5)


def test_a_later_phase_across_the_network_is_no_second_event():
    onsets = [
        onset_at(each, LOP_NOR, phase, snr=snr)
        for each in SITES
        for phase, snr in [("P", 400), ("PcP", 25), ("ScP", 12)]
    ]
    (event,) = associate(onsets)
    assert is_inside(event.origin, LOP_NOR)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "sites", "late"),
    [
        ("USS19881250057", "ASK* BER BLS* HYA ODD1", {}),
        ("CHI19952290059", "BLS5 FOO HYA KMY KONO SUE", {}),
        ("USS19872140200", "*", {"NSS": 20}),
        ("USS19882580400", "*", {"TRO": 60}),
    ],
)
def test_a_real_coda_or_a_wrong_clock_makes_no_local_event(reference_data, name, sites, late):
    folder = reference_data / "arrays" / "nnsn_nuclear_tests"
    whole = obspy.read(folder / f"{name}.mseed")
    stream = obspy.Stream([trace for each in sites.split() for trace in whole.select(station=each)])
    for trace in stream:
        trace.stats.starttime += late.get(trace.stats.station, 0)
    (event,) = arraystation.find_events(stream, folder / f"{name}.xml")
    with (folder / "origins.csv").open() as file:
        truth = next(row for row in csv.DictReader(file) if row["name"] == name)
    assert offset(event, float(truth["latitude"]), float(truth["longitude"]))[1]


@pytest.mark.parametrize("seed", range(4))
def test_the_bursts_of_a_great_earthquake_tell_no_depth(seed):
    random = np.random.default_rng(seed)
    onsets = [
        onset_at(each, LOP_NOR, late_s=late_s, snr=snr, is_array=True)
        for each in SITES[::3]
        for late_s, snr in zip(
            np.r_[0, random.uniform(6, 18, 10).cumsum()],
            [8e3, 2e4, 9e4, 14e4, 7e4, 14e3, 9e3, 4e3, 2e3, 700, 200],
            strict=True,
        )
    ]
    for end_s in (70, 90, 150):
        so_far = [each for each in onsets if each.time_ns < onsets[0].time_ns + end_s * SECOND_NS]
        assert [each.origin.depth_error_km for each in associate(so_far)] == [None]


def test_an_event_at_the_edge_of_a_window_does_not_lie_in_its_own_coda():
    p = onset_at(SITES[0], LOP_NOR, snr=5000, is_array=True)
    assert len(Associator(EventSettings(), 1).associate([p], before=[p])) == 1
