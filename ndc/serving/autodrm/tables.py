"""The products that are tables: STATION, CHANNEL, OUTAGE and BULLETIN."""

import time
from collections.abc import Iterator
from dataclasses import replace
from itertools import groupby, islice
from statistics import fmean

from ndc.archive.history.uptime import UNKNOWN_CAUSE, known_until_ns
from ndc.catalogue.bulletin import BulletinKind
from ndc.catalogue.outlines import EventFilter, EventOrder
from ndc.errors import Refusal
from ndc.monitoring.reports.counted import counted_period
from ndc.serving.autodrm.channels import Epoch, ListedChannel, chosen, fixed, moment
from ndc.serving.autodrm.request import Product
from ndc.serving.codes import ANY
from ndc.sources import MAX_EVENTS, Sources
from seismology.bulletins import to_ims
from seismology.earth.sphere import wrap_deg
from seismology.events import Event
from station.times import EARLIEST_NS, LATEST_NS, SECOND_NS

_STATIONS = "Net       Sta   Type  Latitude  Longitude Coord Sys     Elev   On Date   Off Date"
_CHANNELS = (
    "Net       Sta  Chan Aux   Latitude Longitude  Coord Sys       Elev   Depth   Hang  Vang "
    "Sample Rate Inst      On Date    Off Date"
)
_GSE20_STATIONS = "Sta   Type  Latitude  Longitude    Elev   On Date   Off Date"
_GSE20_CHANNELS = (
    "Sta  Chan Aux   Latitude  Longitude    Elev  Depth   Hang  Vang "
    "Sample_Rate Inst       On Date   Off Date"
)
_OUTAGES = (
    "NET       Sta  Chan Aux      Start Date Time          End Date Time        Duration Comment"
)

# The IDC's own names for its bulletins are understood too.
_BULLETIN_TYPES = {
    **{kind.upper(): kind for kind in BulletinKind},
    **dict.fromkeys(["AUTO", "SEL1", "SEL2", "SEL3"], BulletinKind.AUTOMATIC),
    **dict.fromkeys(["REB", "LEB"], BulletinKind.REVIEWED),
}


def _listed(sources: Sources, product: Product) -> list[tuple[ListedChannel, Epoch]]:
    return [
        (channel, epoch)
        for channel in chosen(sources, product)
        for epoch in channel.epochs
        if product.holds("LAT", epoch.sensor.latitude_deg)
        and product.holds("LON", epoch.sensor.longitude_deg)
    ]


def _start_ns(epoch: Epoch) -> int:
    return EARLIEST_NS if epoch.sensor.start_ns is None else epoch.sensor.start_ns


def _dates(epochs: list[Epoch]) -> str:
    start_ns = min(map(_start_ns, epochs))
    end_ns = max(each.sensor.end_ns or LATEST_NS for each in epochs)
    # Readers need an On Date, so an epoch without a start is given as from 1900.
    return f"{moment(start_ns)[:10]} {moment(end_ns)[:10] if end_ns < LATEST_NS else '':10}"


def _network(product: Product, code: str) -> str:
    return "" if product.is_gse20 else f"{code:9} "


def stations(sources: Sources, product: Product) -> Iterator[str]:
    """Yield the lines of a STATION product: each array's centre, and then its sites."""
    yield f"DATA_TYPE STATION {product.version}"
    yield _GSE20_STATIONS if product.is_gse20 else _STATIONS
    ignored = "CHAN_LIST", "AUX_LIST"
    environment = {k: v for k, v in product.environment.items() if k not in ignored}
    listed = _listed(sources, replace(product, environment=environment))
    for station, members in groupby(listed, lambda pair: pair[0].station):
        sites = [list(each) for _, each in groupby(members, lambda pair: pair[0].id.site)]
        latest = [max((epoch for _, epoch in site), key=_start_ns) for site in sites]
        if len(sites) > 1 and len(station.name) <= 5 and product.codes("STA_LIST")(station.name):
            codes = f"{_network(product, station.network)}{station.name:5}"
            dates = _dates([epoch for site in sites for _, epoch in site])
            yield f"{codes} hfa  {_centre(latest).place(product.is_gse20)} {dates}"
        for site, newest in zip(sites, latest, strict=True):
            channel, epochs = site[-1][0], [epoch for _, epoch in site]
            kind = "3C" if any(not each.sensor.is_vertical for each in epochs) else "1C"
            codes = f"{_network(product, channel.id.network)}{channel.id.site:5}"
            yield f"{codes} {kind:4} {newest.place(product.is_gse20)} {_dates(epochs)}"


