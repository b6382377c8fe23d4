"""`arraystation ndc`: the data centre's service, `ndc rebuild` and `ndc reprocess`."""

from collections.abc import Sequence
from dataclasses import asdict, astuple
from pathlib import Path
from typing import Annotated, Any

import typer

from arraystation.cli.common.options import time_range
from arraystation.cli.common.output import FAULT_FOUND, JsonFlag, note, print_json, print_table
from ndc.service import run_ndc
from ndc.settings import NdcSettings
from station.errors import InputError
from station.ranges import RangeSet
from station.runtime.disk import Disk
from station.runtime.process import require_owner
from station.runtime.settings import load_settings


def command(
    words: Annotated[
        list[str], typer.Argument(metavar="[rebuild|reprocess] CONFIG", help="The NDC's TOML file.")
    ],
    start: Annotated[
        str | None, typer.Option(metavar="TIME", help="With reprocess, where to begin.")
    ] = None,
    end: Annotated[
        str | None, typer.Option(metavar="TIME", help="With reprocess, where to stop.")
    ] = None,
    station: Annotated[
        str | None, typer.Option(metavar="NAME", help="With reprocess, take only this station.")
    ] = None,
    as_json: JsonFlag = False,
) -> None:
    """Receive, verify, archive, detect, locate and alert, until SIGINT or SIGTERM.

    With `rebuild`, remake the archive, the catalogue and the events from the stored frames
    instead. The service must be stopped for that.

    With `reprocess`, work a time range of the archive through again, into the catalogue and the
    events, even while the service runs. Without a range it takes what a change of the metadata
    has outdated.
    """
    if words[0] != "reprocess" and (start, end, station) != (None, None, None):
        raise InputError("--start, --end and --station belong to 'arraystation ndc reprocess'")
    match words:
        case ["rebuild", config]:
            _rebuild(load_settings(Path(config), NdcSettings), as_json)
        case ["reprocess", config]:
            _reprocess(load_settings(Path(config), NdcSettings), station, start, end, as_json)
        case [config] if config not in ("rebuild", "reprocess"):
            run_ndc(Path(config), Disk())
        case _:
            raise InputError(
                "write 'arraystation ndc CONFIG', 'arraystation ndc rebuild CONFIG' or "
                "'arraystation ndc reprocess CONFIG'"
            )


def _rebuild(settings: NdcSettings, as_json: bool) -> None:
    # The receiver must not load the scientific stack.
    from arraystation.cli.common.progress import progress_display
    from ndc.rebuild import rebuild

    with progress_display() as progress:
        results = rebuild(settings, Disk(), progress)
    _print(results, ["station", "frames", "samples added", "detections"], as_json)


def _reprocess(
    settings: NdcSettings, name: str | None, start: str | None, end: str | None, as_json: bool
) -> None:
    from arraystation.cli.common.progress import progress_display
    from ndc.reprocessing import Reprocessing

    stations = settings.stations if name is None else [settings.station_named(name)]
    if not any(each.inventory for each in stations):
        raise InputError(f"{stations[0].name} has no inventory, so nothing can be detected")
    wanted_ns = RangeSet([time_range(start, end)])
    require_owner(settings.store)
    reprocessing = Reprocessing(settings, stations, Disk())
    spans_ns = dict.fromkeys(reprocessing.metadata, wanted_ns)
    if start is None and end is None:
        spans_ns = reprocessing.outstanding_ns()
    with progress_display() as progress:
        results = reprocessing.search(spans_ns, progress)
    if not any(spans_ns.values()):
        note("No result is known to be out of date. To work through a range anyway, give --start.")
    elif not any(each.hours or each.problems for each in results):
        results[0].problems.append(
            "the archive has no data of the inventory's channels in that time"
        )
    _print(results, ["station", "hours", "detections"], as_json)


def _print(results: Sequence[Any], headings: list[str], as_json: bool) -> None:
    if as_json:
        print_json({"stations": list(map(asdict, results))})
    else:
        rows = (astuple(each)[: len(headings)] for each in results)
        print_table(
            headings, ([f"{c:.2f}" if isinstance(c, float) else c for c in row] for row in rows)
        )
    for each in results:
        for problem in each.problems:
            note(f"{each.station}: {problem}")
    if any(each.problems for each in results):
        raise typer.Exit(FAULT_FOUND)
