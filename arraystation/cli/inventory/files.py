"""The commands that make, show and check a file of metadata."""

from dataclasses import asdict
from itertools import pairwise
from pathlib import Path
from typing import Annotated

import typer

from arraystation.cli.common.options import time_option
from arraystation.cli.common.output import FAULT_FOUND, JsonFlag, print_json, print_table
from fieldkit.inventory.building import make_stationxml
from fieldkit.inventory.changes import is_named
from fieldkit.inventory.checking import check_inventory
from fieldkit.inventory.editing import write_new
from fieldkit.inventory.history import EpochSummary, as_text, by_channel, history, short_time
from fieldkit.inventory.models import DIGITIZERS, SENSORS
from station.errors import InputError
from station.metadata.doubts import doubts_about
from station.metadata.inventory import parse_stationxml, read_sensors
from station.metadata.stationxml import parse_xml
from station.runtime.logs import some_names, warn
from station.times import LATEST_NS

Metadata = Annotated[
    Path, typer.Argument(metavar="FILE", help="StationXML, dataless SEED or FDSN station text.")
]
Network = Annotated[str | None, typer.Option(metavar="CODE", help="For rows without a network.")]


def make(
    source: Annotated[
        Path, typer.Argument(metavar="CSV", help="The table of sites, or metadata to convert.")
    ],
    output: Annotated[
        Path, typer.Option("--output", "-o", metavar="XML", help="The new file.")
    ] = Path("stations.xml"),
    network: Network = None,
    since: Annotated[
        str | None, typer.Option("--from", metavar="TIME", help="For rows without a start.")
    ] = None,
    as_json: JsonFlag = False,
) -> None:
    """Make StationXML with full responses from a CSV of sites. Nothing is overwritten."""
    document, _ = make_stationxml(source, network, time_option("--from", since))
    read_sensors(listed := parse_xml(document, source), name=source)  # It warns of doubts.
    write_new(output, document)
    if doubts_about(listed):
        warn(f"{output}: fails 'inventory check' for the reasons above; correct {source}")
    epochs = history(listed)
    if as_json:
        print_json({"inventory": str(output.absolute()), "epochs": [e.as_json() for e in epochs]})
    else:
        _print_epochs(epochs)
        print(f"\nWrote {output}.")


def models(as_json: JsonFlag = False) -> None:
    """List the built-in sensors and digitizers, with their figures and the sources of those."""
    if as_json:
        print_json({"sensors": [*map(asdict, SENSORS)], "digitizers": [*map(asdict, DIGITIZERS)]})
        return
    for kind, listed in ("Sensors", SENSORS), ("Digitizers", DIGITIZERS):
        print(f"{kind}:")
        for each in listed:
            print(f"  {each.name:9} {each.manufacturer}, {each.figures}\n{'':12}{each.source}")
    print("For any other, name its RESP, dataless SEED or StationXML file, or give its figures.")


def show(
    inventory: Metadata,
    sites: Annotated[
        list[str] | None,
        typer.Argument(metavar="[SITE]...", help="Sites or channels; by default all."),
    ] = None,
    at: Annotated[
        str | None, typer.Option(metavar="TIME", help="Only the epochs in force then.")
    ] = None,
    as_json: JsonFlag = False,
) -> None:
    """Show each channel's epochs, and what changed from one to the next."""
    epochs = history(parse_stationxml(inventory))
    for pattern in sites or ():
        if not any(is_named(each.listed.channel, pattern) for each in epochs):
            raise InputError(f"{inventory}: has no {pattern}")
    epochs = [e for e in epochs if any(is_named(e.listed.channel, p) for p in sites or "*")]
    if (at_ns := time_option("--at", at)) is not None:
        epochs = [each for each in epochs if each.listed.is_active(at_ns)]
    changes = {
        later: later.changes_since(earlier)
        for own in by_channel(epochs).values()
        for earlier, later in pairwise(own)
    }
    if as_json:
        print_json({"epochs": [e.as_json() | {"changes": changes.get(e, [])} for e in epochs]})
        return
    _print_epochs(epochs)
    if in_order := sorted((e for e in changes if changes[e]), key=lambda each: each.start_ns):
        print()
        rows = [(short_time(e.start_ns), e.listed.channel, "; ".join(changes[e])) for e in in_order]
        print_table(["from", "channel", "change"], rows)


def check(inventory: Metadata, as_json: JsonFlag = False) -> None:
    """Check a file's responses, places, dates and schema. Exits with 1 on a fault."""
    findings = check_inventory(inventory)
    fault_count = sum(each.level == "fault" for each in findings)
    if as_json:
        print_json({"ok": not fault_count, "findings": list(map(asdict, findings))})
    else:
        print(f"Faults: {fault_count}. Warnings: {len(findings) - fault_count}.")
        subjects: dict[tuple[str, str], list[str]] = {}
        for each in findings:
            subjects.setdefault((each.level, each.text), []).append(each.subject)
        for (level, text), names in subjects.items():
            print(f"{level.upper():8}{some_names(names)}: {text}")
    if fault_count:
        raise typer.Exit(FAULT_FOUND)


def _print_epochs(epochs: list[EpochSummary]) -> None:
    headings = "channel from until latitude longitude elev. depth azimuth dip Hz sensor digitizer"
    rows = [
        [
            each.listed.channel,
            "-" if each.listed.start_ns is None else short_time(each.start_ns),
            "-" if each.end_ns == LATEST_NS else short_time(each.end_ns),
            *(as_text(value)[:32] for value in each.figures().values()),
        ]
        for each in epochs
    ]
    print_table([*headings.split(), "nm/count"], rows)
