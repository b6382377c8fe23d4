"""The events in a whole recording, which may hold arrays and three-component stations."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import partial
from itertools import groupby

from ndc.detection import sensors_for
from ndc.detection.recording import detect_recording
from ndc.events.association import Associator, revised
from ndc.events.model import Event, Onset
from ndc.events.observatory import Observatory
from ndc.events.polarisation import find_pairs, three_components
from ndc.events.settings import EventSettings, Region
from ndc.events.sizing import Gauge, NoDataError, sized, windows
from ndc.events.store import Pair
from station.errors import InputError
from station.geometry import Sensor
from station.responses import Responses
from station.samples import SampleBlock


@dataclass(slots=True)
class Survey:
    stations: dict[str, Observatory] = field(default_factory=dict)
    onsets: list[Onset] = field(default_factory=list)
    pairs: list[Pair] = field(default_factory=list)
    events: list[Event] = field(default_factory=list)

    @property
    def unassociated(self) -> list[Onset]:
        used = {each.onset.key for event in self.events for each in event.arrivals}
        return [onset for onset in self.onsets if onset.key not in used]


def find_events(
    blocks: Sequence[SampleBlock],
    sensors: Sequence[Sensor],
    responses: Responses,
    settings: EventSettings,
    region: Region,
    note: Callable[[str], None],
) -> Survey:
    """Raises InputError if it holds neither an array nor a three-component station."""
    associator, survey, fault = Associator(settings), Survey(), None
    present = sensors_for(sensors, blocks)
    try:
        findings = detect_recording(blocks, sensors)
    except InputError as error:
        fault = error
    else:
        for name, channels in findings.arrays.items():
            survey.stations[name] = Observatory.of(
                name, [s for s in present if s.channel in channels]
            )
            note(f"Array {name}: {len(channels)} vertical channels")
        survey.onsets = [survey.stations[name].onset(found) for name, found in findings.detections]
    in_arrays = {site for each in survey.stations.values() for site in each.sites}
    others = sorted((s for s in present if s.channel.site not in in_arrays), key=_site)
    for site, members in groupby(others, _site):
        if (trio := three_components(list(members))) is None:
            note(f"Left out {site}: neither in an array, nor three components of known direction")
            continue
        survey.stations[site] = station = Observatory.of(site, trio)
        survey.pairs += find_pairs(
            blocks, trio, station.place, region, associator.times, settings.fixed_depth_km
        )
        note(
            "Station {}: three components, watching {:g} to {:g} km".format(
                site, *region.distance_km
            )
        )
    if not survey.stations:
        raise InputError(f"{fault}; nor is there a station with three components")

    large = {
        n for n, each in survey.stations.items() if each.aperture_km >= settings.large_array_km
    }
    gauges = {
        name: Gauge(
            [s for s in sensors if _site(s) in each.sites], responses, partial(_of, each, blocks)
        )
        for name, each in survey.stations.items()
    }
    for event in revised(associator.associate(survey.onsets, survey.pairs, large)):
        readings = []
        for window in windows(event):
            try:
                readings.append(gauges[window.onset.station.name].read(window))
            except NoDataError:
                continue
        survey.events.append(sized(event, filter(None, readings), settings.ml_coefficients))
    return survey


def _site(sensor: Sensor) -> str:
    return sensor.channel.site


def _of(
    station: Observatory, blocks: Sequence[SampleBlock], start_ns: int, end_ns: int
) -> list[SampleBlock]:
    return [
        block
        for block in blocks
        if block.channel.site in station.sites
        and block.start_ns < end_ns
        and start_ns < block.end_ns
    ]
