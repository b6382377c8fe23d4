"""fdsnws-station: the stations' StationXML, as one document."""

import io
from collections.abc import Iterator
from copy import copy
from typing import Any

import obspy
from obspy.core.inventory.util import DataAvailability

from ndc.archive.reading import Wanted
from ndc.errors import Refusal
from ndc.serving.codes import ANY
from ndc.serving.coverage import held_spans
from ndc.serving.fdsn import query as q
from ndc.sources import Sources
from station.ranges import RangeSet
from station.times import EARLIEST_NS, LATEST_NS, iso

_HEADINGS = {
    "network": "#Network|Description|StartTime|EndTime|TotalStations\n",
    "station": "#Network|Station|Latitude|Longitude|Elevation|SiteName|StartTime|EndTime\n",
    "channel": "#Network|Station|Location|Channel|Latitude|Longitude|Elevation|Depth|Azimuth|Dip|"
    "SensorDescription|Scale|ScaleFreq|ScaleUnits|SampleRate|StartTime|EndTime\n",
}


def _answer(sources: Sources, query: q.Query) -> q.Answer:
    level = query["level"]
    if query["format"] == "text" and level == "response":
        raise Refusal("format=text has no level=response; ask for level=channel, or for XML")
    networks = _Selection(sources, query).networks()
    if query["format"] == "text":
        return q.Answer(q.TEXT, q.table(_HEADINGS[level], _rows(networks, level)))
    document, source = io.BytesIO(), sources.settings.name
    inventory = obspy.Inventory(networks, source, module="arraystation", module_uri=None)
    inventory.write(document, "STATIONXML", level="response" if level == "channel" else level)
    return q.Answer(q.XML, iter([document.getvalue()] if networks else []))


def _epoch_ns(node: Any) -> tuple[int, int]:
    start, end = node.start_date, node.end_date
    return EARLIEST_NS if start is None else start.ns, LATEST_NS if end is None else end.ns


def _dated_copy(node: Any) -> Any:
    """Copy a node, and give it a start in 1900 if it has none. Many clients fail without one."""
    dated = copy(node)
    dated.start_date = obspy.UTCDateTime(ns=_epoch_ns(node)[0])
    return dated


class _Selection:
    """Copies of the nodes that a query asks for. The shared documents stay whole."""

    def __init__(self, sources: Sources, query: q.Query) -> None:
        self._sources = sources
        self._query = query
        self._held: dict[str, RangeSet] = {}
        if query["matchtimeseries"] or query["includeavailability"]:
            codes = {
                (sensor.channel.site, sensor.channel.channel)
                for station in sources.stations.values()
                for sensor in sources.sensors(station)
            }
            found = sources.find(query.wanted)
            described = [h for h in found if (h.channel.site, h.channel.channel) in codes]
            for series, spans in held_spans(sources, described).items():
                name = str(series.channel)
                self._held[name] = spans | self._held.get(name, RangeSet())

    def networks(self) -> list[Any]:
        merged: dict[tuple[str, int], Any] = {}
        since_ns = self._query["updatedafter"]
        stations = {
            (each.inventory, each.network): each for each in self._sources.stations.values()
        }
        for file in filter(None, map(self._sources.inventory, stations.values())):
            for network in file.value.document if (since_ns or 0) <= file.changed_ns else ():
                key = network.code, _epoch_ns(network)[0]
                if key not in merged:
                    merged[key] = _dated_copy(network)
                    merged[key].stations, merged[key].total_number_of_stations = [], 0
                merged[key].total_number_of_stations += len(network.stations)
                wanted = [each for each in self._query.wanted if each.network(network.code)]
                sites = (self._site(network, site, wanted) for site in network)
                merged[key].stations += [site for site in sites if site is not None]
        chosen = [each for _, each in sorted(merged.items()) if each.stations]
        for network in chosen:
            network.selected_number_of_stations = len(network.stations)
        return [each for each in chosen if self._is_dated(each, "network")]

    def _site(self, network: Any, site: Any, wanted: list[Wanted]) -> Any:
        wanted = [each for each in _during(site, wanted) if each.site(site.code)]
        if not (wanted and self._is_dated(site, "station")):
            return None
        if not self._query.has_place(site.latitude, site.longitude):
            return None
        chosen = _dated_copy(site)
        channels = (self._channel(f"{network.code}.{site.code}", each, wanted) for each in site)
        chosen.channels = [channel for channel in channels if channel is not None]
        chosen.selected_number_of_channels = len(chosen.channels)
        is_bare = not site.channels and not self._query["matchtimeseries"]
        takes_any = any(each.location is each.channel is ANY for each in wanted)
        return chosen if chosen.channels or (is_bare and takes_any) else None

    def _channel(self, site_id: str, channel: Any, wanted: list[Wanted]) -> Any:
        location, code = channel.location_code.strip(), channel.code
        if not any(w.location(location) and w.channel(code) for w in _during(channel, wanted)):
            return None
        archived = self._held.get(f"{site_id}.{location}.{code}", RangeSet())
        held = RangeSet([_epoch_ns(channel)]) & archived
        is_closed = channel.restricted_status == "closed" and not self._query["includerestricted"]
        if is_closed or (self._query["matchtimeseries"] and not held):
            return None
        chosen = _dated_copy(channel)
        if self._query["level"] == "channel" and channel.response is not None:
            # This level has the overall sensitivity, which ObsPy would leave out with the stages.
            chosen.response = copy(channel.response)
            chosen.response.response_stages = []
        if held and self._query["includeavailability"]:
            edges = (obspy.UTCDateTime(ns=each) for each in (held.lowest, held.highest + 1))
            chosen.data_availability = DataAvailability(*edges)
        return chosen if self._is_dated(channel, "channel", "response") else None

    def _is_dated(self, node: Any, *levels: str) -> bool:
        """Tell whether a node's epoch passes `startbefore`, `startafter` and their `end` twins.

        These four parameters apply only to the epochs at the level that is asked for.
        """
        if self._query["level"] not in levels:
            return True
        for edge, time_ns in zip(("start", "end"), _epoch_ns(node), strict=True):
            before_ns, after_ns = self._query[f"{edge}before"], self._query[f"{edge}after"]
            if before_ns is not None and time_ns >= before_ns:
                return False
            if after_ns is not None and time_ns <= after_ns:
                return False
        return True


