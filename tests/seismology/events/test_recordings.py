import json
from dataclasses import replace
from fractions import Fraction

import numpy as np
import obspy
import pytest
from obspy.geodetics import gps2dist_azimuth

import arraystation
from benchmarks.association import run
from seismology.association import Associator
from seismology.event_search import find_events
from seismology.events import AmplitudeReading, Onset, Place, StationMagnitude
from seismology.magnitudes import AmplitudeMeter, MagnitudeWindow, NoReading
from seismology.magnitudes.scales import _of_network, station_value
from seismology.responses import Responses
from seismology.settings import EventSettings, Region
from seismology.waveforms.files import read_waveforms
from seismology.waveforms.recording import InMemory
from sim.ground import GroundMotion
from sim.network.arrays import network_arrays
from sim.network.sources import SimulatedSource, trains
from station import ChannelId, SampleBlock
from station.metadata.geometry import Sensor
from station.metadata.inventory import read_sensors
from station.metadata.writing import write_sensors
from station.times import MINUTE_NS, SECOND_NS, parse_time_ns
from tests.support.event_builders import T0

SETTINGS, USUAL = EventSettings(), Region()


def events_in(blocks, inventory, region=USUAL):
    sensors, responses = read_sensors(inventory), Responses(inventory)
    return find_events(InMemory(blocks), sensors, responses, SETTINGS, region).events


def around(folder, time, before_s, after_s):
    span_ns = (parse_time_ns(time) + each * SECOND_NS for each in (-before_s, after_s))
    start_ns, end_ns = span_ns
    return [each.between(start_ns, end_ns) for each in read_waveforms([folder])]


def km_from(event, latitude_deg, longitude_deg):
    there = event.origin.latitude_deg, event.origin.longitude_deg
    return gps2dist_azimuth(*there, latitude_deg, longitude_deg)[0] / 1000


def test_ilar_alone_places_the_2017_test_and_has_no_response(reference_data):
    folder = reference_data / "arrays" / "ilar_2017_dprk"
    (event,) = events_in(around(folder, "2017-09-03T03:39:05", 120, 200), folder / "stations.xml")
    assert km_from(event, 41.3013, 129.0741) < 1000
    assert event.magnitudes == ()
    assert "known gain" in dict(event.missing_magnitudes)["mb"]


def test_yka_gives_the_depth_and_both_mb_values_and_obspy_agrees_on_the_amplitude(reference_data):
    folder = reference_data / "arrays" / "yka_2012_okhotsk"
    (event,) = events_in(around(folder, "2012-08-14T03:07:51", 120, 450), folder / "stations.xml")
    early, late = event.magnitudes
    assert (early.kind, late.kind) == ("mb", "mb120") and 5.8 < early.value < late.value < 7.7
    assert event.origin.depth_km == pytest.approx(583, abs=40)
    assert km_from(event, 49.8, 145.064) < 250
    assert dict(event.missing_magnitudes)["Ms"] == "the source is deeper than 60 km"
    reading = late.stations[0].reading
    start = obspy.UTCDateTime(ns=reading.start_ns)
    stream = obspy.read(folder / "waveforms.mseed", starttime=start - 60, endtime=start + 150)
    inventory = obspy.read_inventory(folder / "stations.xml")
    stream.remove_response(inventory, "DISP", None, (0.1, 0.2, 6, 8))
    stream.filter("bandpass", freqmin=0.5, freqmax=2, corners=3)
    peak_nm = np.median([abs(trace.slice(start, start + 120).data).max() for trace in stream]) * 1e9
    assert reading.amplitude_nm == pytest.approx(peak_nm, rel=0.3)


def test_kev_alone_places_hukkakero_if_it_is_watched(cli, reference_data):
    folder = reference_data / "arrays" / "kev_2007_hukkakero"
    result = cli("events", folder, "--inventory", folder / "stations.xml", "--json")
    places = [(each["latitude"], each["longitude"]) for each in json.loads(result.stdout)["events"]]
    assert [gps2dist_azimuth(*each, 67.935, 25.834)[0] < 30_000 for each in places] == [True, True]
    for region in (Region(backazimuth_deg=(330, 60)), Region(distance_km=(300, 500))):
        assert events_in(read_waveforms([folder]), folder / "stations.xml", region) == []


