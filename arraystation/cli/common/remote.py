"""Giving a station a command from its NDC: sign it, hand it over, and wait for the outcome."""

import base64
import secrets
import time
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from arraystation.cli.common.configs import load_either
from arraystation.cli.common.confirm import user_name
from arraystation.cli.common.output import FAULT_FOUND, note, on_one_line, print_json
from concentrator.settings import ConcentratorSettings
from ndc_link.remote.command_files import CommandFiles
from ndc_link.remote.messages import Order, SignedOrder, short_id
from station.errors import FormatError, InputError
from station.keys.operators import operator_signer
from station.keys.ring import Signer
from station.runtime import control
from station.runtime.disk import Disk
from station.times import MINUTE_NS, iso

if TYPE_CHECKING:  # A station's light install cannot import these.
    from ndc.remote.command_queue import QueuedCommand
    from ndc.settings import NdcSettings, StationSettings

_LOOK_EVERY_S = 0.1
_TELL_AFTER_S = 10
# An order that arrived just in time may still keep a digitizer busy for this long.
_WAIT_AFTER_EXPIRY_NS = 11 * MINUTE_NS

Station = Annotated[
    str | None,
    typer.Option(metavar="NAME", help="With an NDC's file, the station to command over its link."),
]
OperatorKey = Annotated[
    Path | None,
    typer.Option(
        "--key",
        metavar="FILE",
        envvar="ARRAYSTATION_OPERATOR_KEY",
        help="The operator's key that signs a command over the link. "
        "By default it is the one that ARRAYSTATION_OPERATOR_KEY names.",
    ),
]
Expires = Annotated[
    float,
    typer.Option(
        metavar="MINUTES", min=0.1, max=30 * 1440, help="How long a command may wait for the link."
    ),
]
NoWait = Annotated[
    bool, typer.Option("--no-wait", help="Hand the command to the NDC, and do not wait for it.")
]
DEFAULT_EXPIRY_MINUTES = 60


def station_of(settings: "NdcSettings", name: str | None) -> "StationSettings":
    """Return the station that `--station` names, which an NDC with only one can do without."""
    if name is None and len(settings.stations) > 1:
        raise InputError("--station: this NDC has several stations; name one")
    return settings.stations[0] if name is None else settings.station_named(name)


def local_or_remote(
    config: Path, station: str | None, key: Path | None, expires_min: float, no_wait: bool = False
) -> "ConcentratorSettings | RemoteControl":
    """Return a concentrator's settings, or for an NDC's file the means to command a station."""
    settings = load_either(config)
    if isinstance(settings, ConcentratorSettings):
        if station is not None and station.upper() != settings.station.upper():
            raise InputError(f"--station: {config} is the file of {settings.station} itself")
        return settings
    chosen = station_of(settings, station)
    if key is None:
        raise InputError(
            f"a command to {chosen.name} must be signed; give --key FILE, or set "
            "ARRAYSTATION_OPERATOR_KEY. 'arraystation keys operator' makes a key"
        )
    if not expires_min > 0:
        raise InputError("--expires: give a number of minutes")
    return RemoteControl(settings, chosen, operator_signer(key), expires_min, no_wait)


def itself_or_station(
    config: Path, station: str | None, key: Path | None, expires_min: float, no_wait: bool = False
) -> "ConcentratorSettings | NdcSettings | RemoteControl":
    """Return a file's own settings, unless `--station` names a station to command."""
    if station is None:
        return load_either(config)
    return local_or_remote(config, station, key, expires_min, no_wait)


@dataclass(frozen=True)
class RemoteControl:
    """One operator's way to one station."""

    settings: "NdcSettings"
    station: "StationSettings"
    signer: Signer
    expires_min: float
    no_wait: bool

    def hand_over(
        self, name: str, words: str, arguments: dict[str, Any], from_ns: int, reference: str = ""
    ) -> str:
        """Sign an order for a time, leave it with the running NDC, and return its id."""
        expires_ns = from_ns + round(self.expires_min * MINUTE_NS)
        order = Order(
            name=name,
            arguments=arguments,
            words=words[:500],
            expires_ns=expires_ns,
            nonce=secrets.token_hex(8),
        )
        settings, station = self.settings, self.station.name
        try:
            signed = SignedOrder.sign(order, settings.name, station, from_ns, self.signer)
        except FormatError as error:
            raise InputError(f"nothing was sent: {error}") from None
        frame = base64.b64encode(signed.frame.raw).decode()
        request = {"station": station, "frame": frame, "user": user_name(), "reference": reference}
        control.ask(settings.store, "give", 20, **request)
        return signed.id

    def give(self, name: str, words: str, as_json: bool, /, **arguments: Any) -> "QueuedCommand":
        """Give a command, and return it once the station has done it.

        In any other case this says how it stands, and exits.
        """
        identity = self.hand_over(name, words, arguments, time.time_ns() // 10**6 * 10**6)
        command = self._read(identity) if self.no_wait else self.wait(identity)
        if command.state == "done" and not self.no_wait:
            return command
        if as_json:
            print_json(command.summary() | command.result)
        else:
            for line in command.result.get("transcript", ()):
                note(f"  {on_one_line(line)}")
            print(describe_command(command))
        raise typer.Exit(0 if self.no_wait else FAULT_FOUND)

    def add_note(self, text: str) -> None:
        """Add a note to the station's timeline, if the NDC can take it."""
        with suppress(InputError):
            request = {"station": self.station.name, "text": text, "user": user_name()}
            control.ask(self.settings.store, "note", 20, **request)

    def _read(self, identity: str) -> "QueuedCommand":
        from ndc.remote.command_queue import read_command

        files = CommandFiles(Disk(), self.settings.store_of(self.station))
        if (command := read_command(files, identity)) is None:
            raise InputError(f"the NDC's record of command {short_id(identity)} is gone or damaged")
        return command

    def wait(self, identity: str) -> "QueuedCommand":
        """Return a command once it has ended, or as it stands after Ctrl-C or long after expiry."""
        tell_s: float | None = time.monotonic() + _TELL_AFTER_S
        try:
            while (command := self._read(identity)).is_open:
                if time.time_ns() > command.signed.order.expires_ns + _WAIT_AFTER_EXPIRY_NS:
                    break
                if tell_s and time.monotonic() > tell_s and command.state != "running":
                    note(f"{describe_command(command)}. Ctrl-C ends only the wait for it.")
                    tell_s = None
                time.sleep(_LOOK_EVERY_S)
        except KeyboardInterrupt:
            note("The command stands; 'arraystation commands' shows it, and can withdraw it.")
        return self._read(identity)


def describe_command(command: "QueuedCommand") -> str:
    """Say in one line how a command stands."""
    signed = command.signed
    state = {
        "waiting": f"waits to be sent, at the latest by {iso(signed.order.expires_ns)[:19]}Z",
        "sent": "sent, with no answer yet",
        "running": "is being carried out",
    }.get(command.state, f"{command.state}: {command.outcome}")
    return on_one_line(f"{signed.station} #{short_id(signed.id)} {signed.order.words}: {state}")
