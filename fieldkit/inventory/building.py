"""Making full StationXML from a table of sites."""

from dataclasses import dataclass, replace
from itertools import groupby, pairwise
from pathlib import Path
from typing import Any

import obspy
from obspy.core import inventory as stationxml

from fieldkit.inventory.chains import Chain, refuse_impossible_gain
from fieldkit.inventory.document import as_stationxml, serialised
from fieldkit.inventory.instruments import Instruments
from fieldkit.inventory.models import DIGITIZERS, SENSORS, find_model
from fieldkit.inventory.site_table import SiteRow, optional_number, read_site_table
from station.channels import ChannelId
from station.errors import FormatError, InputError
from station.metadata.content import is_metadata
from station.metadata.doubts import doubts_about
from station.metadata.writing import UNKNOWN_START
from station.runtime.logs import warn

_USUAL_RATE_HZ = 40.0
_DIRECTIONS_DEG: dict[str, tuple[float, float]] = {
    "Z": (0, -90),
    "N": (0, 0),
    "1": (0, 0),
    "E": (90, 0),
    "2": (90, 0),
}


@dataclass(frozen=True)
class TableChannel:
    """One channel epoch, with the row that describes it."""

    name: ChannelId
    row: SiteRow
    listed: Any
    """ObsPy's Channel."""


def make_stationxml(
    source: Path, network: str | None = None, from_ns: int | None = None
) -> tuple[bytes, list[TableChannel]]:
    """Return a table of sites, or metadata of any form, as StationXML; and a table's channels.

    The network and the start serve for the rows that give none.
    """
    if is_metadata(source):
        if network or from_ns is not None:
            raise InputError(
                f"{source}: has its own codes and dates; leave out --network and --from"
            )
        return as_stationxml(source), []
    channels, notes = [], list[str]()
    for row in read_site_table(source):
        try:
            channels += _channels(row, network, from_ns, notes)
        except (InputError, FormatError) as error:
            cause = str(error).removeprefix(f"{row.row.place}: ")
            raise InputError(f"{row.row.place}: {cause}") from None
    _end_earlier_epochs(channels)
    inventory = obspy.Inventory(_networks(channels), source="arraystation")
    for doubt in (each for each in doubts_about(inventory) if each.kind == "dip"):
        epoch = doubt.channel, doubt.start_ns
        cells = next(c.row.row for c in channels if (c.name, c.listed.start_date.ns) == epoch)
        raise cells.error("dip_deg", "-90 or 90 for Z and 0 for N or E, measured from horizontal")
    document = serialised(inventory)
    for note in dict.fromkeys(notes):
        warn(f"{source}: {note}")
    return document, channels


def _channels(
    row: SiteRow, network: str | None, from_ns: int | None, notes: list[str]
) -> list[TableChannel]:
    text, place = row.row.text, row.place
    start_ns = from_ns if row.start_ns is None else row.start_ns
    defaults = {
        "the network is XX where none is given": not (text("network") or network),
        "a site has only a vertical where no channels are given": not row.codes,
        "an epoch starts in 1970 where no start is given": start_ns is None,
        "every site is put at sea level, since there is no elevation": place.elevation_m is None,
    }
    notes += [note for note, applies in defaults.items() if applies]
    notes += nominal_figures(row.instruments)
    start_ns = UNKNOWN_START.ns if start_ns is None else start_ns
    if row.end_ns is not None and row.end_ns <= start_ns:
        raise row.row.error("end", "later than the start")
    codes = (text("network") or network or "XX").upper(), text("station").upper(), text("location")
    found = []
    for code in row.codes or ["Z"]:
        name = ChannelId.parse(".".join([*codes, code]).upper())
        chain = row.instruments.chain(name, start_ns, Chain(), _USUAL_RATE_HZ)
        rate_hz = row.instruments.rate_hz or chain.rate_hz or _USUAL_RATE_HZ
        if not row.instruments.rate_hz:
            notes.append(f"the sample rate is {rate_hz:g} Hz where none is given")
        if len(code) == 1:
            name = replace(name, channel=chain.channel_letters(rate_hz) + code)
        azimuth_deg, dip_deg = _direction(row, code[-1])
        listed = stationxml.Channel(
            name.channel, name.location, place.latitude, place.longitude,
            (place.elevation_m or 0) - (place.depth_m or 0), place.depth_m or 0,
            azimuth=azimuth_deg, dip=dip_deg, sample_rate=rate_hz,
            sensor=chain.sensor_equipment, data_logger=chain.digitizer_equipment,
            response=chain.response(rate_hz), start_date=obspy.UTCDateTime(ns=start_ns),
            end_date=None if row.end_ns is None else obspy.UTCDateTime(ns=row.end_ns),
        )  # fmt: skip
        refuse_impossible_gain(listed)
        found.append(TableChannel(name, row, listed))
    return found


