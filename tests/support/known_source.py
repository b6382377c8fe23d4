"""An earthquake of known mechanism and size near SPITS, with rays and radiation from ObsPy."""

import math
from fractions import Fraction
from functools import cache

import numpy as np
import obspy
from obspy.core import event as quakeml
from obspy.taup import TauPyModel

from benchmarks.source_studies import obspy_tensor
from seismology.earth.sphere import Points
from seismology.source.double_couples import NodalPlane
from station.channels import ChannelId
from station.metadata.geometry import Sensor
from station.metadata.writing import write_sensors
from station.samples import SampleBlock
from station.times import SECOND_NS
from tests.support.carried import GROUND, SENSORS, at
from tests.support.field_builders import write_blocks

PLANE, DEPTH_KM, ORIGIN_NS = NodalPlane(40, 55, -70), 12, at(132.65)
_SOURCE = Points.at(SENSORS[0].latitude_deg, SENSORS[0].longitude_deg).moved(0.9, 120)
PLACE = _SOURCE.coordinates()
ORIGIN_OPTION = f"{obspy.UTCDateTime(ns=ORIGIN_NS)},{PLACE[0]},{PLACE[1]},{DEPTH_KM}"
# The distance and the azimuth of each station. Only the distant ones have waveforms.
NEAR = {f"N{n}": (0.05 + 0.004 * n**2, 137.5 * n % 360) for n in range(14)}
DISTANT = {"FAR1": (30, 20), "FAR2": (38, 150), "FAR3": (45, 260)}

_RATE_HZ, _LEAD_S, _LENGTH_S, _NM_PER_COUNT = 20, 400, 2400, 0.001


@cache
def ray(distance_deg, wave="P"):
    phases = [wave.lower(), wave]
    return TauPyModel("ak135").get_travel_times(DEPTH_KM, distance_deg, phases, ray_param_tol=1)[0]


def is_up(distance_deg, azimuth_deg):
    takeoff, azimuth = math.radians(ray(distance_deg).takeoff_angle), math.radians(azimuth_deg)
    level = math.sin(takeoff)
    along = np.array([level * math.cos(azimuth), level * math.sin(azimuth), math.cos(takeoff)])
    return along @ obspy_tensor(PLANE) @ along > 0


def distant_sensors():
    places = {name: _SOURCE.moved(*path).coordinates() for name, path in DISTANT.items()}
    channels = {name: ChannelId("XX", name, "", "BHZ") for name in places}
    return [
        Sensor(channels[name], *place, 0, Fraction(_RATE_HZ), nm_per_count=_NM_PER_COUNT)
        for name, place in places.items()
    ]


def distant_block(sensor, ms, p_nm=100, noise_nm=15, length_s=_LENGTH_S):
    """What an accelerometer records of P, and of a Rayleigh wave of some Ms in noise near 20 s."""
    distance_deg = DISTANT[sensor.channel.site][0]
    random = np.random.default_rng(distance_deg)
    times_s = np.arange(_LENGTH_S * _RATE_HZ) / _RATE_HZ - _LEAD_S
    frequencies_hz = np.fft.rfftfreq(len(times_s), 1 / _RATE_HZ)
    after_s = np.maximum(times_s - ray(distance_deg).time, 0)
    ground_nm = p_nm * np.sin(math.tau * after_s) * after_s * np.exp(1 - after_s)
    after_s = times_s - distance_deg * 111.2 / 3.3
    rayleigh_nm = 20 * 10 ** (ms - 1.66 * math.log10(distance_deg) - 0.3)
    ground_nm += rayleigh_nm * np.sin(math.tau * after_s / 20) * np.exp(-((after_s / 100) ** 2))
    for top_hz, rms_nm in ((0.08, noise_nm), (5, 0.3)):
        spectrum = np.fft.rfft(random.normal(size=len(times_s))) * (frequencies_hz < top_hz)
        ground_nm += rms_nm * (noise := np.fft.irfft(spectrum)) / noise.std()
    counts = np.fft.irfft(-(frequencies_hz**2) * np.fft.rfft(ground_nm)) / _NM_PER_COUNT
    samples = np.rint(counts[: length_s * _RATE_HZ]).astype(np.int32)
    return SampleBlock(sensor.channel, ORIGIN_NS - _LEAD_S * SECOND_NS, sensor.rate_hz, samples)


def write_picks(folder):
    """Writes `bulletin.xml`, with first motions and the near stations' S, and `stations.csv`."""
    origin = obspy.UTCDateTime(ns=ORIGIN_NS)
    rows, picks = ["station,latitude,longitude"], []
    for name, path in (NEAR | DISTANT).items():
        rows.append("{},{},{}".format(name, *_SOURCE.moved(*path).coordinates()))
        for wave in "PS" if name in NEAR else "P":
            picks.append(
                quakeml.Pick(
                    time=origin + ray(path[0], wave).time,
                    waveform_id=quakeml.WaveformStreamID("XX", name),
                    phase_hint=wave,
                    polarity=("positive" if is_up(*path) else "negative") if wave == "P" else None,
                )
            )
    rows.append(f"SPB,{SENSORS[0].latitude_deg},{SENSORS[0].longitude_deg}")
    stream = quakeml.WaveformStreamID("XX", "SPB")
    picks.append(quakeml.Pick(time=origin + ray(0.9).time, waveform_id=stream, phase_hint="P"))
    place = {"latitude": PLACE[0], "longitude": PLACE[1], "depth": DEPTH_KM * 1000}
    event = quakeml.Event(origins=[quakeml.Origin(time=origin, **place)], picks=picks)
    quakeml.Catalog([event]).write(folder / "bulletin.xml", "QUAKEML")
    (folder / "stations.csv").write_text("\n".join(rows))


def write_review_files(folder, ms=4.5):
    """Writes the picks, and `data.mseed` and `stations.xml` for SPITS and the distant stations."""
    write_picks(folder)
    blocks = [*GROUND(at(90), at(200)), *(distant_block(each, ms) for each in distant_sensors())]
    write_blocks(blocks, folder / "data.mseed")
    write_sensors(
        [*SENSORS, *distant_sensors()], folder / "stations.xml", flat_to_acceleration=True
    )
