"""`arraystation visit`: begin a visit, add a note to it, and write its report."""

import time
from collections.abc import Sequence
from dataclasses import replace
from itertools import count
from pathlib import Path
from typing import Annotated

import typer

from arraystation.cli.common.confirm import user_name
from arraystation.cli.common.digitizers import wait_until
from arraystation.cli.common.options import time_option
from arraystation.cli.common.output import FAULT_FOUND, JsonFlag, note, on_one_line, print_json
from concentrator.settings import ConcentratorSettings
from fieldkit.live.opening import Place, find_place, open_feed
from fieldkit.visit import station
from fieldkit.visit.entries import join_visits, merge_entries
from fieldkit.visit.judging import SILENT_AFTER_S, is_awaited, judge_unit
from fieldkit.visit.logbook import Logbook
from fieldkit.visit.page import StoredReport, can_replace, write_visit
from fieldkit.visit.results import VisitVerdict
from fieldkit.visit.standing import minute
from fieldkit.visit.summary import Visit, sum_up
from station.errors import InputError
from station.runtime import control
from station.runtime.logs import some_names
from station.times import iso

command = typer.Typer(rich_markup_mode=None)

_STATUS_WITHIN_S = 20


@command.command()
def start(
    name: Annotated[str, typer.Argument(help="The report's title, such as 'SPITS, spring'.")] = "",
) -> None:
    """Begin a new visit. One also begins by itself after two days in which nothing was done."""
    logbook = Logbook(user_name(), is_at_site=True, must_write=True)
    logbook.start(name.strip())
    print(f"A new visit has begun. Its logbook is {logbook.path}")


@command.command("note")
def add_note(
    text: Annotated[str, typer.Argument(help="What you did or saw.")],
    site: Annotated[str | None, typer.Option(help="The site that it is about.")] = None,
) -> None:
    """Add a note to the visit's report."""
    if not text.strip():
        raise InputError("the note is empty")
    Logbook(user_name(), is_at_site=True, must_write=True).note(text, site and site.upper())
    print("Noted.")


@command.command()
def sensor(
    site: Annotated[str, typer.Argument(help="The site's code, as 'status' gives it.")],
    serial: Annotated[str, typer.Argument(help="The serial number on the sensor's label.")],
) -> None:
    """Enter a sensor's serial number, which its digitizer cannot tell."""
    if not (site.strip() and serial.strip()):
        raise InputError("give the site's code and the serial number")
    Logbook(user_name(), True, must_write=True).sensor(site.strip().upper(), serial.strip())
    print("Noted.")


@command.command()
def report(
    where: Annotated[
        str | None,
        typer.Argument(
            metavar="[PORT|HOST|FILE]",
            help="A digitizer or a running station to read first, as the last thing that you do.",
        ),
    ] = None,
    output: Annotated[
        Path | None,
        typer.Option("--output", "-o", metavar="HTML", help="By default, visit-DATE.html."),
    ] = None,
    site: Annotated[
        list[str] | None, typer.Option(help="Only this site. It may be repeated.")
    ] = None,
    since: Annotated[
        str | None, typer.Option(metavar="TIME", help="Take all from this time on as the visit.")
    ] = None,
    include: Annotated[
        list[Path] | None,
        typer.Option(
            metavar="HTML",
            help="Add a report from another computer, of this visit or an earlier one.",
        ),
    ] = None,
    as_json: JsonFlag = False,
) -> None:
    """Write the visit's report, and list what is still to be done. Exits with 1 for a fault."""
    since_ns = time_option("--since", since)
    if output and not output.parent.is_dir():
        raise InputError(f"{output}: there is no folder {output.parent}")
    stored = [StoredReport(each) for each in include or []]
    logbook = Logbook(user_name(), is_at_site=True, must_write=True)
    place = find_place(where, note) if where else None
    if place is not None:
        _read(place, logbook)
    visits = join_visits(logbook.entries(), [each.entries for each in stored])
    visit = sum_up(visits, now_ns := time.time_ns(), since_ns, [e.upper() for e in site or []])
    if isinstance(place, ConcentratorSettings):
        logged = list(station.maintenance_entries(place, visit.span_ns[0]))
        visit = replace(visit, entries=merge_entries(visit.entries, logged))
    path = _target(output, visit)
    plots = {name: picture for each in stored for name, picture in each.plots.items()}
    write_visit(visit, path, lambda name: plots.get(name) or logbook.plot(name), now_ns)
    if as_json:
        print_json(visit.as_json() | {"report": str(path)})
    else:
        print(*map(on_one_line, _lines(visit)), f"Report: {path}", sep="\n")
    if visit.verdict is VisitVerdict.MEND:
        raise typer.Exit(FAULT_FOUND)


def _read(place: Place, logbook: Logbook) -> None:
    """Enter how the digitizers, and the station if there is one, stand now."""
    if isinstance(place, ConcentratorSettings):
        now_ns, results = time.time_ns(), station.judge_station(place)
        logbook.check("station", results, (now_ns, now_ns))
        if not control.is_running(place.store):
            return
    with open_feed(place, user_name()) as feed:

        def awaited() -> set[str]:
            results = (each for unit in feed.units() for each in judge_unit(unit))
            return {each.subject for each in results if is_awaited(each)}

        note("Reading the health")
        wait_until(lambda: not awaited(), _STATUS_WITHIN_S)
        wait_until(lambda: "data" not in awaited(), SILENT_AFTER_S)
        for unit in feed.units():
            logbook.health(unit)


def _target(output: Path | None, visit: Visit) -> Path:
    """Choose where to write, without destroying any other file or another visit's report."""
    if output is None:
        day = iso(visit.span_ns[0])[:10]
        paths = (Path(f"visit-{day}{f'-{n}' * (n > 1)}.html") for n in count(1))
        return next(path for path in paths if can_replace(path, visit))
    if not can_replace(output, visit):
        raise InputError(f"{output}: holds something that this report lacks; name another file")
    return output


def _lines(visit: Visit) -> Sequence[str]:
    sites = some_names([each.site for each in visit.sites]) or "no site"
    lines = [f"The visit to {sites}, from {minute(visit.span_ns[0])} UTC"]
    for verdict in VisitVerdict.MEND, VisitVerdict.UNKNOWN:
        for task in visit.tasks(verdict):
            label = verdict.upper() if verdict is VisitVerdict.MEND else verdict.capitalize()
            lines += [f"{label}: {task.where}", f"  {task.why}"]
            lines += [f"  Next: {task.next_step}"] * bool(task.next_step)
    return [*lines, visit.headline]
