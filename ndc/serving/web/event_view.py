"""One event: what its page shows, and its waveforms with the picks."""

import time
from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import groupby
from typing import Any

from ndc.archive.history.writer import is_waveform
from ndc.catalogue.bulletin import BulletinKind
from ndc.errors import Refusal
from ndc.serving.codes import quoted
from ndc.serving.web import traces
from ndc.serving.web.addresses import Options, TimeWindow, choice, option
from ndc.serving.web.charts import TimeMark, time_marks
from ndc.serving.web.event_maps import event_maps
from ndc.serving.web.station_channels import channels_of
from ndc.settings import StationSettings
from ndc.sources import Sources
from seismology.earth.sphere import Points
from seismology.event_text import magnitude_notes
from seismology.events import KM_PER_DEG, Arrival, Event, Place
from seismology.waveforms.passband import Passband, usual_band
from station.channels import ChannelId
from station.metadata.geometry import place_of
from station.times import HOUR_NS, MINUTE_NS, SECOND_NS

_MOST_STATIONS = 12
_SHOWN_BEFORE_NS, _SHOWN_AFTER_NS = 15 * SECOND_NS, 45 * SECOND_NS
_DOWNLOAD_BEFORE_NS, _DOWNLOAD_AFTER_NS = MINUTE_NS, 2 * MINUTE_NS
_MOST_SITES_TRIED = 5
_ARCHIVED_AFTER_NS = 2 * MINUTE_NS
_LONGEST_NS = 2 * HOUR_NS


def find_event(sources: Sources, options: Options) -> Event:
    """Return the event that an address names, even a rejected one, or its automatic solution."""
    name, asked = options["id"], choice(options, "kind", BulletinKind.AUTOMATIC)
    kinds = [BulletinKind.AUTOMATIC] if asked else [BulletinKind.BOTH, BulletinKind.REJECTED]
    with sources.bulletin() as bulletin:
        if event := next(filter(None, (bulletin.event(name, kind) for kind in kinds)), None):
            return event
        latest = None if asked else bulletin.reviews.latest(name)
    if latest and latest.merged_into:
        raise Refusal(f"{latest.author} has merged this event into {latest.merged_into}", 404)
    raise Refusal(f"there is no event {quoted(name)}; it may have been withdrawn", 404)


def event_window(event: Event) -> TimeWindow:
    """Return the window of an event's waveforms, which holds all that was measured on them."""
    times_ns = [event.origin.time_ns, *(each.onset.time_ns for each in event.arrivals)]
    read_until_ns = (each.reading.end_ns for size in event.magnitudes for each in size.stations)
    end_ns = max([max(times_ns) + _DOWNLOAD_AFTER_NS, *read_until_ns])
    return _in_whole_seconds(min(times_ns) - _DOWNLOAD_BEFORE_NS, end_ns)