@pytest.mark.slow
def test_a_namesake_in_another_network_is_left_out_and_named(reference_data):
    folder = reference_data / "arrays" / "kev_2007_hukkakero"
    stream = obspy.read(folder / "H01.mseed")
    inventory = obspy.read_inventory(folder / "stations.xml")
    twin, twin_inventory = stream.copy(), inventory.copy()
    twin_inventory[0].code = "ZZ"
    for entry in (twin_inventory[0][0], *twin_inventory[0][0]):
        entry.latitude = 50
    for trace in twin:
        trace.stats.network = "ZZ"
    (event,) = events = arraystation.find_events(stream + twin, inventory + twin_inventory)
    assert gps2dist_azimuth(event.latitude, event.longitude, 67.935, 25.834)[0] < 30_000
    assert any("ZZ.KEV" in note and "cannot tell it from" in note for note in events.notes)


def test_a_coda_does_not_set_the_distance_of_the_novaya_zemlya_test(reference_data):
    """Both arrays are in line with it, and their S waves are too weak to be timed."""
    folder = reference_data / "arrays" / "ktk_mor_1988_novaya_zemlya"
    (event,) = events_in(read_waveforms([folder]), folder / "stations.xml")
    assert event.stations == ["KTK", "MOR"]
    assert km_from(event, 73.387, 54.998) < event.origin.ellipse.major_km
    assert bool(event.magnitudes) == (event.origin.ellipse.major_km <= 1000)


@pytest.mark.slow
def test_noa_alone_places_a_small_event_by_its_p_and_s(reference_data):
    folder = reference_data / "arrays" / "noa_2021_bitdalsvatnet"
    blocks = [b for b in read_waveforms([folder / "window_1740.mseed"]) if b.channel.site[0] == "N"]
    events = events_in(blocks, folder / "stations.xml")
    assert events and all(km_from(each, 59.822, 7.898) < 45 for each in events)


def test_stations_side_by_side_make_one_event():
    pairs = [
        (Onset(place, T0, "P", 0.2, 90, snr=9), Onset(place, T0 + 12 * SECOND_NS, "S", 0.8, snr=9))
        for place in (Place("A", 60, 10), Place("B", 60, 10))
    ]
    (solution,) = Associator(SETTINGS, 2).associate([], pairs)
    assert len(solution.arrivals) == 4


def test_a_pair_across_the_hours_of_a_long_recording_is_found_once(tmp_path):
    sensors = [replace(each, rate_hz=Fraction(20)) for each in network_arrays()["ARCES"][:3]]
    write_sensors(sensors, tmp_path / "one.xml")
    source = SimulatedSource(T0 + 3575 * SECOND_NS, 68.6, 25.0, 0, 2.5)
    blocks = GroundMotion(sensors, 1, trains=trains(source, sensors)).blocks(
        T0, T0 + 63 * MINUTE_NS
    )
    (event,) = events_in(blocks, tmp_path / "one.xml")
    assert km_from(event, 68.6, 25.0) < 20


def test_real_noise_at_three_component_stations_makes_no_event(reference_data):
    folder = reference_data / "arrays" / "psar_2013_noise_orientation"
    blocks = [each for each in read_waveforms([folder]) if each.channel.site in ("PSA00", "PSAD1")]
    assert len(blocks) == 6 and events_in(blocks, folder / "stations.xml") == []


@pytest.mark.slow
def test_seeded_network_events_among_as_many_false_detections():
    """Too few to measure the shares, which the benchmark does; enough to show a breakage."""
    marks, _ = run(seed=101, count=40)
    assert marks.formed >= 35 and marks.false <= 4
    assert marks.inside_ellipse / marks.formed >= 0.8
    assert 0.25 < marks.inside_half / marks.formed < 0.7


def meter_of(folder, blocks, is_flat=True):
    sensor = Sensor(blocks[0].channel, 0, 0, 0, blocks[0].rate_hz, nm_per_count=0.01)
    write_sensors([sensor], folder / "one.xml", is_flat)
    return AmplitudeMeter(
        read_sensors(folder / "one.xml"), Responses(folder / "one.xml"), lambda *_: blocks
    )