def nominal_figures(instruments: Instruments) -> list[str]:
    """Say which gains are taken from built-in models, since units of one model differ in them."""
    sensor = find_model(instruments.sensor or "", SENSORS)
    digitizer = find_model(instruments.digitizer or "", DIGITIZERS)
    return [
        f"{model.name} is taken as {model.figures}; give {key} if yours differs"
        for model, key in [(sensor, "sensor_gain"), (digitizer, "uv_per_count")]
        if model and not (getattr(instruments, key) or instruments.response)
    ]


def _direction(row: SiteRow, component: str) -> tuple[float, float]:
    """Return a channel's angles. In a row of several, the azimuth is the first horizontal's."""
    azimuth_deg, dip_deg = (optional_number(row.row, key) for key in ("azimuth_deg", "dip_deg"))
    if azimuth_deg is not None and abs(azimuth_deg) > 360:
        raise row.row.error("azimuth_deg", "from 0 to 360")
    if dip_deg is not None and (abs(dip_deg) > 90 or len(row.codes) > 1):
        raise row.row.error("dip_deg", "from -90 to 90, and in a row with one channel")
    if azimuth_deg is None and component in "12":
        raise row.row.error("azimuth_deg", "given, since the components 1 and 2 may point anywhere")
    usual_deg, usual_dip_deg = _DIRECTIONS_DEG.get(component, (0, 0))
    if azimuth_deg is not None and (component != "Z" or dip_deg not in (None, -90, 90)):
        usual_deg = usual_deg * (len(row.codes) > 1) + azimuth_deg
    return usual_deg % 360, usual_dip_deg if dip_deg is None else dip_deg


def _end_earlier_epochs(channels: list[TableChannel]) -> None:
    """End each of a channel's rows where its next begins, and refuse rows that overlap."""
    for one, later in pairwise(sorted(channels, key=lambda c: (c.name, c.listed.start_date.ns))):
        if one.name != later.name:
            continue
        start = later.listed.start_date
        if one.listed.start_date == start or (one.listed.end_date or start) > start:
            raise InputError(
                f"{later.row.row.place}: {one.name} is also in {one.row.row.place.split(', ')[-1]} "
                "for that time; give each its own start, location or channels"
            )
        one.listed.end_date = one.listed.end_date or start


def _networks(channels: list[TableChannel]) -> list[Any]:
    networks = []
    ordered = sorted(channels, key=lambda c: (c.name.network, c.name.site, c.listed.start_date.ns))
    for code, members in groupby(ordered, lambda each: each.name.network):
        sites = groupby(members, lambda each: each.name.site)
        stations = [station for _, site in sites for station in _stations(list(site))]
        start = min(each.start_date for each in stations)
        networks.append(stationxml.Network(code, stations, start_date=start))
    return networks


def _stations(channels: list[TableChannel]) -> list[Any]:
    """Make a site's epochs. A new one begins where all channels have ended and the place is new."""
    stations: list[Any] = []
    for each in channels:
        listed, place, last = each.listed, each.row.place, stations[-1] if stations else None
        position = place.latitude, place.longitude, place.elevation_m or 0
        has_ended = last and last.end_date and last.end_date <= listed.start_date
        if not last or (has_ended and position != (last.latitude, last.longitude, last.elevation)):
            site = stationxml.Site(each.row.row.text("description") or each.name.site)
            last = stationxml.Station(each.name.site, *position, site=site)
            last.start_date, last.end_date = listed.start_date, listed.end_date
            stations.append(last)
        last.channels.append(listed)
        last.end_date = last.end_date and listed.end_date and max(last.end_date, listed.end_date)
    return stations