def _in_whole_seconds(start_ns: int, end_ns: int) -> TimeWindow:
    return TimeWindow(start_ns // SECOND_NS * SECOND_NS, -(-end_ns // SECOND_NS) * SECOND_NS)


def event_view(sources: Sources, options: Options) -> dict[str, Any]:
    """Return the values for the template of an event. Its waveforms are fetched apart."""
    event = find_event(sources, options)
    option(options, "band", traces.read_band)
    onsets, window = [arrival.onset for arrival in event.arrivals], event_window(event)
    found = sources.detections(None, window.start_ns, window.end_ns)
    with sources.bulletin() as bulletin:
        latest = bulletin.reviews.latest(event.id)
        new_data = bulletin.new_data(latest)
    return {
        "event": event,
        "kind": options.get("kind"),
        "decision": latest if latest and latest.is_decided else None,
        "new_data": new_data,
        "maps": event_maps(event.origin, frozenset(each.station for each in onsets)),
        "detected": {(each.name, each.detection.time_ns) for each in found},
        "magnitude_notes": magnitude_notes(event),
        "window": window,
        "band": options.get("band"),
        "is_whole": time.time_ns() > window.end_ns + _ARCHIVED_AFTER_NS,
    }


@dataclass
class StationPicks:
    """A station's picks, on the components of one instrument near its centre."""

    name: str
    distance_deg: float
    window: TimeWindow
    marks: list[TimeMark]
    band: Passband | None = None
    off_centre_km: float | None = None
    drawn: list[traces.DrawnTrace] = field(default_factory=list)
    cause: str = "for this time the archive has no waveforms near its centre, or only flat ones"
    """Why nothing is drawn, if nothing is."""


def event_plot(sources: Sources, options: Options) -> dict[str, Any]:
    """Return the values for the template of an event's waveforms, nearest station first."""
    arrivals: dict[str, list[Arrival]] = {}
    for arrival in sorted(find_event(sources, options).arrivals, key=lambda a: a.distance_deg):
        arrivals.setdefault(arrival.onset.station.name, []).append(arrival)
    shown = list(arrivals.values())[:_MOST_STATIONS]
    return {
        "stations": [_picks(sources, each, options) for each in shown],
        "left_out": list(arrivals)[_MOST_STATIONS:],
        "band_option": traces.band_option,
    }


def _picks(sources: Sources, arrivals: Sequence[Arrival], options: Options) -> StationPicks:
    place, times_ns = arrivals[0].onset.station, [each.onset.time_ns for each in arrivals]
    more_ns = (max(times_ns) - min(times_ns)) // 10
    start_ns = min(times_ns) - _SHOWN_BEFORE_NS - more_ns
    end_ns = min(max(times_ns) + _SHOWN_AFTER_NS + more_ns, start_ns + _LONGEST_NS)
    window = _in_whole_seconds(start_ns, end_ns)
    marks = time_marks(((each.onset.time_ns, each.phase) for each in arrivals), window)
    picks = StationPicks(place.name, arrivals[0].distance_deg, window, marks)
    if not (station := sources.station_of(arrivals[0].onset)):
        picks.cause = "it is not a station of this NDC"
        return picks
    usual = usual_band(picks.distance_deg)
    band = option(options, "band", traces.read_band) if "band" in options else usual
    best_missing_ns = window.length_ns
    for off_centre_km, channels in _instruments(sources, station, place, window)[
        :_MOST_SITES_TRIED
    ]:
        runs = [traces.read_runs(sources, each, window, band) for each in channels]
        missing_ns = traces.gaps_in(runs[0], window).size
        # A dead site is as little use as a missing one.
        if missing_ns >= best_missing_ns or not any(r.samples.std() for r in runs[0]):
            continue
        best_missing_ns, picks.off_centre_km, picks.band = missing_ns, off_centre_km, band
        if "band" not in options and min(r.rate_hz for r in runs[0]) <= 2 * (usual.high_hz or 0):
            picks.band = None
        try:
            pairs = zip(channels, runs, strict=True)
            picks.drawn = [traces.draw_trace(c, own, window, picks.band) for c, own in pairs]
        except Refusal as refusal:
            picks.drawn, picks.cause = [], str(refusal)
        if not missing_ns:
            break
    return picks


def _instruments(
    sources: Sources, station: StationSettings, centre: Place, window: TimeWindow
) -> list[tuple[float | None, list[ChannelId]]]:
    """Return each instrument's distance from a station's centre and its channels, vertical first.

    The nearest come first, and of those at one site the one with the highest rate.
    """
    sensors, found = sources.sensors(station), []
    heard = sources.history(station).between(*window).spans
    channels = channels_of(sources, station, window)
    names = {key.subject for key in heard if key.rate_hz}
    # Without any history, as in an archive that was copied in, the listed channels are tried.
    channels = {each for each in channels if str(each) in names} or channels
    seismic = sorted(each for each in channels if is_waveform(each.channel))
    for _, group in groupby(seismic, lambda each: str(each)[:-1]):
        members = sorted(group, key=lambda each: (each.channel[-1] not in "Zz", each))
        sensor = place_of(members[0], window.start_ns, sensors)
        distance_km = None
        if sensor is not None:
            site = Points.at(sensor.latitude_deg, sensor.longitude_deg)
            distance_km = round(float(Points.of_one(centre).towards(site)[0]) * KM_PER_DEG, 1)
        rank = distance_km is None, distance_km, -sensor.rate_hz if sensor else 0, -len(members)
        found.append((rank, distance_km, members[:3]))
    return [(km, members) for _, km, members in sorted(found, key=lambda each: each[0])]
