"""The traces, marks and f-k results that an analyst is shown."""

import json
import math
from dataclasses import dataclass, field, replace

import numpy as np
import obspy
import pytest
from obspy.signal.rotate import rotate_ne_rt

from ndc.review.setup import RecordedFiles
from seismology.arrays.selection import find_arrays
from seismology.arrays.steering import slowness_vector
from seismology.events import Place
from seismology.responses import Responses
from seismology.review.direction import window_direction
from seismology.review.samples import SampleCache
from seismology.review.stations import ReviewStations
from seismology.review.traces import station_traces
from seismology.waveforms.passband import Passband
from seismology.waveforms.recording import Recording
from station import InputError
from station.metadata.inventory import read_sensors
from station.ranges import RangeSet
from station.status import ChannelStatus, Flag
from station.times import SECOND_NS, parse_time_ns
from tests.support.plane_waves import ONSET_S, Burst, record, sites_at

RING = sites_at([0, *(2 * np.exp(2j * np.pi * n / 7) for n in range(7)), 0.5, 0.7j])
BAND, WAVE = Passband(1, 4), Burst(0.12, 130, 30)
ONSET = (ONSET_S - 1) * SECOND_NS, (ONSET_S + 3) * SECOND_NS
STEERED = slowness_vector(0.12, 130)


@dataclass
class Held:
    sensors: list
    held: list
    signed: dict = field(default_factory=dict)
    name = "held"

    def metadata(self):
        return self.sensors, None

    def arrays(self, _):
        return find_arrays(self.sensors).arrays

    def is_silent(self, _):
        return False

    def stamp(self, *_):
        return 0

    def blocks(self, *_):
        return self.held

    def verified(self, *_):
        return self.signed


def station_of(sensors, blocks, **more):
    return ReviewStations([Held(sensors, blocks, **more)], 0).whole[0]


def rms(trace):
    return math.sqrt(np.nanmean(trace.values**2))


def test_a_beam_keeps_the_wave_that_it_is_steered_to_whatever_the_gains_and_dips():
    blocks = record(RING, WAVE)
    (plain,) = station_traces(station_of(RING, blocks), SampleCache(), ONSET, BAND, "Z", STEERED)
    (site,) = station_traces(station_of(RING, blocks).elements[0], SampleCache(), ONSET, BAND)
    (missed,) = station_traces(station_of(RING, blocks), SampleCache(), ONSET, BAND)
    assert rms(plain) > 0.9 * rms(site) > 1.5 * rms(missed)
    sensors = [replace(each, nm_per_count=1.0) for each in RING]
    sensors[1:3] = replace(sensors[1], dip_deg=90), replace(sensors[2], nm_per_count=0.05)
    blocks[1].samples[:] *= -1
    blocks[2].samples[:] *= 20
    (mixed,) = station_traces(station_of(sensors, blocks), SampleCache(), ONSET, BAND, "Z", STEERED)
    assert mixed.label == "Z beam, 10 sites" and np.allclose(mixed.values, plain.values)


def test_a_beams_times_are_those_at_the_place_of_the_pick():
    stations = ReviewStations([Held(RING, record(RING, WAVE))], 0)
    edge = stations.whole[0].elements[3]
    moved = stations.at(replace(edge.reporting.place, name="THEIRS"))
    (beam,), (site,) = (
        station_traces(s, SampleCache(), ONSET, BAND, "Z", STEERED) for s in (moved, edge)
    )
    assert moved.name == "THEIRS" and np.corrcoef(beam.values, site.values)[0, 1] > 0.95
    assert stations.at(Place(edge.name, 40, 40)) is None


def test_horizontals_are_rotated_as_obspy_rotates_them():
    north, east, up = (each.samples for each in record(RING[:3]))
    turn, vertical = math.radians(27.5), RING[0]
    sensors, blocks = [vertical], record([vertical])
    for letter, angle in [("1", turn), ("2", turn + math.pi / 2)]:
        channel = replace(vertical.channel, channel=f"BH{letter}")
        sensors.append(
            replace(vertical, channel=channel, azimuth_deg=math.degrees(angle), dip_deg=0)
        )
        samples = np.rint(100 * (north * math.cos(angle) + east * math.sin(angle))).astype(np.int32)
        blocks.append(replace(blocks[0], channel=channel, samples=samples))
    whole = 0, len(up) * SECOND_NS // 20
    _, *turned = station_traces(
        station_of(sensors, blocks), SampleCache(), whole, None, "ZRT", (0, 0), 200
    )
    assert [each.label for each in turned] == ["BHR", "BHT"]
    for ours, theirs in zip(turned, rotate_ne_rt(100.0 * north, 100.0 * east, 200), strict=True):
        assert np.allclose(ours.values, theirs - theirs.mean(), atol=1)
    unknown = [replace(each, azimuth_is_listed=False) for each in sensors]
    shown = station_traces(station_of(unknown, blocks), SampleCache(), whole, None, "ZRT")
    assert [each.label for each in shown] == ["BHZ", "BH1, not rotated", "BH2, not rotated"]


