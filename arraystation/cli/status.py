"""`arraystation status`: ask a service or a digitizer how it is, once or again and again."""

import math
import shutil
import sys
import time
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Annotated

import typer

from arraystation.cli.common import digitizers, remote, screen
from arraystation.cli.common.confirm import user_name
from arraystation.cli.common.output import FAULT_FOUND, JsonFlag, print_json
from arraystation.cli.common.status_text import ServiceStatus, needs_attention, status_lines
from arraystation.cli.common.unit_text import unit_json, unit_lines
from concentrator.settings import ConcentratorSettings
from concentrator.status import ConcentratorStatus
from fieldkit.live.feed import UnitState
from fieldkit.live.opening import open_feed
from fieldkit.visit.judging import is_awaited, judge_unit
from fieldkit.visit.logbook import Logbook
from fieldkit.visit.results import VisitVerdict
from ndc.status import NdcStatus
from station.errors import InputError
from station.runtime import control
from station.times import iso

_CHECKED_WITHIN_S = 20


def command(
    where: digitizers.Where,
    watch: Annotated[
        bool, typer.Option("--watch", help="Keep the status on the screen until Ctrl-C.")
    ] = False,
    every: Annotated[
        float, typer.Option(metavar="SECONDS", min=0.2, max=3600, help="How often --watch asks.")
    ] = 2,
    wait: Annotated[
        float,
        typer.Option(
            metavar="SECONDS",
            min=1,
            max=3600,
            help="How long to wait for the samples and readings of a digitizer on your own line.",
        ),
    ] = 15,
    station: remote.Station = None,
    key: remote.OperatorKey = None,
    expires: remote.Expires = remote.DEFAULT_EXPIRY_MINUTES,
    as_json: JsonFlag = False,
) -> None:
    """Show how a digitizer, a concentrator or an NDC is doing. Exits with 1 if it needs attention.

    With --station, that station is asked for its own status over the link.
    """
    if watch and station is not None:
        raise InputError("--watch would fill the link and the log; watch the NDC's own status")
    if math.isnan(wait) or math.isnan(every):
        raise InputError("--wait and --every: give a number of seconds")
    if (config := digitizers.service_file(where, station)) is None:
        _require_terminal(watch, as_json)
        _show_digitizers(where, every if watch else None, wait, as_json)
        return
    target = remote.itself_or_station(config, station, key, expires)
    status: ServiceStatus
    if isinstance(target, remote.RemoteControl):
        status = ConcentratorStatus.model_validate(target.give("status", "status", as_json).result)
    else:
        status = _ask(target.store) if watch else _ask_for_checks(target.store)
        _require_terminal(watch, as_json)
        if watch:
            _watch(lambda: _service_lines(target.store), every)
        if isinstance(target, ConcentratorSettings):
            # A script that asks all year round is no visit.
            _log_station(target, Logbook(user_name(), is_at_site=not as_json))
        if watch:
            return
    if as_json:
        print_json(status.as_json())
    else:
        print(*status_lines(status), sep="\n")
    if needs_attention(status):
        raise typer.Exit(FAULT_FOUND)


def _require_terminal(watch: bool, as_json: bool) -> None:
    if watch and (as_json or not sys.stdout.isatty()):
        raise InputError("--watch needs a terminal, and no --json; over SSH, use ssh -t")


def _show_digitizers(where: str, every_s: float | None, wait_s: float, as_json: bool) -> None:
    """Show and log the health of digitizers on our own lines; with `every_s`, after a watch."""
    logbook = digitizers.site_logbook()
    moved_ns = digitizers.masses_moved_ns(logbook)
    with open_feed(digitizers.find_tables(where)) as feed:

        def read() -> list[UnitState]:
            feed.take_blocks()
            return [digitizers.since_moved(each, moved_ns) for each in feed.units()]

        if every_s is None:
            digitizers.wait_until(lambda: all(map(_is_all_known, read())), wait_s)
        else:
            _watch(lambda: unit_lines(read()), every_s)
        units = read()
    for unit in units:
        logbook.health(unit)
    if as_json:
        print_json({"digitizers": list(map(unit_json, units))})
    else:
        print(*unit_lines(units), sep="\n")
    verdicts = [each.verdict for unit in units for each in judge_unit(unit)]
    needs_mending = VisitVerdict.MEND in verdicts or any(each.silent_s is None for each in units)
    if needs_mending and every_s is None:
        raise typer.Exit(FAULT_FOUND)


def _is_all_known(unit: UnitState) -> bool:
    if unit.silent_s is None and unit.fault and "baud" not in unit.fault:
        return True  # The line cannot be opened. At a wrong rate the driver tries the others.
    return not (unit.is_looking_back or any(map(is_awaited, judge_unit(unit))))


def _log_station(settings: ConcentratorSettings, logbook: Logbook) -> None:
    with suppress(InputError), open_feed(settings) as feed:  # It may have stopped meanwhile.
        for unit in feed.units():
            logbook.health(unit)


def _ask(store: Path) -> ServiceStatus:
    reply = control.ask(store, "status")
    return (NdcStatus if "ndc" in reply else ConcentratorStatus).model_validate(reply)


def _ask_for_checks(store: Path) -> ServiceStatus:
    """Ask for the status, and wait a while for an NDC whose checks are older than this question."""
    asked, deadline_s = iso(time.time_ns()), time.monotonic() + _CHECKED_WITHIN_S
    while isinstance(status := _ask(store), NdcStatus) and time.monotonic() < deadline_s:
        if status.health is not None and status.health.time >= asked:
            break
        time.sleep(0.1)
    return status


def _service_lines(store: Path) -> list[str]:
    try:
        return status_lines(_ask(store))
    except InputError as error:
        return ["The service is not answering.", str(error)]


def _watch(read_lines: Callable[[], list[str]], every_s: float) -> None:
    view = screen.Screen()
    print(screen.ENTER, end="")
    try:
        with suppress(KeyboardInterrupt), digitizers.stopping_as_on_ctrl_c():
            while True:
                lines = read_lines()
                lines[0] += time.strftime("   %H:%M:%S UTC", time.gmtime())
                size = shutil.get_terminal_size()
                print(view.update(lines, (size.columns, size.lines)), end="", flush=True)
                time.sleep(every_s)
    finally:
        print(screen.LEAVE, end="", flush=True)
