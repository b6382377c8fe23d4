"""The pages of threshold monitoring: the watched sites' traces with their events, and the map."""

import time
from collections.abc import Iterator
from itertools import islice
from typing import Any, NamedTuple

import numpy as np

from ndc.catalogue.outlines import EventFilter, EventOrder
from ndc.errors import Refusal
from ndc.monitoring.snapshot import Snapshot
from ndc.serving.codes import quoted
from ndc.serving.web import charts
from ndc.serving.web.addresses import (
    Options,
    TimeWindow,
    number,
    option,
    read_limits_ns,
    read_time_ns,
)
from ndc.serving.web.downloads import Download
from ndc.sources import Sources
from ndc.threshold.limits import NdcLimits
from ndc.threshold.site_checks import DELAY_S, complete_until_s
from seismology.earth.sphere import path_deg, ring_test
from seismology.events import KM_PER_DEG, Event, Place
from seismology.numerics import Floats
from seismology.settings import DEEPEST_KM
from seismology.threshold.maps import STEPS_DEG, MapGrid
from seismology.threshold.settings import WatchedSite
from seismology.threshold.summary import TraceSummary, gain_caution, rounded_up
from seismology.threshold.traces import LATEST_S
from station.errors import InputError
from station.ranges import RangeSet
from station.runtime.logs import some_names
from station.times import DAY_NS, HOUR_NS, MINUTE_NS, SECOND_NS, iso

_USUAL_NS, _LONGEST_NS = 6 * HOUR_NS, 7 * DAY_NS
_MOST_NEAR, _MOST_FAR = 12, 8
# Automatic locations are often this far off, whatever their ellipse.
_NEAR_KM = 100


class MarkedEvent(NamedTuple):
    """An event in a trace's time, and how far from the site it was placed."""

    event: Event
    distance_km: float
    is_near: bool

    @property
    def label(self) -> str:
        """A few words for the chart."""
        where = "here" if self.is_near else f"{self.distance_km / KM_PER_DEG:.0f}°"
        return f"{self.event.magnitude or 'event'} {where}"


def sites_view(
    sources: Sources, limits: NdcLimits, options: Options, snapshot: Snapshot
) -> dict[str, Any]:
    """Return what the page shows of all watched sites, or of the one that is chosen."""
    chosen = _site(sources, options) if "site" in options else None
    task = snapshot.status.threshold
    return {
        "sites": [chosen] if chosen else sources.settings.threshold.sites,
        "site_names": [each.name for each in sources.settings.threshold.sites],
        "window": _window(limits, options),
        "options": options,
        "states": snapshot.watched,
        "task": task,
    }


def _site(sources: Sources, options: Options) -> WatchedSite:
    name = options.get("site", "")
    for site in sources.settings.threshold.sites:
        if site.name.upper() == name.upper():
            return site
    raise Refusal(f"no site {quoted(name)} is watched", 404)