def test_what_is_not_to_be_trusted_is_marked_and_a_gap_stays_blank():
    (block,) = record(RING[:1], replace(WAVE, size=300))
    block.samples.clip(-3000, 3000, out=block.samples)
    first, second = block.part(0, 400), block.part(600, 2000)
    first = replace(first, status=ChannelStatus(Flag.CLOCK_DIFFERENTIAL))
    signed = {block.channel: RangeSet([(0, 80 * SECOND_NS)])}
    station = station_of(RING[:1], [first, second], signed=signed)
    (trace,) = station_traces(station, SampleCache(), (0, 100 * SECOND_NS), BAND)
    starts_s = {
        kind: [round(a / SECOND_NS) for a, _ in spans] for kind, spans in trace.marks.items()
    }
    assert starts_s == {
        "clock off": [0],
        "unsigned": [80],
        "clipped": [61],
        "filter settling": [0, 30],
    }
    assert np.flatnonzero(np.isnan(trace.values)).tolist() == list(range(400, 600))


def test_f_k_finds_the_wave_without_the_sites_that_are_faulty():
    blocks = record(RING, WAVE, late_s=[0] * 9 + [0.2])
    blocks[9] = replace(blocks[9], status=ChannelStatus(Flag.CLOCK_DIFFERENTIAL))
    blocks[8] = blocks[8].part(0, 20 * ONSET_S)
    # One that samples half an interval later than the rest.
    late = record(RING, WAVE, late_s=-0.025)[4]
    blocks[4] = replace(late, start_ns=25_000_000)
    found = window_direction(station_of(RING, blocks), SampleCache(), ONSET, BAND, (0, 0))
    assert found.backazimuth_deg == pytest.approx(130, abs=0.5)
    assert found.slowness_s_km == pytest.approx(0.12, abs=0.001)
    assert (found.sites, found.cautions) == (8, ["Left out as broken or faulty: R8, R9."])
    peak = np.unravel_index(found.power.argmax(), found.power.shape)
    assert (np.array(peak) / 60 - 1) * found.reach_s_km == pytest.approx(STEERED, abs=0.01)


def test_f_k_on_noise_says_so_and_is_refused_where_it_cannot_tell():
    station, cache = station_of(RING, record(RING)), SampleCache()
    assert window_direction(station, cache, ONSET, BAND, (0, 0)).cautions
    for asked, cause in [
        ((station.elements[0], cache, ONSET, BAND), "cannot tell a direction"),
        ((station, cache, ONSET, Passband(12, 16)), "nothing above 9 Hz"),
        ((station, cache, (0, 1000), BAND), "must last from"),
        ((station, cache, (500 * SECOND_NS, 504 * SECOND_NS), BAND), "0 sites have"),
    ]:
        with pytest.raises(InputError, match=cause):
            window_direction(*asked, (0, 0))


@pytest.mark.parametrize("name", ["yka_2012_okhotsk", "ilar_2017_dprk"])
def test_f_k_on_a_real_p_wave_agrees_with_obspys(reference_data, name):
    folder = reference_data / "arrays" / name
    truth = json.loads((folder / "truth.json").read_text())
    recording, inventory = (
        Recording.open([folder / "waveforms.mseed"]),
        obspy.read_inventory(folder / "stations.xml"),
    )
    files = RecordedFiles(recording, read_sensors(inventory), Responses(inventory), {})
    onset_ns = parse_time_ns(truth["measured"]["p_onset"]["time"])
    span = onset_ns - SECOND_NS // 2, onset_ns + 5 * SECOND_NS
    found = window_direction(
        ReviewStations([files], onset_ns).whole[0], SampleCache(), span, Passband(1, 3), (0, 0)
    )
    theirs = {"yka": (307.1, 0.061), "ilar": (284.0, 0.066)}[name.split("_")[0]]
    assert found.backazimuth_deg == pytest.approx(theirs[0], abs=4)
    assert found.slowness_s_km == pytest.approx(theirs[1], abs=0.008)
