"""Relocation by correlation."""

import json
import math
from dataclasses import replace

import numpy as np
import pytest

from benchmarks.relocation import correlation_deviations, kev_lag_errors_s
from seismology.relocation.from_waveforms import ClusterWaveforms, relocate_waveforms
from seismology.relocation.lags import correlation_times
from seismology.relocation.windows import master_windows
from seismology.waveforms.recording import InMemory
from station import InputError
from station.times import SECOND_NS
from tests.support.clusters import ORIGIN_NS, delayed, is_inside, recorded, simulated_cluster


def waveforms_of(picks, blocks):
    places = {each.station.name: each.station for each in picks["E0"]}
    sites = {each.channel: places[each.channel.site] for each in blocks}
    return ClusterWaveforms(InMemory(blocks).between, sites)


def test_lags_are_right_to_a_fraction_of_a_sample_and_noise_gives_none():
    deviations, samples, left_out = correlation_deviations(20, 1)
    assert left_out == 0 and np.median(samples) < 0.05 and np.mean(np.less(deviations, 2)) > 0.85
    assert len(correlation_deviations(0, 1)[0]) <= 2


def test_a_narrow_band_gives_no_skipped_cycle():
    master, picks, _ = simulated_cluster("local", 1, 1)
    waveforms = waveforms_of(picks, recorded(picks, 25, 1, band_hz=(4.9, 5.1)))
    rays, _ = master_windows(master, picks["E0"], waveforms.read, waveforms.sites, None)
    found = correlation_times("E1", rays, waveforms.read, 150 * SECOND_NS)
    true_ns = {
        (a.station, a.phase): a.time_ns - b.time_ns for b, a in zip(*picks.values(), strict=True)
    }
    assert len(found.times) + len(found.left_out) == 16
    for time in found.times:
        assert abs(time.lag_ns - true_ns[time.ray.station, time.ray.phase]) < 0.05 * SECOND_NS


def test_rough_times_a_wrong_clock_and_a_reversed_sensor():
    master, picks, true_km = simulated_cluster("regional", 2, 2)
    blocks = recorded(delayed(picks, "E1", "S1", 1.3), 20, 1)
    blocks[2].samples[blocks[2].index_from(ORIGIN_NS + 290 * SECOND_NS) :] *= -1
    rough_s = {"E1": 159, "E2": 293, "again": 301, "nothing": 9000}
    origins_ns = {name: ORIGIN_NS + each * SECOND_NS for name, each in rough_s.items()}
    found = relocate_waveforms(
        master, {"E0": picks["E0"]}, waveforms_of(picks, blocks), None, origins_ns
    )
    _, first, second = found.events
    assert is_inside(first, true_km["E1"]) and is_inside(second, true_km["E2"])
    assert {(t.time.ray.station.name, t.fault) for t in first.bad_times} == {
        ("S1", "station's clock")
    }
    assert second.left_out["S2 Pg"] == "the station matches best with its sign reversed"
    assert [each.reason[-14:] for each in found.refused] == ["re those of E2", "nd data for it"]


def test_repeats_are_found_even_wavelengths_away_from_the_master():
    master, picks, true_km = simulated_cluster("local", 2, 5)
    blocks = recorded(picks, 20, 1)
    span = blocks[0].start_ns, blocks[0].end_ns
    found = relocate_waveforms(
        master, {"E0": picks["E0"]}, waveforms_of(picks, blocks), searched=[span]
    )
    assert not found.refused
    for event, offset_km in zip(found.events[1:], true_km.values(), strict=True):
        assert math.dist(event.offset_km, offset_km) < 0.15
    early = [each.between(0, ORIGIN_NS - SECOND_NS) for each in blocks]
    with pytest.raises(InputError, match="no sound data at any pick"):
        relocate_waveforms(master, picks, waveforms_of(picks, early))


def test_the_sites_of_an_array_are_stacked_under_a_pick_that_names_none():
    master, picks, _ = simulated_cluster("teleseismic", 1, 1)
    centre = picks["E0"][0].station
    sites = [
        replace(centre, name=f"A{n}", latitude_deg=centre.latitude_deg + n / 1e4) for n in range(5)
    ]
    own = {name: [replace(p[0], station=site) for site in sites] for name, p in picks.items()}
    waveforms = waveforms_of(own, recorded(own, 4, 1, 20, (1, 3)))
    rays, _ = master_windows(master, picks["E0"][:1], waveforms.read, waveforms.sites, None)
    (time,) = correlation_times("E1", rays, waveforms.read, 150 * SECOND_NS).times
    assert (time.ray.station.name, time.channels) == ("S0", 5)
    assert abs(time.lag_ns - (picks["E1"][0].time_ns - picks["E0"][0].time_ns)) < 0.015 * SECOND_NS


def test_the_lags_at_kev_are_the_published_ones(reference_data):
    half_a_sample = pytest.approx(0, abs=0.0125)
    assert kev_lag_errors_s(reference_data) == {"P": half_a_sample, "S": half_a_sample}


@pytest.mark.slow
def test_the_noa_swarm_from_the_masters_picks_alone(cli, reference_data):
    folder = reference_data / "arrays" / "noa_2021_bitdalsvatnet"
    published = json.loads((folder / "truth.json").read_text())["published"]["repeats"]["list"]
    result = cli(
        *("relocate", folder / "master_picks.csv", folder / "window_1740.mseed"),
        *(folder / "window_2029.mseed", "--stations", folder / "stations.xml"),
        *("--master", "M", "--at", "59.822,7.898,0", "--json"),
        status=1,
    )
    events = json.loads(result.stdout)["events"]
    strong_s = [e["seconds_after_master"] for e in published if e["cc_sum_of_67_channels"] > 40]
    assert sorted(e["after_master_s"] for e in events) == pytest.approx(strong_s, abs=0.02)
    # Waveforms so alike at 8 Hz come from within a quarter of a wavelength.
    assert all(
        math.hypot(e["east_km"], e["north_km"]) < 0.12 and e["rms_s"] < 0.005 for e in events
    )
