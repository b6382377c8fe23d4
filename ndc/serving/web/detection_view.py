"""One detection: what its page shows, and its plot."""

import time
from functools import lru_cache
from typing import Any

from ndc.archive.history.uptime import known_until_ns
from ndc.catalogue.detections import CatalogueEntry
from ndc.errors import Refusal
from ndc.serving.codes import exactly
from ndc.serving.web.addresses import (
    Options,
    TimeWindow,
    choice,
    exact_iso,
    released_time_ns,
    station_named,
)
from ndc.serving.web.station_channels import channels_of
from ndc.sources import Sources
from seismology.beams.recipe import read_recipe
from station.errors import InputError
from station.times import MINUTE_NS, SECOND_NS

_PLOT_SETTLES_NS = 30 * SECOND_NS
_DOWNLOAD_BEFORE_NS, _DOWNLOAD_AFTER_NS = MINUTE_NS, 2 * MINUTE_NS


def find_detection(sources: Sources, options: Options) -> CatalogueEntry:
    """Return the detection that an address names. Its time may be cut short, down to the second."""
    name, time_ns = options["name"], released_time_ns(options["time"])
    # An array's detections are more than a second apart, so there is at most one.
    entry = sources.first_detection(name, time_ns, time_ns + SECOND_NS)
    if entry is None:
        name = station_named(sources, name).name
        entry = sources.first_detection(name, time_ns, time_ns + SECOND_NS)
    if entry and entry.station in sources.stations:
        return entry
    raise Refusal(f"{name} has no detection at {exact_iso(time_ns)}", 404)


def detection_window(entry: CatalogueEntry) -> TimeWindow:
    """Return the window of a detection's waveforms, for a download."""
    second_ns = entry.detection.time_ns // SECOND_NS * SECOND_NS
    return TimeWindow(second_ns - _DOWNLOAD_BEFORE_NS, second_ns + _DOWNLOAD_AFTER_NS)


def detection_view(sources: Sources, options: Options) -> dict[str, Any]:
    """Return the values for the template of a detection, with the events that it belongs to."""
    entry = find_detection(sources, options)
    key = entry.name, entry.detection.time_ns
    with sources.bulletin() as bulletin:
        nearby = bulletin.touching(key[1], key[1] + 1)
    return {
        "entry": entry,
        "events": [e for e in nearby if any(arrival.onset.key == key for arrival in e.arrivals)],
        "window": detection_window(entry),
        "is_whole": _is_whole(sources, entry),
    }


def _is_whole(sources: Sources, entry: CatalogueEntry) -> bool:
    """Tell whether all the data of a detection's plot has had time to arrive."""
    until_ns = known_until_ns(sources.history(sources.stations[entry.station]), time.time_ns())
    return until_ns > entry.detection.time_ns + _PLOT_SETTLES_NS


class DetectionPlots:
    """Draws the plots of detections, and keeps the latest of those whose data has all come."""

    def __init__(self, sources: Sources) -> None:
        self._sources = sources
        self._cached = lru_cache(maxsize=32)(self._draw)

    def png(self, options: Options) -> bytes:
        """Return the plot of the detection that an address names."""
        entry = find_detection(self._sources, options)
        is_narrow = choice(options, "layout", "wide", "narrow") == "narrow"
        return (self._cached if _is_whole(self._sources, entry) else self._draw)(entry, is_narrow)

    def _draw(self, entry: CatalogueEntry, is_narrow: bool) -> bytes:
        from seismology.plots import evidence  # Matplotlib is loaded when first needed.
        from seismology.waveforms.timing import on_round_rates

        sources, time_ns = self._sources, entry.detection.time_ns
        station = station_named(sources, entry.station)
        if (metadata := sources.metadata(station)) is None:
            raise Refusal("no plot can be made: the station has no inventory", 404)
        window = TimeWindow(time_ns - evidence.BEFORE_NS, time_ns + evidence.AFTER_NS)
        sensors = [s for s in metadata.sensors if s.channel.site in entry.sites or not entry.sites]
        codes = {(each.channel.site, each.channel.channel) for each in sensors}
        channels = channels_of(sources, station, window)
        wanted = [exactly(each, *window) for each in channels if (each.site, each.channel) in codes]
        if not (stored := [run for holding in sources.find(wanted) for run in holding.runs()]):
            raise Refusal("no plot can be made: the archive has no data for this time", 404)
        recipe = None if station.recipe is None else read_recipe(station.recipe)
        try:
            return evidence.detection_png(
                on_round_rates(stored, *window),
                sensors,
                entry.detection,
                recipe,
                metadata.responses.of,
                entry.name,
                is_narrow,
                is_one_array=bool(entry.sites),
            )
        except InputError as error:
            raise Refusal(f"no plot can be made: {error}", 404) from None
