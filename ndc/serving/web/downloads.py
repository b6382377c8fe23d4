"""The files that the pages offer: waveforms, an event's bulletin and the report's tables."""

import io
import re
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from itertools import chain
from typing import NamedTuple
from zipfile import ZIP_DEFLATED, ZipFile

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
from seismology.bulletins import to_css, to_csv, to_ims_message, to_nordic, to_quakeml
from seismology.events import Event
from station.runtime.logs import unheard
from station.times import iso

_MOST_PATTERNS = 50
_BULLETIN_FORMS: dict[str, tuple[Callable[[Sequence[Event], str], str | dict[str, str]], str]] = {
    "xml": (to_quakeml, "application/xml"),
    "ims": (to_ims_message, "text/plain"),
    "nordic": (to_nordic, "text/plain"),
    "css.zip": (to_css, "application/zip"),
    "csv": (lambda events, _: to_csv(events), "text/csv"),
}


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


def event_bulletin(sources: Sources, options: Options) -> Download:
    """Return an event as a bulletin, with all its picks and magnitudes."""
    event = find_event(sources, options)
    return bulletin_download([event], sources.settings.name, event.id, options["form"])


def bulletin_download(events: Sequence[Event], author: str, name: str, suffix: str) -> Download:
    """Return some events in the format that a file's suffix stands for."""
    if suffix not in _BULLETIN_FORMS:
        raise Refusal(f"a bulletin's file ends in one of {', '.join(_BULLETIN_FORMS)}", 404)
    write, content_type = _BULLETIN_FORMS[suffix]
    with unheard():
        if isinstance(written := write(events, author), str):
            return Download(f"{name}.{suffix}", content_type, iter([written.encode()]))
    with ZipFile(packed := io.BytesIO(), "w", ZIP_DEFLATED) as archive:
        for table, text in written.items():
            archive.writestr(f"{name}.{table}", text)
    return Download(f"{name}.{suffix}", content_type, iter([packed.getvalue()]))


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
