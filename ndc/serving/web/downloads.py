"""The files that the pages offer: waveforms, an event's bulletin and the report's tables."""

import re
import time
from collections.abc import Iterable, Iterator
from itertools import chain
from typing import NamedTuple

from ndc.archive.history.writer import is_waveform
from ndc.archive.reading import Wanted
from ndc.errors import Refusal
from ndc.monitoring.reports import forms
from ndc.serving.codes import ANY, exactly, matcher, quoted
from ndc.serving.web import addresses
from ndc.serving.web.addresses import Options, TimeWindow, exact_iso, station_named
from ndc.serving.web.detection_view import detection_window, find_detection
from ndc.serving.web.event_view import event_window, find_event
from ndc.serving.web.month_view import month_view
from ndc.serving.web.station_channels import channels_of
from ndc.sources import Sources
from seismology.bulletins import to_ims_message, to_quakeml
from station.times import iso

_MOST_PATTERNS = 50


class Download(NamedTuple):
    """A file for the browser to save."""

    name: str
    content_type: str
    chunks: Iterator[bytes]

    @property
    def disposition(self) -> str:
        """The value of `Content-Disposition`, with a name that is safe in a header and on disk."""
        name = re.sub(r"[^\w.-]", "_", self.name, flags=re.ASCII)[-120:].lstrip(".-")
        return f'attachment; filename="{name}"'


def report_csv(sources: Sources, options: Options) -> Download:
    """Return one table of a month's report, by default its summary."""
    view = month_view(sources, options)
    tables = {each.name: each for each in view["tables"]}
    table = addresses.choice(options, "table", *tables) or "summary"
    name = f"{view['name'] or sources.settings.name}-{view['month']}-{table}.csv"
    return Download(name, "text/csv", iter([forms.as_csv(tables[table]).encode()]))


def event_quakeml(sources: Sources, options: Options) -> Download:
    """Return an event as QuakeML, with all its picks and magnitudes."""
    event = find_event(sources, options)
    text = to_quakeml([event], sources.settings.name)
    return Download(f"{event.id}.xml", "application/xml", iter([text.encode()]))


def event_ims(sources: Sources, options: Options) -> Download:
    """Return an event as an IMS1.0 bulletin."""
    event = find_event(sources, options)
    text = to_ims_message([event], sources.settings.name)
    return Download(f"{event.id}.ims", "text/plain", iter([text.encode()]))


def event_waveforms(sources: Sources, options: Options) -> Download:
    """Return the waveforms of every station that has an arrival in an event."""
    event = find_event(sources, options)
    names = {own.name for each in event.arrivals if (own := sources.station_of(each.onset))}
    window = event_window(event)
    return _miniseed(sources, event.id, _waveforms_of(sources, names, window), window)


def detection_waveforms(sources: Sources, options: Options) -> Download:
    """Return the waveforms of a detection's station."""
    entry = find_detection(sources, options)
    window, name = detection_window(entry), f"{entry.station}-{_stamp(entry.detection.time_ns)}"
    return _miniseed(sources, name, _waveforms_of(sources, [entry.station], window), window)


def window_waveforms(sources: Sources, options: Options) -> Download:
    """Return a window of the channels that match `channels`, `station`, or both."""
    if unknown := options.keys() - {"station", "channels", "start", "end"}:
        raise Refusal(f"{quoted(min(unknown))} is not one of station, channels, start and end")
    start_ns, end_ns = addresses.read_limits_ns(options)
    if start_ns is None or end_ns is None:
        raise Refusal(f"{'start' if start_ns is None else 'end'} is missing")
    window = TimeWindow(start_ns, end_ns)
    wanted = addresses.option(options, "channels", lambda text: _patterns(text, window))
    wanted = wanted or [Wanted(ANY, ANY, ANY, ANY, *window)]
    if "station" in options:
        own = channels_of(sources, station_named(sources, options["station"]), window)
        wanted = [exactly(each, *window) for each in own if any(w.has(each) for w in wanted)]
    subject = options.get("station") or options.get("channels", "").replace("*", "x")
    name = f"{subject or sources.settings.name}-{_stamp(start_ns)}"
    return _miniseed(sources, name, wanted, window)


def _patterns(text: str, window: TimeWindow) -> list[Wanted]:
    patterns, wanted = text.replace(",", " ").split(), []
    if not 1 <= len(patterns) <= _MOST_PATTERNS:
        raise Refusal(f"give from 1 to {_MOST_PATTERNS} patterns")
    for pattern in patterns:
        if pattern.count(".") != 3:
            raise Refusal(f"{quoted(pattern)} is not NET.STA.LOC.CHA; write it as in NO.SP*.*.HHZ")
        network, site, location, code = map(matcher, pattern.split("."))
        wanted.append(Wanted(network, site, location, code, *window))
    return wanted


def _waveforms_of(sources: Sources, names: Iterable[str], window: TimeWindow) -> list[Wanted]:
    channels = (c for name in names for c in channels_of(sources, sources.stations[name], window))
    return [exactly(each, *window) for each in channels if is_waveform(each.channel)]


def _stamp(time_ns: int) -> str:
    return re.sub("[-:]", "", iso(time_ns)[:19]) + "Z"


def _miniseed(sources: Sources, name: str, wanted: list[Wanted], window: TimeWindow) -> Download:
    holdings = sources.find(wanted)
    sources.check_size(sum(each.estimated_bytes(time.time_ns()) for each in holdings))
    chunks = (records.rows.tobytes() for each in holdings for records in each.records())
    if (first := next(chunks, None)) is None:
        times = f"from {exact_iso(window.start_ns)} to {exact_iso(window.end_ns)}"
        raise Refusal(f"the archive has no samples of these channels {times}", 404)
    return Download(f"{name}.mseed", "application/vnd.fdsn.mseed", chain([first], chunks))
