"""`arraystation control`: a command to a digitizer, on our own line, at its station or afar."""

import math
from typing import TYPE_CHECKING, Annotated

import typer
from pydantic import ValidationError

from arraystation.cli.common import digitizers, remote
from arraystation.cli.common.commanding import commanding, confirm_order
from arraystation.cli.common.confirm import Yes
from arraystation.cli.common.output import FAULT_FOUND, JsonFlag, note, on_one_line, print_json
from concentrator.commands import describe
from drivers.commands import Action, Command
from fieldkit.visit.results import VisitResult, VisitVerdict
from station.errors import InputError

if TYPE_CHECKING:
    from ndc.remote.command_queue import QueuedCommand

_MOVES_MASSES = Action.CENTRE, Action.LOCK, Action.UNLOCK
_OPTIONS = {"frequency_hz": "--hz", "amplitude_percent": "--amplitude"}

Component = Annotated[str, typer.Option(help="The component to calibrate: Z, N, E or ALL.")]
Hz = Annotated[
    float, typer.Option(help="A sine's frequency: whole hertz, or 1 over whole seconds.")
]
Minutes = Annotated[int, typer.Option(help="The length of a calibration.")]
Amplitude = Annotated[int, typer.Option(help="The size of a calibration, in per cent.")]


def command(
    where: digitizers.Where,
    words: Annotated[
        list[str],
        typer.Argument(
            metavar="[DIGITIZER] ACTION",
            help=f"The digitizer's name, if there are several, and one of {', '.join(Action)}.",
        ),
    ],
    component: Component = "ALL",
    hz: Hz = 1,
    minutes: Minutes = 2,
    amplitude: Amplitude = 100,
    wait: Annotated[
        float,
        typer.Option(
            metavar="SECONDS",
            min=0,
            max=3600,
            help="How long to wait for the masses' new positions, once they have been moved.",
        ),
    ] = 15,
    scream_console: digitizers.ScreamConsole = None,
    station: remote.Station = None,
    key: remote.OperatorKey = None,
    expires: remote.Expires = remote.DEFAULT_EXPIRY_MINUTES,
    no_wait: remote.NoWait = False,
    yes: Yes = False,
    as_json: JsonFlag = False,
) -> None:
    """Centre, lock, unlock, calibrate or reboot a digitizer. It asks first, and each is logged."""
    name, action = digitizers.name_and_word(words, "an action", list(Action))
    order = make_order(Action(action), component, hz, minutes, amplitude)
    if math.isnan(wait):
        raise InputError("--wait: give a number of seconds")
    config = digitizers.service_file(where, station, scream_console)
    target = remote.local_or_remote(config, station, key, expires, no_wait) if config else None
    if isinstance(target, remote.RemoteControl):
        done = order_over_link(target, require_name(name), order, yes, as_json)
        result = done.summary() | done.result
        if as_json:
            print_json(result)
        else:
            print(f"{name}: {describe(order)}: {result['state']}: {result['outcome']}")
        raise typer.Exit(FAULT_FOUND if result["state"] != "done" else 0)
    with commanding(where, target, name, scream_console) as unit:
        job = unit.give(order, yes)
        if not as_json:
            print(f"{unit.name}: {describe(order)}: {job.state}: {job.outcome}", flush=True)
        has_moved = job.state == "done" and order.action in _MOVES_MASSES
        masses = unit.read_masses(job, wait) if has_moved else []
    if as_json:
        more = {"masses": [each.model_dump(mode="json") for each in masses]} if masses else {}
        progress = {"state": job.state, "outcome": job.outcome, "transcript": job.transcript}
        print_json({"job": unit.job_number} | progress | more)
    else:
        _print_masses(masses, order.action)
    # At a station, scripts rely on the exit status to mean only whether the command was taken.
    is_off = target is None and any(each.verdict is VisitVerdict.MEND for each in masses)
    if job.state != "done" or (is_off and order.action is not Action.LOCK):
        raise typer.Exit(FAULT_FOUND)


def _print_masses(masses: list[VisitResult], action: Action) -> None:
    for each in masses:
        # After a lock they are meant to be at the stop.
        is_plain = action is Action.LOCK and each.verdict is not VisitVerdict.UNKNOWN
        verdict = each.verdict.upper() if each.verdict is VisitVerdict.MEND else each.verdict
        print(f"{each.site} masses{'' if is_plain else f', {verdict}'}: {each.explanation}")
        if each.next_step and not is_plain:
            print(f"Next: {each.next_step}")


def require_name(digitizer: str | None) -> str:
    """Return a digitizer's name, without which an NDC cannot address a command."""
    if digitizer is None:
        raise InputError("name the digitizer: an NDC's file does not list its stations' units")
    return digitizer


def make_order(action: Action, component: str, hz: float, minutes: int, amplitude: int) -> Command:
    """Check the options of a digitizer command, and name the flag of any that is wrong."""
    keys = {"frequency_hz": hz, "minutes": minutes, "amplitude_percent": amplitude}
    try:
        return Command.model_validate({"action": action, "component": component.upper(), **keys})
    except ValidationError as error:
        detail = error.errors()[0]
        key = str(detail["loc"][0]) if detail["loc"] else "frequency_hz"
        cause = detail["msg"].removeprefix("Value error, ").removeprefix("Input ")
        raise InputError(f"{_OPTIONS.get(key, '--' + key)}: {cause}") from None


def order_over_link(
    link: remote.RemoteControl,
    digitizer: str,
    order: Command,
    yes: bool,
    as_json: bool,
    is_measured: bool = False,
) -> "QueuedCommand":
    """Give a command from the NDC after asking, and return it once done, or else exit."""
    if not yes:
        confirm_order(f"{link.station.name} {digitizer}", order)
    arguments = {"order": order.model_dump(), "digitizer": digitizer, "is_measured": is_measured}
    done = link.give(
        order.action.permission, f"{digitizer}: {describe(order)}", as_json, **arguments
    )
    for line in done.result["transcript"]:
        note(f"  {on_one_line(line)}")
    return done
