"""Finding the archive's day files of a station's channels."""

from collections.abc import Iterable

from ndc.archive.reading import Holding, Wanted, find
from ndc.settings import NdcSettings, StationSettings
from station.channels import ChannelId


def station_holdings(
    settings: NdcSettings,
    station: StationSettings,
    channels: Iterable[ChannelId],
    span_ns: tuple[int, int],
) -> list[Holding]:
    """Find some channels' files. Their location code may differ from the inventory's."""
    codes = {(station.network_of(each.site), each.site, each.channel) for each in channels}
    networks, sites = ({each[part] for each in codes} for part in (0, 1))
    wanted = Wanted(networks.__contains__, sites.__contains__, lambda _: True, bool, *span_ns)
    return [
        each
        for each in find(settings.archive, [wanted])
        if (each.channel.network, each.channel.site, each.channel.channel) in codes
    ]
