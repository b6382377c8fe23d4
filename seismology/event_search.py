"""The events in a whole recording, which may hold arrays and three-component stations."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import astuple, dataclass, field, replace
from itertools import groupby

from seismology.arrays.array import Array
from seismology.arrays.selection import sensors_for
from seismology.association import Associator, revised
from seismology.beams.recipe import Recipe
from seismology.detection.plan import plan_detection
from seismology.earth.layers import find_model
from seismology.earth.travel_times import TravelTimes, travel_times
from seismology.epochs import by_epoch
from seismology.events import AmplitudeReading, Event, Onset, Pair
from seismology.magnitudes import AmplitudeMeter, NoDataError, windows, with_magnitudes
from seismology.polarisation import find_pairs, reach_ns, three_components
from seismology.reporting_station import ReportingStation
from seismology.responses import Responses
from seismology.settings import EventSettings, Region
from seismology.waveforms.recording import SampleSource
from station.channels import ChannelId
from station.errors import InputError
from station.metadata.geometry import Sensor
from station.ranges import RangeSet
from station.times import HOUR_NS

_ALONE = "neither in an array, nor one of three components of known direction"


@dataclass(slots=True)
class EventSearch:
    """What a search of a recording used and found: stations, onsets, pairs and events."""

    arrays: list[Array] = field(default_factory=list)
    watching: list[str] = field(default_factory=list)
    """The three-component stations outside the arrays."""
    stations: dict[str, ReportingStation] = field(default_factory=dict)
    """The arrays and the three-component stations, by name."""
    left_out: dict[ChannelId, str] = field(default_factory=dict)
    onsets: list[Onset] = field(default_factory=list)
    pairs: list[Pair] = field(default_factory=list)
    events: list[Event] = field(default_factory=list)

    @property
    def unassociated(self) -> list[Onset]:
        """The arrays' onsets that belong to no event."""
        used = {each.onset.key for event in self.events for each in event.arrivals}
        return [onset for onset in self.onsets if onset.key not in used]


def find_events(
    source: SampleSource,
    sensors: Sequence[Sensor],
    responses: Responses,
    settings: EventSettings,
    region: Region,
    recipe: Recipe | None = None,
) -> EventSearch:
    """Detect, associate, locate and measure the events in a recording.

    Raises InputError if it holds neither an array nor a three-component station.
    """
    times, search = travel_times(find_model(settings.model)), EventSearch()
    why_no_array = _add_arrays(search, source, sensors, responses, recipe)
    _add_three_component(search, source, sensors, region, times, settings.fixed_depth_km)
    if not search.stations:
        raise InputError(f"{why_no_array}; nor is there a station with three components")
    stations = search.stations.items()
    large = {name for name, each in stations if each.aperture_km >= settings.large_array_km}
    meters = {name: each.meter(sensors, responses, source.between) for name, each in stations}
    associator = Associator(settings, len(stations))
    for event in revised(associator.associate(search.onsets, search.pairs, large)):
        readings = _readings(event, meters)
        search.events.append(with_magnitudes(event, readings, settings.ml_coefficients))
    return search


def _add_arrays(
    search: EventSearch,
    source: SampleSource,
    sensors: Sequence[Sensor],
    responses: Responses,
    recipe: Recipe | None,
) -> str | None:
    """Add the arrays and their onsets to the search. If there is no array, return the reason."""
    try:
        plan = plan_detection(source.extents, sensors, responses)
    except InputError as error:
        return str(error)
    search.left_out.update(plan.left_out)
    if not (stages := [stage for stage in plan.stages if not stage.array.why_no_direction]):
        return f"no usable array: {plan.stages[0].array.why_no_direction}"
    search.arrays = [stage.array for stage in stages]
    for name in dict.fromkeys(array.name for array in search.arrays):
        verticals = [s for array in search.arrays if array.name == name for s in array.verticals]
        search.stations[name] = ReportingStation.of(name, verticals)
    found = replace(plan, stages=stages, recipe=recipe).detect(source, -(2**63), 2**63)
    onsets = (search.stations[name].onset(detection) for name, detection in found)
    search.onsets = sorted(onsets, key=lambda onset: onset.time_ns)
    return None


def _add_three_component(
    search: EventSearch,
    source: SampleSource,
    sensors: Sequence[Sensor],
    region: Region,
    times: TravelTimes,
    depth_km: float,
) -> None:
    """Add the three-component stations and their pairs to the search, an hour at a time."""
    in_arrays = {site for each in search.stations.values() for site in each.sites}
    extents = [each for each in source.extents if each.channel.site not in in_arrays]
    search.left_out.update((each.channel, _ALONE) for each in sensors_for(sensors, extents))
    namesakes: dict[ChannelId, str] = {}
    margin_ns = reach_ns(region, times, depth_km)
    hours = (
        (start_ns, end_ns, blocks)
        for start_ns, end_ns in RangeSet((e.start_ns, e.end_ns) for e in extents).pieces(HOUR_NS)
        for blocks in by_epoch(sensors, source.between(start_ns - margin_ns, end_ns + margin_ns))
    )
    for start_ns, end_ns, blocks in hours:
        present = sensors_for(sensors, (b for b in blocks if b.channel.site not in in_arrays))
        for (network, site), members in groupby(present, lambda s: astuple(s.channel)[:2]):
            if (trio := three_components(list(members))) is None:
                continue
            if site not in search.watching:
                search.watching.append(site)
                search.stations[site] = ReportingStation.of(site, trio)
            if network != (first := search.stations[site].place.network):
                taken = f"a bulletin cannot tell it from {first}.{site}"
                namesakes.update((sensor.channel, taken) for sensor in trio)
                continue
            place = ReportingStation.of(site, trio).place  # It may have moved since.
            pairs = find_pairs(blocks, trio, place, region, times, depth_km)
            search.pairs += [(p, s) for p, s in pairs if start_ns <= p.time_ns < end_ns]
    search.left_out = {
        c: why for c, why in search.left_out.items() if c.site not in search.watching
    } | namesakes


def _readings(event: Event, meters: dict[str, AmplitudeMeter]) -> Iterator[AmplitudeReading]:
    for window in windows(event):
        with suppress(NoDataError):
            if reading := meters[window.onset.station.name].read(window):
                yield reading
