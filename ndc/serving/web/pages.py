"""The pages, each a function from its address's options to HTML. The templates escape all text."""

import time
from functools import partial
from http import HTTPStatus

from ndc.errors import Refusal
from ndc.health import HealthFinding, Level, duration
from ndc.monitoring.reports import forms
from ndc.monitoring.snapshot import Snapshots
from ndc.serving.web import channel_view, charts, drawings, search, terms
from ndc.serving.web.addresses import Options, address, exact_iso, station_named
from ndc.serving.web.detection_view import detection_view
from ndc.serving.web.event_view import event_plot, event_view
from ndc.serving.web.labels import place_labels
from ndc.serving.web.month_view import month_view
from ndc.serving.web.station_view import station_view
from ndc.settings import StationSettings
from ndc.sources import Sources
from station.formats.pages import page_templates
from station.times import iso

_NEWS = 5


def _clock(time_ns: int, decimals: int = 0) -> str:
    return iso(time_ns)[: 20 + decimals if decimals else 19].replace("T", " ")


def _number(value: float | None, decimals: int = 0) -> str:
    return "" if value is None else f"{value:z,.{decimals}f}"


class Pages:
    """Renders the NDC's web pages from its data and its snapshots."""

    def __init__(self, sources: Sources, snapshots: Snapshots) -> None:
        self._sources = sources
        self._snapshots = snapshots
        self._templates = page_templates("ndc.serving.web", "ndc.monitoring.reports")
        self._templates.filters |= {
            "clock": _clock,
            "number": _number,
            "duration": duration,
            "region": search.region_of,
            "iso": exact_iso,
        }
        self._templates.globals |= {
            "ndc": sources.settings.name, "Level": Level, "Finding": HealthFinding,
            "shown": forms.shown, "drawings": drawings,
            "root": (root := sources.settings.services.web_prefix), "url": partial(address, root),
            "charts": charts, "terms": terms, "place_labels": place_labels,
            "station_names": list(sources.stations),
        }  # fmt: skip

    def _render(self, page: str, **values: object) -> str:
        template = self._templates.get_template(f"{page}.html")
        return template.render(page=page, now_ns=time.time_ns(), **values)

    def error(self, refusal: Refusal) -> str:
        """Render the page that explains a refusal."""
        title = HTTPStatus(refusal.status).phrase
        return self._render("error", title=title, cause=str(refusal), status=refusal.status)

    def overview(self, _: Options) -> str:
        """Render the condition of all stations, with the newest detections and events."""
        with self._sources.event_store() as store:
            events = store.events(newest=_NEWS)[::-1]
        entries = self._sources.detections(newest=_NEWS)[::-1]
        snapshot = self._snapshots.recent()
        return self._render("overview", snapshot=snapshot, entries=entries, events=events)

    def _station(self, name: str) -> StationSettings:
        return station_named(self._sources, name)

    def station(self, options: Options) -> str:
        """Render one station's condition, availability, map and traces."""
        station, snapshot = self._station(options["name"]), self._snapshots.recent()
        return self._render("station", **station_view(self._sources, station, options, snapshot))

    def channels(self, options: Options) -> str:
        """Render the list of channels, or the page of the one whose `id` was typed in."""
        if "id" in options:
            return self.channel(options)
        return self._render("channels", **channel_view.channel_list(self._sources))

    def channel(self, options: Options) -> str:
        """Render a channel's page, with the places for its plots."""
        return self._render("channel", **channel_view.channel_view(self._sources, options))

    def waveform_plot(self, options: Options) -> str:
        """Render the waveform for a channel's page."""
        return self._render("plot_waveform", **channel_view.waveform_plot(self._sources, options))

    def spectrum_plot(self, options: Options) -> str:
        """Render the spectrum for a channel's page."""
        return self._render("plot_spectrum", **channel_view.spectrum_plot(self._sources, options))

    def health_plot(self, options: Options) -> str:
        """Render the site's readings for a channel's page."""
        return self._render("plot_health", **channel_view.health_plot(self._sources, options))

    def detections(self, options: Options) -> str:
        """Render a page of the detections that match a search."""
        return self._render("detections", **search.detection_list(self._sources, options))

    def detection(self, options: Options) -> str:
        """Render one detection, with the events that it belongs to."""
        return self._render("detection", **detection_view(self._sources, options))

    def events(self, options: Options) -> str:
        """Render a page of the events that match a search."""
        return self._render("events", **search.event_list(self._sources, options))

    def event(self, options: Options) -> str:
        """Render one event, with its arrivals and maps."""
        return self._render("event", **event_view(self._sources, options))

    def event_plot(self, options: Options) -> str:
        """Render the waveforms and picks for an event's page."""
        return self._render("plot_picks", **event_plot(self._sources, options))

    def report(self, options: Options) -> str:
        """Render a month's report."""
        return self._render("month", **month_view(self._sources, options))

    def data(self, _: Options) -> str:
        """Render the guide to the data services."""
        return self._render("data", services=self._sources.settings.services)
