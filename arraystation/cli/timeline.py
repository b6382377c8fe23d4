"""`arraystation timeline`: what has happened to a station, as its NDC knows it."""

from typing import Annotated

import typer

from arraystation.cli.common.configs import NdcConfig, load_ndc
from arraystation.cli.common.confirm import user_name
from arraystation.cli.common.options import time_range
from arraystation.cli.common.output import JsonFlag, on_one_line, print_json, print_table
from arraystation.cli.common.remote import station_of
from ndc.archive.history.current import StationHistory
from ndc.monitoring.station_timeline import whole_timeline
from station.runtime import control
from station.runtime.disk import Disk
from station.times import iso


def command(
    config: NdcConfig,
    station: Annotated[
        str | None, typer.Option(metavar="NAME", help="The station, if there are several.")
    ] = None,
    start: Annotated[str | None, typer.Option(metavar="TIME", help="Only from then on.")] = None,
    end: Annotated[str | None, typer.Option(metavar="TIME", help="Only up to then.")] = None,
    note: Annotated[
        str | None,
        typer.Option(metavar="TEXT", help="Add this note first. The NDC must be running."),
    ] = None,
    as_json: JsonFlag = False,
) -> None:
    """List a station's tampering, power, GPS, outages, commands, changes, alarms and notes."""
    settings = load_ndc(config)
    chosen, span_ns = station_of(settings, station), time_range(start, end)
    if note is not None:
        control.ask(settings.store, "note", station=chosen.name, text=note, user=user_name())
    history = StationHistory(Disk(), settings.store_of(chosen), chosen).catch_up()
    entries = [
        {"time": iso(each.time_ns), "kind": each.kind, "user": each.user, "text": each.text}
        for each in whole_timeline(history, *span_ns)
    ]
    if as_json:
        print_json({"station": chosen.name, "entries": entries})
    elif entries:
        rows = [
            [
                f"{e['time'][:19]}Z",
                e["kind"],
                on_one_line(e["text"] + f" ({e['user']})" * bool(e["user"])),
            ]
            for e in entries
        ]
        print_table(["time", "kind", ""], rows)
    else:
        print("The timeline has nothing for that time.")
