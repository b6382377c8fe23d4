"""The pages, each a function from its address's options to HTML. The templates escape all text."""

import re
import time
from collections.abc import Mapping
from functools import cache, lru_cache
from http import HTTPStatus
from typing import Any

from obspy.geodetics import FlinnEngdahl

from ndc.archive.history.uptime import known_until_ns
from ndc.archive.history.writer import channel_named
from ndc.catalogue.detections import CatalogueEntry
from ndc.errors import Refusal
from ndc.monitoring.condition import HealthFinding, Level, duration
from ndc.monitoring.reports import figures, forms
from ndc.monitoring.snapshot import Snapshots
from ndc.serving.codes import exactly, quoted
from ndc.serving.web import drawings
from ndc.serving.web.station_view import SPANS_NS, station_view
from ndc.settings import StationSettings
from ndc.sources import Sources
from seismology.beams.recipe import read_recipe
from station.errors import InputError
from station.formats.pages import page_templates
from station.times import EARLIEST_NS, LATEST_NS, SECOND_NS, iso

Options = Mapping[str, str]

_ROWS = 50
_NEWS = 5
_PLOT_SETTLES_NS = 30 * SECOND_NS
_regions = cache(FlinnEngdahl)


def _clock(time_ns: int, decimals: int = 0) -> str:
    return iso(time_ns)[: 20 + decimals if decimals else 19].replace("T", " ")


def _number(value: float | None, decimals: int = 0) -> str:
    return "" if value is None else f"{value:z,.{decimals}f}"


def _region(origin: Any) -> str:
    return str(_regions().get_region(origin.longitude_deg, origin.latitude_deg)).title()


