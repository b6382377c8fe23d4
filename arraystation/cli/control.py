"""`arraystation control`: a command to a digitizer, at its station or from the NDC."""

import time
from typing import TYPE_CHECKING, Annotated, Any

import typer
from pydantic import ValidationError

from arraystation.cli.common import remote
from arraystation.cli.common.configs import EitherConfig
from arraystation.cli.common.confirm import Yes, confirm, user_name
from arraystation.cli.common.output import FAULT_FOUND, JsonFlag, note, on_one_line, print_json
from concentrator.commands import describe
from concentrator.settings import ConcentratorSettings
from concentrator.status import ask_concentrator
from drivers.commands import Action, Command
from station.errors import InputError
from station.runtime import control

if TYPE_CHECKING:
    from ndc.remote.command_queue import QueuedCommand

_ASK_EVERY_S = 0.2
_OPTIONS = {"frequency_hz": "--hz", "amplitude_percent": "--amplitude"}
_RISKS = {
    Action.CENTRE: "The masses move, which spoils some minutes of data.",
    Action.LOCK: "The site records no ground motion until it is unlocked.",
    Action.UNLOCK: "A sensor that is moved or tilted while unlocked can be damaged.",
    Action.REBOOT: "The site records nothing while it restarts, and forgets what it could resend.",
}

Digitizer = Annotated[str, typer.Argument(help="The digitizer's name in the station's file.")]
Component = Annotated[str, typer.Option(help="The component to calibrate: Z, N, E or ALL.")]
Hz = Annotated[
    float, typer.Option(help="A sine's frequency: whole hertz, or 1 over whole seconds.")
]
Minutes = Annotated[int, typer.Option(help="The length of a calibration.")]
Amplitude = Annotated[int, typer.Option(help="The size of a calibration, in per cent.")]


def command(
    config: EitherConfig,
    digitizer: Digitizer,
    action: Annotated[Action, typer.Argument(case_sensitive=False, help="What it is to do.")],
    component: Component = "ALL",
    hz: Hz = 1,
    minutes: Minutes = 2,
    amplitude: Amplitude = 100,
    station: remote.Station = None,
    key: remote.OperatorKey = None,
    expires: remote.Expires = remote.DEFAULT_EXPIRY_MINUTES,
    no_wait: remote.NoWait = False,
    yes: Yes = False,
    as_json: JsonFlag = False,
) -> None:
    """Centre, lock, unlock, calibrate or reboot a digitizer. It asks first, and each is logged."""
    target = remote.local_or_remote(config, station, key, expires, no_wait)
    order = make_order(action, component, hz, minutes, amplitude)
    if isinstance(target, remote.RemoteControl):
        done = order_over_link(target, digitizer, order, yes, as_json)
        job = done.summary() | done.result
    else:
        job = carry_out(target, digitizer, order, yes)
    if as_json:
        print_json(job)
    else:
        print(f"{digitizer}: {describe(order)}: {job['state']}: {job['outcome']}")
    if job["state"] != "done":
        raise typer.Exit(FAULT_FOUND)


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


def _confirm(digitizer: str, order: Command) -> None:
    drowning = f"It drowns ground motion for up to {order.longest_s // 60} min."
    confirm(f"{digitizer}: {describe(order)}. {_RISKS.get(order.action, drowning)}")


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
        _confirm(f"{link.station.name} {digitizer}", order)
    arguments = {"order": order.model_dump(), "digitizer": digitizer, "is_measured": is_measured}
    done = link.give(
        order.action.permission, f"{digitizer}: {describe(order)}", as_json, **arguments
    )
    for line in done.result["transcript"]:
        note(f"  {on_one_line(line)}")
    return done


def carry_out(
    settings: ConcentratorSettings, digitizer: str, order: Command, yes: bool
) -> dict[str, Any]:
    """Give a command after asking, and return the finished job. Its console goes to stderr."""
    lines = {each.name: each for each in ask_concentrator(settings.store).digitizers}
    if digitizer not in lines:
        raise InputError(f"there is no digitizer {digitizer!r}, only {', '.join(lines)}")
    if lines[digitizer].takes_commands and not yes:
        _confirm(digitizer, order)
    job = control.ask(
        settings.store, "start", digitizer=digitizer, user=user_name(), order=order.model_dump()
    )
    shown = 0
    while True:
        for line in job["transcript"][shown:]:
            note(f"  {line}")
        shown = len(job["transcript"])
        if job["state"] != "running":
            return job
        time.sleep(_ASK_EVERY_S)
        job = control.ask(settings.store, "job", number=job["job"])
