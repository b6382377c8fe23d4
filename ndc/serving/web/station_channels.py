"""Which of the archive's channels are a station's."""

from dataclasses import replace

from ndc.archive.history.writer import channel_named
from ndc.serving.web.addresses import TimeWindow
from ndc.settings import StationSettings
from ndc.sources import Sources
from station.channels import ChannelId


def channels_of(
    sources: Sources, station: StationSettings, heard_in: TimeWindow | None = None
) -> set[ChannelId]:
    """Return the channels that a station's inventory lists, and those that it sent in a window."""
    listed = {sensor.channel for sensor in sources.sensors(station)}
    # The archive has the configuration's network codes, whatever the inventory says.
    channels = {replace(each, network=station.network_of(each.site)) for each in listed}
    if heard_in is not None:
        spans = sources.history(station).between(*heard_in).spans
        channels |= {channel_named(key.subject) for key in spans if key.rate_hz}
    return channels
