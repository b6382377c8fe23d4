"""`arraystation frames`: what a service has stored. Both work while it runs."""

from collections.abc import Iterator
from pathlib import Path
from typing import Annotated, Any

import typer

from arraystation.cli.common.configs import EitherConfig, load_either
from arraystation.cli.common.options import time_range
from arraystation.cli.common.output import FAULT_FOUND, JsonFlag, note, print_json
from concentrator.settings import ConcentratorSettings
from framestore import FrameReader
from framestore.check import check_store
from framestore.segment import StoredFrame
from ndc.receiver.quarantine import QUARANTINE
from station.errors import InputError
from station.ranges import RangeSet
from station.runtime.disk import Disk
from station.runtime.logs import some_names
from station.times import EARLIEST_NS, LATEST_NS, iso

command = typer.Typer()

Station = Annotated[
    str | None, typer.Option(metavar="NAME", help="Take only this station of an NDC.")
]
_MOST_LINES = 20


@command.command()
def export(
    config: EitherConfig,
    output: Annotated[
        Path, typer.Option("--output", "-o", metavar="FILE", help="The file to write.")
    ],
    station: Station = None,
    quarantine: Annotated[
        bool, typer.Option("--quarantine", help="Write the frames that an NDC refused instead.")
    ] = False,
    start: Annotated[
        str | None, typer.Option(metavar="TIME", help="Take only frames that end after this.")
    ] = None,
    end: Annotated[
        str | None, typer.Option(metavar="TIME", help="Take only frames that start before this.")
    ] = None,
) -> None:
    """Write the stored frames end to end, as they were signed."""
    wanted_ns = time_range(start, end) if start or end else None
    stores = _stores(config, station)
    target = output.resolve()
    if target == config.resolve() or any(
        target.is_relative_to(f.resolve()) for f in stores.values()
    ):
        raise InputError(f"{output}: the service needs this place; name another file")
    readers = [FrameReader(Disk(), f / QUARANTINE if quarantine else f) for f in stores.values()]
    count, missing_ns = 0, []
    with output.open("wb") as file:
        for reader in readers:
            missing_ns.append(RangeSet([wanted_ns] if wanted_ns else []))
            for stored in _distinct_frames(reader, wanted_ns):
                file.write(stored.frame.raw)
                missing_ns[-1].remove(stored.start_ns, stored.end_ns)
                count += 1
    note(f"{count:,} frames written to {output}")
    for name, missing in zip(stores, missing_ns, strict=True):
        # A range that is open on one side is not short of frames there.
        gaps = [(a, b) for a, b in missing if a > EARLIEST_NS and b < LATEST_NS and not quarantine]
        if gaps:
            spans = some_names([f"{iso(first)} to {iso(last)}" for first, last in gaps], 3)
            note(f"{name}: the store has no frames for {spans}")
    if damaged := [reader.layout.segment(n) for reader in readers for n in reader.damaged_segments]:
        note(f"{damaged[0]} is damaged, and frames are missing; see 'arraystation frames check'")
        raise typer.Exit(FAULT_FOUND)


def _distinct_frames(reader: FrameReader, span_ns: tuple[int, int] | None) -> Iterator[StoredFrame]:
    """Yield each frame once. Salvage, and release from quarantine, can store one twice."""
    seen = set()
    for stored in reader:
        if span_ns and not (span_ns[0] < stored.end_ns and stored.start_ns < span_ns[1]):
            continue
        if (identity := (stored.frame.sequence, stored.frame.crc)) not in seen:
            seen.add(identity)
            yield stored


@command.command()
def check(config: EitherConfig, station: Station = None, as_json: JsonFlag = False) -> None:
    """Read every stored byte, and list what is held, missing, lost and damaged."""
    reports = [
        {"station": name} | check_store(Disk(), folder)
        for name, folder in _stores(config, station).items()
    ]
    if as_json:
        print_json({"stores": reports})
    else:
        for report in reports:
            print(*_describe(report), sep="\n")
    if any(report["problems"] for report in reports):
        raise typer.Exit(FAULT_FOUND)


def _describe(report: dict[str, Any]) -> Iterator[str]:
    yield f"{report['station']}: {report['store']}"
    size_mb, hours = report["bytes"] / 1e6, report["seconds_held"] / 3600
    yield f"  {report['frames']:,} frames, {size_mb:,.1f} MB in {report['segments']:,} files"
    if report["frames"]:
        yield f"  {hours:,.2f} hours, from {report['start']} to {report['end']}"
    groups = [
        [f"gap: {gap['start']} to {gap['end']}" for gap in report["gaps"]],
        [
            f"lost: {o['channel'] or 'all channels'}, {o['start']} to {o['end']}: {o['cause']}"
            for o in report["outages"]
        ],
        [f"set aside: {path}" for path in report["set_aside"]],
        report["problems"],
    ]
    for lines in groups:
        yield from (f"  {line}" for line in lines[-_MOST_LINES:])
        if len(lines) > _MOST_LINES:
            yield f"  and {len(lines) - _MOST_LINES:,} earlier ones, which --json lists"
    yield (
        "  A running service salvages them within a minute."
        if report["problems"]
        else "  No damage."
    )


def _stores(config: Path, only: str | None) -> dict[str, Path]:
    settings = load_either(config)
    if isinstance(settings, ConcentratorSettings):
        stores = {settings.station: settings.store}
    else:
        stores = {station.name: settings.store_of(station) for station in settings.stations}
    if only is not None and only not in stores:
        raise InputError(f"{config}: has no station {only}, only {', '.join(stores)}")
    if not settings.store.is_dir():
        raise InputError(f"{settings.store}: no such folder; the service has not run yet")
    return stores if only is None else {only: stores[only]}