def _centre(epochs: list[Epoch]) -> Epoch:
    first = epochs[0].sensor
    apart_deg = (each.sensor.longitude_deg - first.longitude_deg for each in epochs)
    east_deg = fmean(map(wrap_deg, apart_deg))
    centre = replace(
        first,
        latitude_deg=fmean(each.sensor.latitude_deg for each in epochs),
        longitude_deg=wrap_deg(first.longitude_deg + east_deg),
        elevation_m=fmean(each.sensor.elevation_m + each.depth_m for each in epochs),
    )
    return Epoch(centre, 0, "")


def channels(sources: Sources, product: Product) -> Iterator[str]:
    """Yield the lines of a CHANNEL product, one for each epoch."""
    yield f"DATA_TYPE CHANNEL {product.version}"
    yield _GSE20_CHANNELS if product.is_gse20 else _CHANNELS
    for channel, epoch in _listed(sources, product):
        azimuth_deg, from_vertical_deg = epoch.angles_deg
        yield (
            f"{_network(product, channel.id.network)}{channel.codes} "
            f"{epoch.place(product.is_gse20)} {epoch.depth(product.is_gse20)} "
            f"{azimuth_deg:6.1f} {from_vertical_deg:5.1f} {float(epoch.sensor.rate_hz):11.6f} "
            f"{epoch.instrument:6}  {_dates([epoch])}"
        )


def outages(sources: Sources, product: Product) -> Iterator[str]:
    """Yield the lines of an OUTAGE product: each channel's outages, with their causes.

    A comment names each span in which a station was not in service.
    No source gives GSE2.0's columns for it, so that request is answered in GSE2.1, and labelled so.
    """
    assert product.window_ns is not None
    start_ns, end_ns = product.window_ns
    yield f"DATA_TYPE OUTAGE {'GSE2.1' if product.is_gse20 else product.version}"
    yield from (f"Report period from {moment(start_ns)} to {moment(end_ns)}", _OUTAGES)
    for station, members in groupby(chosen(sources, product), lambda channel: channel.station):
        until_ns = min(end_ns, known_until_ns(sources.history(station), time.time_ns()))
        counted = counted_period(sources, station, start_ns, until_ns)
        for first_ns, stop_ns, reason in counted.left_out:
            yield f" ({station.name} {moment(first_ns)} to {moment(stop_ns)}: {reason})"
        if (uptime := counted.uptime) is None:
            continue
        for channel in members:
            for each in uptime.channel_outages(channel.id) if channel.id in uptime.expected else ():
                duration = fixed((each.end_ns - each.start_ns) / SECOND_NS, 10, 3)
                cause = "" if each.cause == UNKNOWN_CAUSE else each.cause
                yield (
                    f"{channel.id.network:9} {channel.codes} {moment(each.start_ns)} "
                    f"{moment(each.end_ns)} {duration} {cause}"
                )


def bulletin(sources: Sources, product: Product) -> Iterator[str]:
    """Return the lines of a BULLETIN product, or raise a Refusal at once if it is too long.

    It is always labelled IMS1.0, the only label that ObsPy reads.
    """
    name = product.environment.get("BULL_TYPE", "").upper().removeprefix("IDC_")
    kind = _BULLETIN_TYPES.get(name, BulletinKind.BOTH)
    with sources.bulletin() as stored:
        found = stored.events(EventFilter(*product.window_ns or ()), EventOrder(), kind)
        events = list(islice((each for each in found if _passes(each, product)), MAX_EVENTS + 1))
    if len(events) > MAX_EVENTS:
        raise Refusal(f"more than {MAX_EVENTS:,} events match; ask for less time", 413)
    return iter(to_ims(events[::-1], sources.settings.name).splitlines())


def _passes(event: Event, product: Product) -> bool:
    origin, size, sites = event.origin, event.magnitude, product.codes("STA_LIST")
    return (
        product.holds("LAT", origin.latitude_deg)
        and product.holds("LON", origin.longitude_deg)
        and product.holds("DEPTH", origin.depth_km)
        and (product.holds("MAG", size.value) if size else "MAG" not in product.environment)
        and bool(product.codes("EVENT_LIST")(event.id))
        and (sites is ANY or any(sites(each.onset.station.name) for each in event.arrivals))
    )
