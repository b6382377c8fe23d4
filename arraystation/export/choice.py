"""The channels that an export is to hold, each with its archive files and its metadata."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from fnmatch import fnmatchcase

from ndc.archive.reading import Holding, Wanted, find
from ndc.settings import NdcSettings, StationSettings
from ndc.sources import Sources
from seismology.responses import Responses
from station.channels import ChannelId, matching_channels
from station.errors import InputError
from station.metadata.geometry import Sensor
from station.ranges import RangeSet
from station.runtime.logs import warn


@dataclass
class Chosen:
    """One channel of an export. It has no files if the metadata alone knows of it."""

    holding: Holding
    array: str = ""
    """The name of the NDC's station that it belongs to, if that is known."""
    epochs: list[Sensor] = field(default_factory=list)
    responses: Responses | None = None

    def epoch_at(self, time_ns: int) -> Sensor | None:
        """Return the epoch in force at a time. Of two that overlap, that is the newer."""
        active = (each for each in self.epochs if each.is_active(time_ns))
        return max(active, key=lambda each: each.span_ns[0], default=None)


def choose(
    settings: NdcSettings, name: str | None, patterns: Sequence[str], start_ns: int, end_ns: int
) -> list[Chosen]:
    """Find the channels of one station, or of all, that are archived or should be."""
    stations = [s for s in settings.stations if name is None or s.name.upper() == name.upper()]
    if not stations:
        known = ", ".join(each.name for each in settings.stations)
        raise InputError(f"--station: the NDC has no station {name}, only {known}")
    everything = Wanted(_any, _any, _any, _any, start_ns, end_ns)
    found = {each.channel: Chosen(each) for each in find(settings.archive, [everything])}
    sources = Sources(settings)
    for station in stations:
        sites = _add_metadata(found, sources, station, RangeSet([(start_ns, end_ns)]))
        sites |= {each.split(".")[1] for each in sources.history(station).latest()}
        spans = sources.history(station).between(start_ns, end_ns).spans  # with imported data
        sites |= {key.subject.split(".")[1] for key in spans if key.rate_hz}
        for channel, chosen in found.items():
            owners = [s for s in settings.stations if s.network_of(channel.site) == channel.network]
            if station in owners and (channel.site in sites or len(owners) == 1):
                chosen.array = station.name
    channels = sorted(channel for channel, each in found.items() if name is None or each.array)
    if patterns and channels:
        channels = matching_channels([_whole_id(each, channels) for each in patterns], channels)
    return [found[channel] for channel in channels]


def _add_metadata(
    found: dict[ChannelId, Chosen], sources: Sources, station: StationSettings, window: RangeSet
) -> set[str]:
    """Give each channel its epochs in the window, and return the sites that the metadata lists."""
    try:
        metadata = sources.metadata(station)
    except InputError as error:
        warn(f"{error}; the samples of {station.name} are exported without metadata")
        return set()
    if metadata is None:
        return set()
    responses = Responses(metadata.document)
    listed = {sensor.channel for sensor in metadata.sensors}
    for sensor in metadata.sensors:
        # The archive goes by the configuration's network code.
        channel = replace(sensor.channel, network=station.network_of(sensor.channel.site))
        is_foreign = channel != sensor.channel and channel in listed
        first_ns, last_ns = sensor.span_ns
        if not is_foreign and first_ns <= window.highest and window.lowest < last_ns:
            chosen = found.setdefault(channel, Chosen(Holding(channel, window, {})))
            chosen.epochs.append(sensor)
            chosen.responses = responses
    return {channel.site for channel in listed}


def _whole_id(pattern: str, channels: Sequence[ChannelId]) -> str:
    """Take a pattern without dots for a channel code, such as `HH?`, or else for a site.

    One with a single dot is a site and a channel code, as for the `inventory` commands.
    """
    if pattern.count(".") == 1 and not pattern.startswith("*") and not pattern.endswith("*"):
        return "*.{}.*.{}".format(*pattern.split("."))
    if "." in pattern or pattern.startswith("*"):
        return pattern
    is_site = any(fnmatchcase(each.site.upper(), pattern.upper()) for each in channels)
    is_code = any(fnmatchcase(each.channel.upper(), pattern.upper()) for each in channels)
    return f"*.{pattern}.*.*" if is_site and not is_code else f"*.{pattern}"


def _any(code: str) -> bool:
    return True
