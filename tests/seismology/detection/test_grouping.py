"""Which sites are an array: by their geometry, by a wave's coherence, or by the user's word."""

import csv
from dataclasses import replace
from fractions import Fraction

import numpy as np
import pytest

import arraystation
from seismology.arrays.selection import find_arrays
from seismology.arrays.steering import delays_s, slowness_vector
from seismology.detection.network import NetworkDetector
from station.channels import ChannelId
from station.errors import InputError
from station.metadata.geometry import Sensor, offsets_km
from station.metadata.inventory import read_sensors
from station.samples import SampleBlock
from station.times import SECOND_NS

RATE_HZ, ONSET_S = 20, 100
GRAEFENBERG = {
    "GRA1": (49.69, 11.22), "GRA2": (49.66, 11.36), "GRA3": (49.76, 11.32), "GRA4": (49.57, 11.44),
    "GRB1": (49.39, 11.65), "GRB2": (49.27, 11.67), "GRB3": (49.34, 11.81), "GRB4": (49.47, 11.56),
    "GRB5": (49.11, 11.68), "GRC1": (49.00, 11.52), "GRC2": (48.87, 11.38), "GRC3": (48.89, 11.59),
    "GRC4": (49.09, 11.53),
}  # fmt: skip
NEAR_BERGEN = {
    "ASK1": (60.4753, 5.2008), "ASK2": (60.4745, 5.1972), "ASK3": (60.4777, 5.1937),
    "BER": (60.38, 5.33), "EGD": (60.27, 5.22), "SUE": (61.06, 4.76), "HYA": (61.16, 6.19),
}  # fmt: skip


def sensors_at(places, code="BHZ"):
    return [
        Sensor(ChannelId("XX", site, "", code), *place, 0, Fraction(RATE_HZ))
        for site, place in places.items()
    ]


def sizes(sensors, declared=None):
    return {each.name: len(each.verticals) for each in find_arrays(sensors, declared).arrays}


def test_sites_tens_of_kilometres_apart_are_a_network():
    assert sizes(sensors_at(NEAR_BERGEN)) == {"ASK": 3, "BER": 1, "EGD": 1, "HYA": 1, "SUE": 1}


def test_the_large_arrays_stay_whole(reference_data):
    folder = reference_data / "arrays"
    with (folder / "geometry" / "elements.csv").open() as file:
        rows = [row for row in csv.DictReader(file) if "NOA" in row.values()]
    noa = {f"N{n}": (float(r["latitude"]), float(r["longitude"])) for n, r in enumerate(rows)}
    yellowknife = read_sensors(folder / "yka_2012_okhotsk" / "stations.xml")
    assert len(noa) >= 42 and sizes(sensors_at(noa)) == {"N": len(noa)}
    assert list(sizes(yellowknife).values()) == [18]
    assert sizes(sensors_at(GRAEFENBERG)) == {"GR": 13}


def test_declared_arrays_and_subarrays_are_taken_as_they_are():
    declared = {"GRF": ["GR*"], "A": ["gra?"], "BER": ["BER", "EGD", "ASK1"]}
    assert sizes(sensors_at(GRAEFENBERG | NEAR_BERGEN), declared) == {
        "GRF": 13, "A": 4, "BER": 3, "ASK": 2, "HYA": 1, "SUE": 1,
    }  # fmt: skip


def test_a_pressure_array_at_the_same_sites_has_a_name_of_its_own():
    places = {site: NEAR_BERGEN[site] for site in ("ASK1", "ASK2", "ASK3")}
    assert sizes(sensors_at(places) + sensors_at(places, "BDF")) == {"ASK": 3, "ASK-I": 3}


def test_a_site_uses_its_most_sensitive_vertical():
    place = {"LOF": (68, 13)}
    fast = replace(sensors_at(place, "HNZ")[0], rate_hz=Fraction(200))
    sensors = [fast, *(s for code in ("AZ", "SHZ", "SLZ") for s in sensors_at(place, code))]
    assert [each.channel.channel for each in find_arrays(sensors).arrays[0].verticals] == ["SHZ"]