def _during(node: Any, wanted: list[Wanted]) -> list[Wanted]:
    start_ns, end_ns = _epoch_ns(node)
    return [each for each in wanted if each.start_ns <= end_ns and start_ns < each.end_ns]


def _rows(networks: list[Any], level: str) -> Iterator[list[object]]:
    for network in networks:
        if level == "network":
            count = network.total_number_of_stations
            yield [network.code, network.description, *_dates(network), count]
        for site in network if level != "network" else ():
            codes = [network.code, site.code]
            if level == "station":
                yield [*codes, *_place(site), site.site.name, *_dates(site)]
            for channel in site if level == "channel" else ():
                yield [*codes, *_channel_fields(channel), *_dates(channel)]


def _channel_fields(channel: Any) -> list[object]:
    gain = channel.response and channel.response.instrument_sensitivity
    return [
        channel.location_code,
        channel.code,
        *_place(channel),
        *_numbers(channel.depth, channel.azimuth, channel.dip),
        channel.sensor and (channel.sensor.description or channel.sensor.type),
        *([gain.value, gain.frequency, gain.input_units] if gain else [None] * 3),
        *_numbers(channel.sample_rate),
    ]


def _place(node: Any) -> list[float | None]:
    return _numbers(node.latitude, node.longitude, node.elevation)


def _numbers(*values: Any) -> list[float | None]:
    return [None if each is None else float(each) for each in values]


def _dates(node: Any) -> list[str | None]:
    """Return the start and end of a node's epoch as text."""
    start, end = (iso(each)[:-1].removesuffix(".000000") for each in _epoch_ns(node))
    return [start, None if node.end_date is None else end]


_PARAMETERS = (
    *q.TIMES,
    *map(q.time, ("startbefore", "startafter", "endbefore", "endafter", "updatedafter")),
    *q.CODES,
    *q.PLACES,
    q.choice("level", "station", "network", "channel", "response"),
    q.flag("includerestricted", "true"),
    q.flag("includeavailability"),
    q.flag("matchtimeseries"),
    q.choice("format", "xml", "text"),
    q.NODATA,
)
STATION = q.FdsnService("station", "1.1.0", {"query": q.Method(_PARAMETERS, _answer)})
