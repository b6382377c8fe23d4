"""For commands that reach digitizers by a port, a host, `probe`'s file or a station's file."""

import signal
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Annotated

import typer

from arraystation.cli.common.confirm import user_name
from arraystation.cli.common.output import note, on_one_line
from concentrator.settings import ConcentratorSettings
from drivers.settings import MAX_CONSOLE_PORT, DigitizerSettings
from fieldkit.config_kinds import names_a_service
from fieldkit.live.feed import Feed, UnitState
from fieldkit.live.opening import find_place
from fieldkit.visit.entries import LogbookEntry
from fieldkit.visit.judging import without_older_masses
from fieldkit.visit.logbook import Logbook
from station.errors import InputError
from station.times import SECOND_NS

Where = Annotated[
    str,
    typer.Argument(
        metavar="PORT|HOST|FILE",
        help="A serial port, a host, the file that 'probe' prints, or a service's TOML file.",
    ),
]
ScreamConsole = Annotated[
    int | None,
    typer.Option(
        metavar="N",
        min=0,
        max=MAX_CONSOLE_PORT,
        help="Reach the console through the Scream server's serial port N. This is unverified.",
    ),
]

_LOOK_EVERY_S = 0.05
_ANSWER_WITHIN_S = 30


def service_file(where: str, station: str | None, scream_console: int | None = None) -> Path | None:
    """Return the concentrator's or NDC's file that a place names, or None for a line of our own."""
    if not names_a_service(where):
        if station is not None:
            raise InputError(f"--station: needs an NDC's file, and {where} is none")
        return None
    if scream_console is not None:
        raise InputError(
            "--scream-console: a station goes by its own file; set console_port = "
            f"{scream_console} in the digitizer's table there, and reload"
        )
    return Path(where)


def find_tables(where: str) -> list[DigitizerSettings]:
    """Return the tables of all the digitizers at a place."""
    place = find_place(where, note)
    return list(place.digitizers) if isinstance(place, ConcentratorSettings) else place


def choose_table(
    tables: Sequence[DigitizerSettings], name: str | None, scream_console: int | None = None
) -> DigitizerSettings:
    """Return the table of the digitizer that is named, or of the only one."""
    names = ", ".join(each.name for each in tables)
    if name is None and len(tables) > 1:
        raise InputError(f"there are several digitizers; name one of {names}")
    if (table := next((each for each in tables if name in (None, each.name)), None)) is None:
        raise InputError(f"there is no digitizer {name!r}, only {names}")
    if scream_console is None:
        return table
    if table.driver != "guralp-scream":
        raise InputError(f"--scream-console: {table.name} is not behind a Scream server")
    return table.model_copy(update={"console_port": scream_console})


def name_and_word(
    words: Sequence[str], what: str, choices: Sequence[str]
) -> tuple[str | None, str]:
    """Split `[DIGITIZER] WORD` into the name, if there is one, and one of the choices."""
    give = f"give {', '.join(choices[:-1])} or {choices[-1]}"
    if len(words) > 2:
        raise InputError(f"{' '.join(words)!r} is more than a digitizer's name and {what}")
    if words[-1].lower() not in choices:
        raise InputError(f"{words[-1]!r} is not {what}; {give}")
    return words[0] if len(words) == 2 else None, words[-1].lower()


def site_logbook() -> Logbook:
    """Return the logbook, for one who is at the site."""
    return Logbook(user_name(), is_at_site=True)


def unit_named(feed: Feed, name: str) -> UnitState:
    """Return how one of a feed's digitizers stands."""
    units = {each.name: each for each in feed.units()}
    if name not in units:
        raise InputError(f"there is no digitizer {name!r}, only {', '.join(units)}")
    return units[name]


def wait_until(is_reached: Callable[[], object], seconds: float) -> bool:
    """Wait for something to come about, and tell whether it did in time."""
    deadline_s = time.monotonic() + seconds
    while not is_reached():
        if time.monotonic() >= deadline_s:
            return False
        time.sleep(_LOOK_EVERY_S)
    return True


def reach_console(feed: Feed, name: str) -> UnitState:
    """Wait until a digitizer on our own line can be commanded, or raise InputError.

    A silent one is tried all the same, since its console may have been left open.
    """
    if cause := unit_named(feed, name).no_commands_because:
        raise InputError(f"{name} takes no commands: {cause}")

    def is_settled() -> object:
        return (unit := unit_named(feed, name)).silent_s is not None or unit.fault

    if not wait_until(is_settled, _ANSWER_WITHIN_S):
        note(f"{name} has sent no samples in {_ANSWER_WITHIN_S} s; trying its console all the same")
    if (unit := unit_named(feed, name)).fault and unit.silent_s is None:
        raise InputError(f"{name}: {on_one_line(unit.fault)}; nothing was done")
    if unit.driver == "guralp-scream":
        note("The way to a console through a Scream server is unverified.")
    return unit


def masses_moved_ns(logbook: Logbook) -> dict[str, int]:
    """Return, by site, when a command in the logbook last moved the masses."""
    entries: list[LogbookEntry] = []
    with suppress(InputError):  # The report says what is wrong with the logbook.
        entries = logbook.entries()
    return {site: each.time_ns for each in entries if each.mass_words for site in each.sites}


def since_moved(unit: UnitState, moved_ns: dict[str, int]) -> UnitState:
    """Leave out the masses that a unit remembers from before they were last moved."""
    times_ns = [moved_ns[each.site] for each in unit.sites if each.site in moved_ns]
    ago_ns = time.time_ns() - max(times_ns, default=0)
    return without_older_masses(unit, ago_ns / SECOND_NS) if times_ns and ago_ns > 0 else unit


@contextmanager
def stopping_as_on_ctrl_c() -> Iterator[None]:
    """Let SIGTERM and a lost terminal raise KeyboardInterrupt, so that a console is left first."""
    names = ["SIGTERM", "SIGHUP"] * (threading.current_thread() is threading.main_thread())
    numbers = [getattr(signal, name) for name in names if hasattr(signal, name)]
    # Under nohup, a lost terminal is meant to change nothing.
    numbers = [each for each in numbers if signal.getsignal(each) == signal.SIG_DFL]
    for number in numbers:
        signal.signal(number, signal.default_int_handler)
    try:
        yield
    finally:
        for number in numbers:
            signal.signal(number, signal.SIG_DFL)