def detections(is_coherent, piece_s, is_local=False):
    """Of a wave at Graefenberg, whose waveform is the same at all sites or at none."""
    sensors, random = sensors_at(GRAEFENBERG), np.random.default_rng(1)
    times_s = np.arange(240 * RATE_HZ) / RATE_HZ
    frequencies_hz = np.fft.rfftfreq(len(times_s), 1 / RATE_HZ)
    band = np.exp(-(np.log((frequencies_hz + 1e-9) / 1.3) ** 2) / 0.4)
    since_s = np.maximum(times_s - ONSET_S, 0)
    late_s = delays_s(offsets_km(sensors), np.array(slowness_vector(0.05, 30)))
    if is_local:
        late_s = np.linalg.norm(offsets_km(sensors) - [5, 8, -5], axis=1) / 6
    blocks, source = [], random.normal(0, 5e3, len(times_s))
    for sensor, own_s in zip(sensors, late_s, strict=True):
        source = source if is_coherent else random.normal(0, 5e3, len(times_s))
        wave = np.fft.irfft(np.fft.rfft(source) * band) * np.minimum(5 * since_s, 1) * 0.7**since_s
        wave = np.fft.irfft(np.fft.rfft(wave) * np.exp(-2j * np.pi * frequencies_hz * own_s))
        counts = np.rint(wave + random.normal(0, 30, len(wave))).astype(np.int32)
        blocks.append(SampleBlock(sensor.channel, 0, sensor.rate_hz, counts))
    detector, found = NetworkDetector(find_arrays(sensors).arrays, {}), []
    for start_s in range(0, 240, piece_s):
        span_ns = start_s * SECOND_NS, (start_s + piece_s) * SECOND_NS
        found += detector.feed([each.between(*span_ns) for each in blocks], span_ns[1])
    onsets_s = dict(zip(GRAEFENBERG, ONSET_S + late_s, strict=True))
    return sorted((a.name, d) for a, d in found + detector.finish()), onsets_s


@pytest.mark.slow
@pytest.mark.parametrize("is_coherent", [True, False])
def test_a_sparse_array_gives_one_direction_for_a_plane_wave(is_coherent):
    found, onsets_s = detections(is_coherent, piece_s=240)
    directions = {name: each.backazimuth_deg for name, each in found}
    # Unlike waveforms may leave the direction to the sites' times, but give no wrong one.
    by_sites = [] if is_coherent else [dict.fromkeys(onsets_s)]
    assert directions in [{"GR": pytest.approx(30, abs=4)}, *by_sites]


@pytest.mark.slow
def test_a_sparse_array_gives_its_sites_times_for_any_other_wave_however_the_data_is_cut():
    found, onsets_s = detections(is_coherent=False, piece_s=240, is_local=True)
    assert {name: each.time_ns / 1e9 for name, each in found} == pytest.approx(onsets_s, abs=0.5)
    assert {each.backazimuth_deg for _, each in found} == {None}
    assert detections(is_coherent=False, piece_s=10, is_local=True)[0] == found


def test_old_channel_codes_are_seismometers(reference_data):
    folder = reference_data / "arrays" / "nnsn_nuclear_tests"
    for name, site in [("USS19872140200", "TRO"), ("IND19981311013", "KONO")]:
        found = arraystation.detect(folder / f"{name}.mseed", folder / f"{name}.xml")
        assert site in {each.array for each in found}


def test_the_user_declares_arrays_and_is_told_of_a_mistyped_site(cli, reference_data):
    folder = reference_data / "arrays" / "ktk_mor_1988_novaya_zemlya"
    files = folder, folder / "stations.xml"
    found = arraystation.detect(*files, arrays={"WEST": ["KTK[1-4]", "KTK9"], "K5": "KTK5"})
    assert {each.array for each in found} == {"WEST", "K5", "KTK6", "MOR"}
    assert "Array WEST: the data has no site KTK9" in found.notes
    for wrong, cause in [("KTK1,KTK2", "must name an array"), ("A=TKT*", "no site of the data")]:
        with pytest.raises(InputError, match=cause):
            arraystation.find_events(*files, arrays=[wrong])
    listing = cli("events", folder, "--inventory", files[1], "--array", "KAUTO=KTK*").stdout
    assert "KAUTO MOR" in listing