class Pages:
    """Renders the NDC's web pages from its data and its snapshots."""

    def __init__(self, sources: Sources, snapshots: Snapshots) -> None:
        self._sources = sources
        self._snapshots = snapshots
        self._png = lru_cache(maxsize=32)(self._draw)
        self._templates = page_templates("ndc.serving.web", "ndc.monitoring.reports")
        self._templates.filters |= {
            "clock": _clock,
            "number": _number,
            "duration": duration,
            "region": _region,
        }
        self._templates.globals |= {
            "ndc": sources.settings.name, "Level": Level, "Finding": HealthFinding,
            "shown": forms.shown, "drawings": drawings,
            "root": sources.settings.services.web_prefix,
        }  # fmt: skip

    def _render(self, page: str, **values: object) -> str:
        template = self._templates.get_template(f"{page}.html")
        return template.render(page=page, now_ns=time.time_ns(), **values)

    def error(self, refusal: Refusal) -> str:
        """Render the page that explains a refusal."""
        return self._render("error", title=HTTPStatus(refusal.status).phrase, cause=str(refusal))

    def overview(self, _: Options) -> str:
        """Render the condition of all stations, with the newest detections and events."""
        with self._sources.event_store() as store:
            events = store.events(newest=_NEWS)[::-1]
        entries = self._sources.detections(newest=_NEWS)[::-1]
        snapshot = self._snapshots.recent()
        return self._render("overview", snapshot=snapshot, entries=entries, events=events)

    def _station(self, name: str) -> StationSettings:
        if name not in self._sources.stations:
            raise Refusal(f"there is no station {quoted(name)}", 404)
        return self._sources.stations[name]

    def station(self, options: Options) -> str:
        """Render one station's condition, availability, map and traces."""
        station, snapshot = self._station(options["name"]), self._snapshots.recent()
        return self._render(
            "station",
            condition=next(each for each in snapshot.conditions if each.name == station.name),
            spans=SPANS_NS,
            **station_view(self._sources, station, options, snapshot.time_ns),
        )

    def detections(self, options: Options) -> str:
        """Render a page of detections, newest first, of one station or of all."""
        name = self._station(options["station"]).name if "station" in options else None
        entries = self._sources.detections(name, end_ns=_before_ns(options), newest=_ROWS)[::-1]
        return self._render("detections", entries=entries, name=name, is_full=len(entries) == _ROWS)

    def _entry(self, options: Options) -> CatalogueEntry:
        name, time_ns = self._station(options["name"]).name, _time_ns(options["time"])
        for entry in self._sources.detections(name, time_ns, time_ns + 1):
            return entry
        raise Refusal(f"{name} has no detection at {iso(time_ns)}", 404)

    def detection(self, options: Options) -> str:
        """Render one detection, with the events that it belongs to."""
        entry = self._entry(options)
        time_ns = entry.detection.time_ns
        with self._sources.event_store() as store:
            nearby = store.touching(time_ns, time_ns + 1)
        key = entry.station, time_ns
        events = [e for e in nearby if any(arrival.onset.key == key for arrival in e.arrivals)]
        return self._render("detection", entry=entry, events=events, is_whole=self._is_whole(entry))

    def _is_whole(self, entry: CatalogueEntry) -> bool:
        """Tell whether all the data of a detection's plot has had time to arrive."""
        history = self._sources.history(self._sources.stations[entry.station])
        until_ns = known_until_ns(history, time.time_ns())
        return until_ns > entry.detection.time_ns + _PLOT_SETTLES_NS

    def plot(self, options: Options) -> bytes:
        """Return a detection's plot as PNG. It is cached once all its data has come."""
        entry = self._entry(options)
        return (self._png if self._is_whole(entry) else self._draw)(entry)

    def _draw(self, entry: CatalogueEntry) -> bytes:
        from seismology.plots import evidence  # Matplotlib is loaded when first needed.
        from seismology.waveforms.timing import on_round_rates

        station, time_ns = self._station(entry.station), entry.detection.time_ns
        if (metadata := self._sources.metadata(station)) is None:
            raise Refusal("no plot can be made: the station has no inventory", 404)
        span_ns = time_ns - evidence.BEFORE_NS, time_ns + evidence.AFTER_NS
        codes = {(each.channel.site, each.channel.channel) for each in metadata.sensors}
        spans = self._sources.history(station).between(*span_ns).spans
        heard = {channel_named(key.subject) for key in spans if key.rate_hz}
        wanted = [exactly(each, *span_ns) for each in heard if (each.site, each.channel) in codes]
        stored = [run for holding in self._sources.find(wanted) for run in holding.runs()]
        blocks = on_round_rates(stored, *span_ns)
        recipe = None if station.recipe is None else read_recipe(station.recipe)
        try:
            return evidence.detection_png(
                blocks, metadata.sensors, entry.detection, recipe, metadata.responses.of
            )
        except InputError as error:
            raise Refusal(f"no plot can be made: {error}", 404) from None

    def events(self, options: Options) -> str:
        """Render a page of events, newest first."""
        with self._sources.event_store() as store:
            events = store.events(end_ns=_before_ns(options), newest=_ROWS)[::-1]
        return self._render("events", events=events, is_full=len(events) == _ROWS)

    def event(self, options: Options) -> str:
        """Render one event, with its arrivals and maps."""
        with self._sources.event_store() as store:
            if (event := store.event(options["id"])) is None:
                cause = f"there is no event {quoted(options['id'])}; it may have been withdrawn"
                raise Refusal(cause, 404)
        origin, stations = event.origin, {each.onset.station for each in event.arrivals}
        centre = origin.latitude_deg, origin.longitude_deg
        reach_km = max(0.5, origin.ellipse.major_km)
        places = [(each.latitude_deg, each.longitude_deg) for each in stations]
        maps = drawings.Map(*centre).fit(places, reach_km), drawings.Map(*centre).fit([], reach_km)
        onsets = (arrival.onset.key for arrival in event.arrivals)
        detected = {key for key in onsets if self._sources.detections(*key, key[1] + 1)}
        return self._render(
            "event", event=event, maps=maps, places=sorted(stations, key=str), detected=detected
        )

    def report(self, options: Options) -> str:
        """Render a month's report, by default for the month of the newest data."""
        sources, now_ns = self._sources, time.time_ns()
        month = options.get("month") or figures.newest_month(sources, now_ns)
        names = [options["station"]] if "station" in options else sources.stations
        try:
            start_ns, end_ns = figures.month_ns(month)
            figures.check_period(start_ns, now_ns)
        except InputError as error:
            raise Refusal(str(error)) from None
        report = figures.report(sources, list(map(self._station, names)), start_ns, end_ns, now_ns)
        return self._render(
            "month",
            title=forms.title(report),
            tables=forms.tables(report),
            earlier=iso(start_ns - 1)[:7],
            later=iso(end_ns)[:7] if end_ns < now_ns else None,
            name=options.get("station"),
        )

    def data(self, _: Options) -> str:
        """Render the guide to the data services."""
        return self._render("data", seedlink=self._sources.settings.services.seedlink)


def _time_ns(text: str) -> int:
    if not (re.fullmatch(r"-?[0-9]{1,19}", text) and EARLIEST_NS < int(text) < LATEST_NS):
        raise Refusal(f"{quoted(text)} is not a time in nanoseconds since 1970")
    return int(text)


def _before_ns(options: Options) -> int | None:
    return _time_ns(options["before"]) if "before" in options else None
