"""The list of channels, and one channel's page with its three kinds of plot."""

import time
from collections.abc import Iterator
from itertools import groupby
from typing import Any

from ndc.archive.history.writer import channel_named, is_waveform
from ndc.archive.reading import Holding
from ndc.archive.record_file import opened
from ndc.errors import Refusal
from ndc.serving.codes import exactly, quoted
from ndc.serving.web import traces
from ndc.serving.web.addresses import Options, TimeWindow, choice, option, read_limits_ns
from ndc.serving.web.charts import time_marks
from ndc.serving.web.readings import draw_readings
from ndc.serving.web.spectrum import spectrum_view
from ndc.serving.web.station_channels import channels_of
from ndc.settings import StationSettings
from ndc.sources import Sources
from seismology.arrays.selection import sensors_for
from seismology.epochs import within
from station.channels import ChannelId
from station.errors import FormatError
from station.times import (
    DAY_NS,
    EARLIEST_NS,
    HOUR_NS,
    LATEST_NS,
    MILLISECOND_NS,
    MINUTE_NS,
    SECOND_NS,
)

_HEALTH_SPANS_NS = {"1d": DAY_NS, "1w": 7 * DAY_NS, "4w": 28 * DAY_NS, "13w": 91 * DAY_NS}
_USUAL_HEALTH_SPAN = "4w"
_USUAL_NS, _USUAL_SLOW_NS = 10 * MINUTE_NS, DAY_NS
_SHORTEST_NS, _LONGEST_NS = 100 * MILLISECOND_NS, 31 * DAY_NS
_ZOOM = 3


def channel_list(sources: Sources) -> dict[str, Any]:
    """Return the values for the template that lists each station's channels, site by site."""

    def by_site(station: StationSettings) -> dict[str, list[ChannelId]]:
        channels = sorted(_known_channels(sources, station), key=lambda each: (each.site, each))
        return {site: list(own) for site, own in groupby(channels, lambda each: each.site)}

    return {"stations": {name: by_site(each) for name, each in sources.stations.items()}}


def channel_view(sources: Sources, options: Options) -> dict[str, Any]:
    """Return the values for the template of a channel's page. Its plots are fetched apart."""
    channel = _channel(options)
    window, station = _window(sources, channel, options), _station(sources, channel)
    if station is None and not _holdings(sources, channel):
        raise Refusal(f"no station has a channel {channel}, and the archive has none of it", 404)
    option(options, "band", traces.read_band)
    known = _known_channels(sources, station) if station else set()
    return {
        "channel": channel,
        "station": station and station.name,
        "siblings": sorted({channel, *(each for each in known if each.site == channel.site)}),
        "window": window,
        "moves": dict(_moves(window)),
        "band": options.get("band"),
        "health": choice(options, "health", *_HEALTH_SPANS_NS),
        "health_spans": _HEALTH_SPANS_NS,
        "usual_health": _USUAL_HEALTH_SPAN,
    }


def waveform_plot(sources: Sources, options: Options) -> dict[str, Any]:
    """Return the values for the template of a channel's waveform."""
    channel, band = _channel(options), option(options, "band", traces.read_band)
    window = _window(sources, channel, options)
    runs, station = traces.read_runs(sources, channel, window, band), _station(sources, channel)
    listed = sources.sensors(station) if station else []
    # At both ends, since a gain that changes in the window is none to state.
    shown = within(runs, window)
    ends = (
        [shown[0].part(0, 1), shown[-1].part(len(shown[-1]) - 1, len(shown[-1]))] if shown else []
    )
    gains = {next((s.nm_per_count for s in sensors_for(listed, [end])), None) for end in ends}
    return {
        "trace": traces.draw_trace(channel, runs, window, band),
        "window": window,
        "band": band,
        "nm_per_count": gains.pop() if len(gains) == 1 else None,
    }


def spectrum_plot(sources: Sources, options: Options) -> dict[str, Any]:
    """Return the values for the template of a channel's spectrum."""
    channel = _channel(options)
    window, station = _window(sources, channel, options), _station(sources, channel)
    metadata = sources.metadata(station) if station else None
    return spectrum_view(traces.read_runs(sources, channel, window), window, metadata)