@pytest.mark.parametrize(
    ("kind", "period_s"), [("mb", 0.7), ("mb120", 1.6), ("ML", 0.25), ("Ms", 20)]
)
def test_a_known_wave_is_read_in_nanometres(tmp_path, kind, period_s):
    times_s = np.arange(-400 * 40, 700 * 40) / 40
    motion_nm = 5000 * np.sin(2 * np.pi * times_s / period_s) * (times_s / period_s / 4).clip(0, 1)
    counts = motion_nm / period_s**2 / 0.01 + np.random.default_rng(1).normal(0, 20, len(times_s))
    block = SampleBlock(
        ChannelId("X", "A", "", "BHZ"), T0 - 400 * SECOND_NS, Fraction(40), counts.astype(np.int32)
    )
    start_ns = T0 + 300 * SECOND_NS
    window = MagnitudeWindow(kind, Onset(Place("A", 0, 0), T0, "P"), start_ns, start_ns + MINUTE_NS)
    reading = meter_of(tmp_path, [block]).read(window)
    assert (reading.amplitude_nm, reading.period_s) == pytest.approx((5000, period_s), rel=0.04)
    assert reading.clipped_channels == ()
    cut = replace(block, samples=block.samples.clip(-1100, 1100))
    assert meter_of(tmp_path, [cut]).read(window).clipped_channels == ("X.A..BHZ",)
    without_shape = meter_of(tmp_path, [block], is_flat=False).read(window)
    assert isinstance(without_shape, NoReading) == (kind in ("ML", "Ms"))


def test_the_formulas_and_a_clipped_stations_part_in_the_median():
    def value(kind, period_s, distance_deg, depth_km):
        reading = AmplitudeReading(kind, "A", 0, 0, 1000, period_s)
        return station_value(reading, distance_deg, depth_km, SETTINGS.ml_coefficients)

    assert value("mb", 1, 50, 40) == pytest.approx(3 + 3.44)
    assert [value("mb", 1, 40, 600), value("mb", 1, 12, 0)] == pytest.approx([5.57, 6.55])
    assert value("Ms", 20, 100, 0) == pytest.approx(1.699 + 3.32 + 0.3, abs=1e-3)
    assert value("ML", 1, 100 / 111.195, 0) == pytest.approx(3 + 2.22 + 0.189 - 2.09)
    for sound, clipped, expected in [([7.5], [7.0], "mb 7.5"), ([6.0], [7.0, 7.2], "mb >7.0")]:
        stations = [
            StationMagnitude(
                AmplitudeReading("mb", "A", 0, 0, 1, 1, ("Z",) * (each in clipped)), each
            )
            for each in sound + clipped
        ]
        assert str(_of_network("mb", stations)) == expected


def test_a_simulated_teleseism_gets_ms_from_its_rayleigh_waves(tmp_path):
    sensors = [s for s in network_arrays()["ARCES"] if s.is_vertical and s.channel.site > "ARD"]
    sensors = [replace(sensor, rate_hz=Fraction(20)) for sensor in sensors]
    write_sensors(sensors, tmp_path / "ring.xml", flat_to_acceleration=True)
    ground = GroundMotion(sensors, 1, trains=trains(SimulatedSource(T0, 38, 40, 10, 6.2), sensors))
    blocks = ground.blocks(T0, T0 + 30 * MINUTE_NS)
    (event,) = events_in(blocks, tmp_path / "ring.xml")
    mb, _, ms = event.magnitudes
    assert (mb.value, ms.kind) == (pytest.approx(6.2, abs=0.3), "Ms")
    # The sum of random waves has a peak of its own, so that is taken from the samples.
    counts = blocks[0].between(T0 + 14 * MINUTE_NS, T0 + 22 * MINUTE_NS).samples
    smooth = np.convolve(counts, np.ones(100) / 100 / np.sinc(5 / 20), "valid")
    peak_nm = abs(smooth).max() * sensors[0].nm_per_count * 20**2
    assert ms.stations[0].reading.amplitude_nm == pytest.approx(peak_nm, rel=0.2)
