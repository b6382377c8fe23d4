"""Seeded detections of many sources, without waveforms, and the score of a bulletin of them."""

import math
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from random import Random

from obspy.geodetics import gps2dist_azimuth

from seismology.detection.model import Detection
from seismology.events import Event
from sim.network.arrays import network_arrays
from sim.network.sources import Ray, SimulatedSource, rays
from station.metadata.geometry import aperture_km
from station.times import seconds_to_ns

_MEAN_INTERVAL_S = 150
_TELESEISMIC_SHARE = 0.3
_THRESHOLD_SNR = 4.0
_NOISE_NM = 0.12
_APART_NS = seconds_to_ns(2)
# Standard errors: of a path's speed, of a teleseismic time, and of a slowness vector at 1 km.
_SPEED_ERROR, _TELESEISMIC_ERROR_S, _VECTOR_ERROR_S_KM = 0.012, 1.0, 0.02
_SCATTER_DEG = {"P": 1, "Pn": 3, "Pg": 4, "Sn": 5, "Lg": 7}
_LATE_PICK_SHARE = 0.03


@dataclass(frozen=True, slots=True)
class SimulatedDetection:
    """A detection at one array, with the truth about its source."""

    array: str
    detection: Detection
    source: int | None
    """The index of its source, or None for a false detection."""


@dataclass(frozen=True, slots=True)
class BulletinScore:
    """How many sources a bulletin has formed into events, and how many lie in their ellipses."""

    sources: int
    formed: int
    events: int
    inside_ellipse: int
    inside_half: int
    """How many lie in an ellipse of half the axes. If the errors are right, that is 44 %."""

    @property
    def false(self) -> int:
        """The number of events that stand for no source, or for one a second time."""
        return self.events - self.formed


def seeded_detections(
    seed: int, count: int, start_ns: int, has_strong_clutter: bool = False
) -> tuple[list[SimulatedSource], list[SimulatedDetection]]:
    """Make sources that two or more arrays detect, and as many false detections as true ones.

    False ones are mostly marginal, as at a real array, or else as strong as the true ones.
    """
    random, arrays = Random(seed), network_arrays()
    apertures_km = {name: aperture_km(sensors) for name, sensors in arrays.items()}
    sources: list[SimulatedSource] = []
    seen: list[SimulatedDetection] = []
    length_s = count * _MEAN_INTERVAL_S
    while len(sources) < count:
        source = _source(random, start_ns + seconds_to_ns(random.uniform(0, length_s)))
        found = [
            SimulatedDetection(name, detection, len(sources))
            for name, sensors in arrays.items()
            for detection in _detect(random, source, rays(source, sensors), apertures_km[name])
        ]
        if len({each.array for each in found if each.detection.phase == "P"}) >= 2:
            sources.append(source)
            seen += found
    for true in list(seen):
        snr = true.detection.snr if has_strong_clutter else _THRESHOLD_SNR * random.paretovariate(2)
        time_ns = start_ns + seconds_to_ns(random.uniform(0, length_s + 600))
        detection = _detection(time_ns, snr, random.uniform(0, 360), random.uniform(0.03, 0.31))
        seen.append(SimulatedDetection(random.choice(list(arrays)), detection, None))
    # A detector cannot tell apart onsets that come together.
    kept, last_ns = [], dict.fromkeys(arrays, start_ns - _APART_NS)
    for each in sorted(seen, key=lambda each: each.detection.time_ns):
        if each.detection.time_ns - last_ns[each.array] >= _APART_NS:
            kept.append(each)
            last_ns[each.array] = each.detection.time_ns
    return sources, kept


def _source(random: Random, time_ns: int) -> SimulatedSource:
    if random.random() >= _TELESEISMIC_SHARE:
        place = random.uniform(58, 80), random.uniform(5, 38), random.uniform(0, 15)
        return SimulatedSource(time_ns, *place, 2 + random.expovariate(1.5))
    latitude_deg = math.degrees(math.asin(random.uniform(-0.2, 0.75)))
    depth_km = random.uniform(0, 35) if random.random() < 0.85 else random.uniform(35, 300)
    return SimulatedSource(
        time_ns, latitude_deg, random.uniform(-180, 180), depth_km, 3.7 + random.expovariate(2)
    )


def _detect(
    random: Random, source: SimulatedSource, arriving: Sequence[Ray], aperture_km: float
) -> Iterator[Detection]:
    for ray in arriving:
        # Later phases have to stand out from the coda of the earlier.
        snr = ray.amplitude_nm / _NOISE_NM * random.lognormvariate(0, 0.6)
        snr = snr if ray is arriving[0] else math.sqrt(snr)
        if snr < _THRESHOLD_SNR:
            continue
        path_s = _TELESEISMIC_ERROR_S if ray.phase == "P" else _SPEED_ERROR * ray.travel_s
        pick_s = (0.1 + 1 / snr) * (1 if ray.is_p else 3)
        travel_s = random.gauss(ray.travel_s, math.hypot(path_s, pick_s))
        travel_s += random.uniform(2, 8) * (random.random() < _LATE_PICK_SHARE)
        angle = math.radians(random.gauss(ray.backazimuth_deg, _SCATTER_DEG[ray.phase]))
        east, north = (
            random.gauss(ray.slowness_s_km * part, _VECTOR_ERROR_S_KM / math.sqrt(aperture_km))
            for part in (math.sin(angle), math.cos(angle))
        )
        direction = math.degrees(math.atan2(east, north)) % 360, math.hypot(east, north)
        yield _detection(source.time_ns + seconds_to_ns(travel_s), snr, *direction)


def _detection(time_ns: int, snr: float, backazimuth_deg: float, slowness_s_km: float) -> Detection:
    phase = "P" if slowness_s_km < 1 / 5.8 else "S"
    return Detection(time_ns, round(snr, 1), "", backazimuth_deg, slowness_s_km, 0.5, phase)


def score_bulletin(
    events: Sequence[Event], sources: Sequence[SimulatedSource], seen: Sequence[SimulatedDetection]
) -> BulletinScore:
    """Score a bulletin against the true sources.

    A source is formed by the first event that has two or more of its onsets, if those are most of
    the event's. Every other event is false, a second one of the same source too.
    """
    source_of = {(each.array, each.detection.time_ns): each.source for each in seen}
    formed: dict[int, list[bool]] = {}
    for event in events:
        votes = Counter(source_of[each.onset.key] for each in event.defining)
        number, count = votes.most_common(1)[0]
        if number is None or number in formed or count < 2 or 2 * count <= len(event.defining):
            continue
        origin, source = event.origin, sources[number]
        metres, azimuth_deg, _ = gps2dist_azimuth(
            origin.latitude_deg, origin.longitude_deg, source.latitude_deg, source.longitude_deg
        )
        formed[number] = [origin.ellipse.holds(n * metres / 1000, azimuth_deg) for n in (1, 2)]
    inside, in_half = (sum(each[n] for each in formed.values()) for n in (0, 1))
    return BulletinScore(len(sources), len(formed), len(events), inside, in_half)
