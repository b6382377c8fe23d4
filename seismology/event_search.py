"""The events in a whole recording, which may hold arrays and single sites."""

from collections.abc import Iterator, Sequence
from dataclasses import astuple, dataclass, field, replace
from itertools import groupby

from seismology.arrays.array import Array
from seismology.arrays.grouping import Declared
from seismology.arrays.selection import sensors_for
from seismology.association import Associator, revised
from seismology.beams.recipe import Recipe
from seismology.corrections import Corrections, read_corrections
from seismology.detection.plan import DetectionPlan, plan_detection
from seismology.earth.layers import find_model
from seismology.earth.travel_times import TravelTimes, travel_times
from seismology.epochs import by_epoch
from seismology.events import AmplitudeReading, Event, Onset, Pair
from seismology.magnitudes import AmplitudeMeter, NoDataError, NoReading, windows, with_magnitudes
from seismology.polarisation import find_pairs, reach_ns, three_components
from seismology.reporting_station import ReportingStation
from seismology.responses import Responses
from seismology.settings import EventSettings, Region
from seismology.waveforms.recording import SampleSource
from station.channels import ChannelId
from station.errors import InputError
from station.metadata.geometry import Sensor
from station.ranges import RangeSet
from station.runtime.logs import some_names, warn
from station.times import HOUR_NS


@dataclass(slots=True)
class EventSearch:
    """What a search of a recording used and found: stations, onsets, pairs and events."""

    arrays: list[Array] = field(default_factory=list)
    watching: list[str] = field(default_factory=list)
    """The three-component stations outside the arrays."""
    stations: dict[str, ReportingStation] = field(default_factory=dict)
    """The seismic arrays and the single sites, by name."""
    left_out: dict[ChannelId, str] = field(default_factory=dict)
    onsets: list[Onset] = field(default_factory=list)
    pairs: list[Pair] = field(default_factory=list)
    events: list[Event] = field(default_factory=list)

    @property
    def unassociated(self) -> list[Onset]:
        """The detections that belong to no event."""
        used = {each.onset.key for event in self.events for each in event.arrivals}
        return [onset for onset in self.onsets if onset.key not in used]


def find_events(
    source: SampleSource,
    sensors: Sequence[Sensor],
    responses: Responses,
    settings: EventSettings,
    region: Region,
    recipe: Recipe | None = None,
    declared: Declared | None = None,
) -> EventSearch:
    """Detect, associate, locate and measure the events in a recording.

    Raises InputError if it holds no channel to detect on.
    """
    times, search = travel_times(find_model(settings.model)), EventSearch()
    corrections = None
    if settings.corrections is not None:
        corrections = read_corrections(settings.corrections).for_model(times.name)
    try:
        plan = plan_detection(source.extents, sensors, responses, declared)
    except InputError as error:
        why_no_array = str(error)
    else:
        _add_arrays(search, source, replace(plan, recipe=recipe), corrections)
    _add_three_component(search, source, sensors, region, times, settings.usual_depth_km)
    if not (search.stations or search.arrays):
        raise InputError(f"{why_no_array}; nor is there a station with three components")
    if corrections is not None:
        search.pairs = [(corrections.applied(p), corrections.applied(s)) for p, s in search.pairs]
        if names := [name for name in search.stations if name.upper() not in corrections.stations]:
            warn(f"{settings.corrections}: has no corrections for {some_names(sorted(names))}")
    stations = search.stations.items()
    large = {name for name, each in stations if each.aperture_km >= settings.large_array_km}
    meters = {name: each.meter(sensors, responses, source.between) for name, each in stations}
    associator = Associator(settings, len(stations))
    for event in revised(associator.associate(search.onsets, search.pairs, large)):
        readings = _readings(event, meters)
        search.events.append(with_magnitudes(event, readings, settings.ml_coefficients))
    return search


def _add_arrays(
    search: EventSearch, source: SampleSource, plan: DetectionPlan, corrections: Corrections | None
) -> None:
    """Add the arrays, the single sites and their onsets to the search."""
    search.left_out.update(plan.left_out)
    stages = []
    for stage in plan.stages:
        named = {array.name: array for array in stage.arrays}
        for array in stage.arrays:
            site = array.verticals[0].channel.site
            if array.name.endswith(f".{site}") and site in named:
                taken = _namesake(named[site].verticals[0].channel.network, site)
                search.left_out.update((sensor.channel, taken) for sensor in array.sensors)
                del named[array.name]
        stages.append(replace(stage, arrays=list(named.values())))
    plan = replace(plan, stages=stages)
    search.arrays = plan.arrays
    verticals: dict[str, list[Sensor]] = {}
    for array in (each for whole in plan.arrays for each in (whole, *whole.parts)):
        if not array.is_infrasound:
            verticals.setdefault(array.name, []).extend(array.verticals)
    search.stations = {name: ReportingStation.of(name, own) for name, own in verticals.items()}
    for array, detection in plan.detect(source, -(2**63), 2**63):
        station = ReportingStation.of(array.name, array.verticals)
        search.onsets.append(station.onset(detection, corrections))
    search.onsets.sort(key=lambda onset: onset.time_ns)


def _namesake(network: str, site: str) -> str:
    return f"a bulletin cannot tell it from {network}.{site}"


def _add_three_component(
    search: EventSearch,
    source: SampleSource,
    sensors: Sequence[Sensor],
    region: Region,
    times: TravelTimes,
    depth_km: float,
) -> None:
    """Add the three-component stations and their pairs to the search, an hour at a time."""
    in_arrays = {s for each in search.stations.values() if len(each.sites) > 1 for s in each.sites}
    names = {
        min(each.sites): name for name, each in search.stations.items() if len(each.sites) == 1
    }
    extents = [each for each in source.extents if each.channel.site not in in_arrays]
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
            station = ReportingStation.of(name := names.get(site, site), trio)
            if network != (first := search.stations.setdefault(name, station).place.network):
                search.left_out.update((sensor.channel, _namesake(first, site)) for sensor in trio)
                continue
            if name not in search.watching:
                search.watching.append(name)
            for sensor in trio:
                search.left_out.pop(sensor.channel, None)
            pairs = find_pairs(blocks, trio, station.place, region, times, depth_km)
            search.pairs += [(p, s) for p, s in pairs if start_ns <= p.time_ns < end_ns]


def _readings(
    event: Event, meters: dict[str, AmplitudeMeter]
) -> Iterator[AmplitudeReading | NoReading]:
    for window in windows(event):
        try:
            yield meters[window.onset.station.name].read(window)
        except NoDataError as error:
            yield NoReading(window.kind, str(error))