def _window(limits: NdcLimits, options: Options) -> TimeWindow:
    """Return the origin times that are asked for, in whole seconds. By default they end now.

    If there has been no trace for that long, they end with the newest that there is.
    """
    start_ns, end_ns = read_limits_ns(options)
    if start_ns is None and end_ns is None:
        end_ns = time.time_ns() // MINUTE_NS * MINUTE_NS
        with limits.store() as store:
            newest = store.newest_minute(before=end_ns // MINUTE_NS)
            if newest is not None and end_ns - newest * MINUTE_NS > _USUAL_NS:
                end_ns = (newest + 1) * MINUTE_NS
            oldest = store.oldest_minute(since=(end_ns - _USUAL_NS) // MINUTE_NS)
        if oldest is not None:
            start_ns = max(end_ns - _USUAL_NS, oldest * MINUTE_NS - LATEST_S * SECOND_NS)
    if end_ns is None:
        end_ns = (start_ns or 0) + _USUAL_NS
    start_ns = end_ns - _USUAL_NS if start_ns is None else start_ns
    if end_ns - start_ns > _LONGEST_NS:
        raise Refusal(f"a trace to look at lasts at most {_LONGEST_NS // DAY_NS} days")
    return TimeWindow(start_ns // SECOND_NS * SECOND_NS, -(-end_ns // SECOND_NS) * SECOND_NS)


def _without(options: Options) -> list[str]:
    return options.get("without", "").replace(",", " ").split()


def _require_among(without: list[str], names: list[str]) -> None:
    """Refuse a misspelt name, since the result would pass for that without the station."""
    for name in (each for each in without if each.upper() not in map(str.upper, names)):
        there = f"only {some_names(names, 40)}" if names else "nor does any other"
        raise Refusal(f"without: no station {quoted(name)} has readings then, {there}")


def _trace(
    limits: NdcLimits, site: WatchedSite, window: TimeWindow, step_s: int, options: Options
) -> TraceSummary:
    seconds = range(window.start_ns // SECOND_NS, window.end_ns // SECOND_NS)
    summary = limits.trace(site, seconds, step_s, _without(options))
    _require_among(_without(options), [*summary.stations])
    return summary


def trace_plot(sources: Sources, limits: NdcLimits, options: Options) -> dict[str, Any]:
    """Return a site's chart and its events, and with `stations` each station's part too."""
    site, window = _site(sources, options), _window(limits, options)
    step_s = -(-window.length_ns // SECOND_NS // charts.COLUMNS)
    summary = _trace(limits, site, window, step_s, options)
    complete_ns = complete_until_s(limits, site, time.time_ns() // SECOND_NS) * SECOND_NS
    awaited = RangeSet([window]) - RangeSet([(-(2**63), complete_ns)])
    parts = [*summary.stations.values()]
    shown = [summary.lowest, summary.highest_known, np.array([site.alarm_above or np.nan])]
    shown += [each.highest for each in parts if "stations" in options]

    def chart(low: Floats, high: Floats, whole: Floats, level: float | None = None) -> charts.Chart:
        starts_ns = summary.firsts_s[np.isnan(whole)].tolist()
        missing = RangeSet(
            (s * SECOND_NS, min((s + step_s) * SECOND_NS, window.end_ns)) for s in starts_ns
        )
        shades = {"missing": missing - awaited, "settling": awaited}
        return charts.range_chart(
            low, high, step_s * SECOND_NS, window, shades, np.concatenate(shown), level
        )

    events = _events(sources, site, window)
    return {
        "site": site,
        "window": window,
        "summary": summary,
        "chart": chart(summary.lowest, summary.highest_known, summary.highest, site.alarm_above),
        "events": events,
        "marks": charts.time_marks(
            ((e.event.origin.time_ns, e.label) for e in events or ()), window
        ),
        "cautions": [gain_caution(p.name, p.gain_doubt) for p in parts if round(p.gain_doubt, 2)],
        "without": _without(options),
        "stations": [
            (p, chart(p.highest, p.highest, p.highest)) for p in parts if "stations" in options
        ],
    }


def _events(sources: Sources, site: WatchedSite, window: TimeWindow) -> list[MarkedEvent] | None:
    """Return the largest events near a site and elsewhere, or None if they cannot be read."""
    near_km, largest = site.radius_km + _NEAR_KM, EventOrder("magnitude")
    is_near = ring_test(site.latitude, site.longitude, 0, near_km / KM_PER_DEG)
    try:
        with sources.bulletin() as bulletin:
            near = bulletin.events(EventFilter(*window, has_place=is_near), largest)
            found = [
                *islice(near, _MOST_NEAR),
                *islice(bulletin.events(EventFilter(*window), largest), _MOST_FAR),
            ]
    except (InputError, OSError):
        return None
    marked = []
    for event in sorted({each.id: each for each in found}.values(), key=lambda e: e.origin.time_ns):
        distance_deg, azimuth_deg = path_deg(event.origin, _place(site))
        distance_km = distance_deg * KM_PER_DEG
        may_be_here = distance_km <= near_km or event.origin.ellipse.holds(distance_km, azimuth_deg)
        marked.append(MarkedEvent(event, distance_km, may_be_here))
    return marked


def _place(site: WatchedSite) -> Place:
    return Place(site.name, site.latitude, site.longitude, 0)


def trace_csv(sources: Sources, options: Options) -> Download:
    """Return a site's limit for each second. One that is not known is left blank."""
    limits, site = NdcLimits(sources), _site(sources, options)
    summary = _trace(limits, site, window := _window(limits, options), 1, options)

    def lines() -> Iterator[str]:
        yield "time,magnitude,stations\n"
        for time_s, limit, count in zip(
            summary.firsts_s.tolist(), summary.highest, summary.station_counts, strict=True
        ):
            magnitude = "" if np.isnan(limit) else rounded_up(limit)
            yield f"{iso(time_s * SECOND_NS)[:19]}Z,{magnitude},{count}\n"

    name = f"threshold-{site.name}-{iso(window.start_ns)[:10]}.csv"
    return Download(name, "text/csv", iter(["".join(lines()).encode()]))


def _grid(options: Options) -> MapGrid:
    step_deg, depth_km = (
        number(options, "cell", *STEPS_DEG),
        number(options, "depth_km", 0, DEEPEST_KM),
    )
    try:
        return MapGrid.over(options.get("region"), step_deg, depth_km or 0)
    except InputError as error:
        raise Refusal(str(error)) from None


def map_view(options: Options) -> dict[str, Any]:
    """Return the map's options. Without a time, it is the latest whose P has reached everywhere."""
    _grid(options)
    latest_ns = (time.time_ns() - (LATEST_S + DELAY_S) * SECOND_NS) // MINUTE_NS * MINUTE_NS
    time_ns = option(options, "time", read_time_ns)
    return {
        "options": options,
        "time_ns": latest_ns if time_ns is None else time_ns,
        "is_early": time_ns is not None and time_ns > latest_ns + MINUTE_NS,
    }


def map_picture(sources: Sources, limits: NdcLimits, options: Options) -> bytes:
    """Draw the map that an address asks for."""
    from seismology.plots.threshold import map_png  # Only this needs Matplotlib.

    found = limits.map(_grid(options), (map_view(options)["time_ns"] + SECOND_NS // 2) // SECOND_NS)
    _require_among(_without(options), [each.name for each in found.stations])
    sites = list(map(_place, sources.settings.threshold.sites))
    return map_png(found, limits.choices(_without(options)), sites)