def health_plot(sources: Sources, options: Options) -> dict[str, Any]:
    """Return the values for the template of the readings of a channel's site, around a window."""
    channel = _channel(options)
    window = _window(sources, channel, options)
    span_ns = _HEALTH_SPANS_NS[choice(options, "health", *_HEALTH_SPANS_NS) or _USUAL_HEALTH_SPAN]
    # What a site reported after a channel's last sample may tell why that was the last.
    end_ns = min(window.end_ns + span_ns // 4, time.time_ns()) // MINUTE_NS * MINUTE_NS
    span = TimeWindow(end_ns - span_ns, end_ns)
    return {
        "readings": list(draw_readings(sources, channel, span)),
        "span": span,
        "closer": TimeWindow(end_ns - min(span_ns, _LONGEST_NS), end_ns),
        "marks": time_marks([(window.start_ns + window.length_ns // 2, "window")], span),
    }


def _channel(options: Options) -> ChannelId:
    try:
        return ChannelId.parse(options["id"])
    except FormatError:
        form = "write NET.STA.LOC.CHA, as in NO.SPA0..HHZ"
        raise Refusal(f"{quoted(options['id'])} is not a channel's id; {form}") from None


def _known_channels(sources: Sources, station: StationSettings) -> set[ChannelId]:
    return channels_of(sources, station) | set(
        map(channel_named, sources.history(station).latest())
    )


def _station(sources: Sources, channel: ChannelId) -> StationSettings | None:
    """Return the station that has a channel's site."""
    for station in sources.stations.values():
        if station.network_of(channel.site) == channel.network and any(
            each.site == channel.site for each in _known_channels(sources, station)
        ):
            return station
    return None


def _holdings(sources: Sources, channel: ChannelId) -> list[Holding]:
    return sources.find([exactly(channel, EARLIEST_NS, LATEST_NS)])


def _window(sources: Sources, channel: ChannelId, options: Options) -> TimeWindow:
    """Return the window that is asked for. By default it ends with the channel's newest sample."""
    start_ns, end_ns = read_limits_ns(options)
    usual_ns = _USUAL_NS if is_waveform(channel.channel) else _USUAL_SLOW_NS
    if end_ns is None:
        end_ns = _newest_ns(sources, channel) if start_ns is None else start_ns + usual_ns
    window = TimeWindow(end_ns - usual_ns if start_ns is None else start_ns, end_ns)
    if not _SHORTEST_NS <= window.length_ns <= _LONGEST_NS:
        limits = f"{_SHORTEST_NS / SECOND_NS} s to {_LONGEST_NS // DAY_NS} days"
        raise Refusal(f"a window to look at lasts from {limits}")
    return window


def _newest_ns(sources: Sources, channel: ChannelId) -> int:
    now_ns = time.time_ns()
    for holding in _holdings(sources, channel):
        for _, path in sorted(holding.files.items(), reverse=True):
            with opened(path, channel) as (_, _, ends_ns):
                # What a wrong clock has dated in the future is not the newest.
                if len(past_ns := ends_ns[ends_ns < now_ns + HOUR_NS]):
                    return int(past_ns.max())
    return now_ns // SECOND_NS * SECOND_NS


def _moves(window: TimeWindow) -> Iterator[tuple[str, TimeWindow]]:
    """Yield the windows that the page's buttons lead to."""
    length_ns, middle_ns = window.length_ns, window.start_ns + window.length_ns // 2
    for label, new_middle_ns, new_length_ns in [
        ("← Earlier", middle_ns - length_ns // 2, length_ns),
        ("Later →", middle_ns + length_ns // 2, length_ns),
        ("Zoom in", middle_ns, max(length_ns // _ZOOM, _SHORTEST_NS)),
        ("Zoom out", middle_ns, min(length_ns * _ZOOM, _LONGEST_NS)),
    ]:
        unit_ns = SECOND_NS if new_length_ns >= MINUTE_NS else MILLISECOND_NS
        start_ns = (new_middle_ns - new_length_ns // 2) // unit_ns * unit_ns
        yield label, TimeWindow(start_ns, start_ns + new_length_ns // unit_ns * unit_ns)
