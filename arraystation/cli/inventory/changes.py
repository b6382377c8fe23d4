"""The commands that record a change in StationXML, from a date on."""

import time
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Annotated

import typer

from arraystation.cli.common.options import time_option
from arraystation.cli.common.output import JsonFlag, print_json, print_table
from arraystation.cli.inventory.files import Network
from fieldkit.inventory import places
from fieldkit.inventory.building import make_stationxml, nominal_figures
from fieldkit.inventory.changes import Change
from fieldkit.inventory.document import Document
from fieldkit.inventory.editing import record
from fieldkit.inventory.history import short_time
from fieldkit.inventory.instruments import Instruments
from station.errors import InputError
from station.times import LATEST_NS, SECOND_NS, iso

Xml = Annotated[Path, typer.Argument(metavar="XML", help="The StationXML file to change.")]
Sites = Annotated[
    list[str],
    typer.Argument(metavar="SITE...", help="A site, SITE.CHA or a channel's id; * and ? work."),
]
Since = Annotated[str, typer.Option("--from", metavar="TIME", help="When, in UTC; or 'now'.")]
Until = Annotated[str | None, typer.Option(metavar="TIME", help="The end, if it did not last.")]
SensorGain = Annotated[float | None, typer.Option(help="The sensor's V/(m/s), or V/(m/s²).")]
PreampGain = Annotated[float | None, typer.Option(help="The preamplifier's gain; 1 for none.")]
CountSize = Annotated[float | None, typer.Option(help="The digitizer's microvolts for one count.")]


def swap(
    inventory: Xml,
    sites: Sites,
    since: Since,
    sensor: Annotated[
        str | None, typer.Option(metavar="MODEL", help="The new sensor's model or file.")
    ] = None,
    digitizer: Annotated[
        str | None, typer.Option(metavar="MODEL", help="The new digitizer's model or file.")
    ] = None,
    response: Annotated[
        str | None, typer.Option(metavar="FILE", help="A file with the whole new chain.")
    ] = None,
    sensor_gain: SensorGain = None,
    period_s: Annotated[float | None, typer.Option(help="The new sensor's corner period.")] = None,
    damping: Annotated[float | None, typer.Option(help="The new sensor's damping.")] = None,
    preamp_gain: PreampGain = None,
    uv_per_count: CountSize = None,
    rate: Annotated[float | None, typer.Option(metavar="HZ", help="The new sample rate.")] = None,
    sensor_serial: Annotated[str | None, typer.Option(help="The sensor's number.")] = None,
    digitizer_serial: Annotated[str | None, typer.Option(help="The digitizer's number.")] = None,
    until: Until = None,
    as_json: JsonFlag = False,
) -> None:
    """Record another sensor, digitizer or sample rate."""
    new = Instruments(
        sensor, digitizer, response, sensor_gain, period_s, damping, preamp_gain, uv_per_count,
        rate, sensor_serial, digitizer_serial,
    )  # fmt: skip
    if new == Instruments():
        raise InputError("say what is new, such as --sensor STS-2 or --digitizer FILE")
    _record(inventory, since, until, lambda c: c.swap(sites, new), as_json, nominal_figures(new))


def gain(
    inventory: Xml,
    sites: Sites,
    since: Since,
    sensor_gain: SensorGain = None,
    preamp_gain: PreampGain = None,
    uv_per_count: CountSize = None,
    nm_per_count: Annotated[
        float | None, typer.Option(help="The whole chain's measured gain at 1 Hz.")
    ] = None,
    until: Until = None,
    as_json: JsonFlag = False,
) -> None:
    """Record another gain of the same instruments."""
    new = Instruments(sensor_gain=sensor_gain, preamp_gain=preamp_gain, uv_per_count=uv_per_count)
    if (new == Instruments()) == (nm_per_count is None):
        raise InputError("give --sensor-gain, --preamp-gain or --uv-per-count; or --nm-per-count")
    if nm_per_count is None:
        _record(inventory, since, until, lambda change: change.swap(sites, new), as_json)
    else:
        _record(inventory, since, until, lambda c: c.calibrate(sites, nm_per_count), as_json)


