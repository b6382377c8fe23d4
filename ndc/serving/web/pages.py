"""The pages, each a function from its address's options to HTML."""

from itertools import islice

from ndc.catalogue.outlines import EventFilter, EventOrder
from ndc.monitoring.snapshot import Snapshots
from ndc.serving.web import channel_view, search, threshold_view
from ndc.serving.web.addresses import Options, station_named
from ndc.serving.web.detection_view import detection_view
from ndc.serving.web.event_view import event_plot, event_view
from ndc.serving.web.month_view import month_view
from ndc.serving.web.rendering import PageRenderer
from ndc.serving.web.station_view import station_view
from ndc.settings import StationSettings
from ndc.sources import Sources
from station.errors import InputError

_NEWS = 5


class Pages:
    """Renders the NDC's web pages from its data and its snapshots."""

    def __init__(self, sources: Sources, snapshots: Snapshots) -> None:
        self._sources = sources
        self._snapshots = snapshots
        settings = sources.settings
        self.renderer = PageRenderer(
            settings.name, settings.services.web_prefix, [*sources.stations]
        )
        self._render = self.renderer.render

    def overview(self, _: Options) -> str:
        """Render the condition of all stations, with the newest detections and events."""
        try:
            with self._sources.bulletin() as bulletin:
                events = list(islice(bulletin.events(EventFilter(), EventOrder()), _NEWS))
        except (InputError, OSError):
            events = None  # The stations' state must still be seen.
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

    def threshold(self, options: Options) -> str:
        """Render the watched sites' state, with the places for their traces."""
        limits, snapshot = self._snapshots.limits, self._snapshots.recent()
        return self._render(
            "threshold", **threshold_view.sites_view(self._sources, limits, options, snapshot)
        )

    def threshold_plot(self, options: Options) -> str:
        """Render one watched site's trace."""
        view = threshold_view.trace_plot(self._sources, self._snapshots.limits, options)
        return self._render("plot_threshold", **view)

    def threshold_map(self, options: Options) -> str:
        """Render the page of the threshold map."""
        return self._render("threshold_map", **threshold_view.map_view(options))

    def threshold_picture(self, options: Options) -> bytes:
        """Draw the threshold map."""
        return threshold_view.map_picture(self._sources, self._snapshots.limits, options)

    def report(self, options: Options) -> str:
        """Render a month's report."""
        return self._render("month", **month_view(self._sources, options))

    def data(self, _: Options) -> str:
        """Render the guide to the data services."""
        return self._render("data", services=self._sources.settings.services)