def add(
    inventory: Xml,
    table: Annotated[Path, typer.Argument(metavar="CSV", help="The new sites, as for 'make'.")],
    since: Since,
    network: Network = None,
    as_json: JsonFlag = False,
) -> None:
    """Record new sites, or new channels at a site. A row's own start comes before --from."""

    def edit(change: Change) -> None:
        codes = {each.code for each in change.document.root.children("Network")}
        code = network or (codes.pop() if len(codes) == 1 else None)
        data, _ = make_stationxml(table, code, change.from_ns)
        places.add_sites(change.document, Document(table, data))

    _record(inventory, since, None, edit, as_json)


def move(
    inventory: Xml,
    site: Annotated[str, typer.Argument(metavar="SITE", help="The site that moved.")],
    since: Since,
    latitude: Annotated[float | None, typer.Option(help="In degrees north.")] = None,
    longitude: Annotated[float | None, typer.Option(help="In degrees east.")] = None,
    elevation: Annotated[float | None, typer.Option(help="The ground's, in metres.")] = None,
    depth: Annotated[float | None, typer.Option(help="Metres below the ground.")] = None,
    as_json: JsonFlag = False,
) -> None:
    """Record a site's new place, or its sensor's new depth."""
    if (place := places.SitePlace(latitude, longitude, elevation, depth)) == places.SitePlace():
        raise InputError("give --latitude, --longitude, --elevation or --depth")
    _record(inventory, since, None, lambda change: places.move(change, site, place), as_json)


def turn(
    inventory: Xml,
    sites: Sites,
    since: Since,
    azimuth: Annotated[
        float | None, typer.Option(metavar="DEG", help="Where the first horizontal now points.")
    ] = None,
    by: Annotated[
        float | None, typer.Option(metavar="DEG", help="How far it turned, clockwise.")
    ] = None,
    until: Until = None,
    as_json: JsonFlag = False,
) -> None:
    """Record that a sensor's horizontals point another way."""
    angles = [each for each in (azimuth, by) if each is not None]
    if len(angles) != 1 or not abs(angles[0]) <= 360:
        raise InputError("give either --azimuth or --by, of at most 360 degrees")
    _record(inventory, since, until, lambda change: change.turn(sites, azimuth, by or 0), as_json)


def reverse(
    inventory: Xml,
    sites: Sites,
    since: Since,
    until: Until = None,
    undo: Annotated[bool, typer.Option("--undo", help="Take back such a reversal.")] = False,
    as_json: JsonFlag = False,
) -> None:
    """Record that channels give the opposite sign. The samples stay as they are."""
    caution = (
        "Do not also use 'arraystation invert' for this time, because the two cancel. If the "
        "concentrator inverts from some time on, reverse again from that time."
    )
    notes = [] if until or undo else [caution]
    _record(inventory, since, until, lambda change: change.reverse(sites, undo), as_json, notes)


def close(inventory: Xml, sites: Sites, since: Since, as_json: JsonFlag = False) -> None:
    """Record that a site, or some of its channels, stopped recording."""
    notes = ["Take their streams out of the concentrator's file, and run 'arraystation reload'."]
    _record(inventory, since, None, lambda change: change.close(sites), as_json, notes)


def _record(
    path: Path,
    since: str,
    until: str | None,
    edit: Callable[[Change], None],
    as_json: bool,
    more_notes: Sequence[str] = (),
) -> None:
    now_ns = time.time_ns() // SECOND_NS * SECOND_NS
    from_ns = now_ns if since.lower() == "now" else time_option("--from", since) or 0
    until_ns = now_ns if (until or "").lower() == "now" else time_option("--until", until)
    differences, notes = record(path, from_ns, until_ns, edit)
    notes += more_notes
    if (first_ns := min(each.start_ns for each in differences)) < now_ns:
        notes.append(
            "To bring the catalogue up to date, run at the NDC: "
            f"arraystation ndc reprocess CONFIG --start {short_time(first_ns)}"
        )
    if as_json:
        changes = [
            {
                "id": each.channel,
                "start": iso(each.start_ns),
                "end": None if each.end_ns == LATEST_NS else iso(each.end_ns),
                "changes": each.changes,
            }
            for each in differences
        ]
        print_json({"inventory": str(path.absolute()), "changes": changes, "notes": notes})
        return
    rows = [
        (
            each.channel,
            short_time(each.start_ns),
            "-" if each.end_ns == LATEST_NS else short_time(each.end_ns),
            "; ".join(each.changes),
        )
        for each in differences
    ]
    print_table(["channel", "from", "until", "change"], rows)
    print(f"\nChanged {path}. Give the same file to the station and the NDC.", *notes, sep="\n")
