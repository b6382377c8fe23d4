"""The `[[digitizer]]` tables of a concentrator's configuration."""

import re
from collections.abc import Callable
from ipaddress import ip_address
from typing import Annotated, Any, Literal, NamedTuple, Self

from pydantic import AfterValidator, Field, ValidationInfo, field_validator, model_validator

from station.channels import ChannelId
from station.errors import FormatError
from station.runtime.settings import Address, Channel, ConfigPath, Name, Settings, parse_address

DriverName = Literal[
    "guralp-serial",
    "guralp-scream",
    "nanometrics-serial",
    "nanometrics-udp",
    "nanometrics-naqs",
    "seedlink",
    "cd11",
]

# Just short of 24 bits, where real digitizers are seen to clip.
_CLIP_COUNTS = 8_300_000

MAX_CONSOLE_PORT = 127
"""The number is sent as one byte, and a high one would be a command to the server."""


def _gcf_stream(key: str) -> str:
    if not re.fullmatch(r"([0-9A-Z]{1,6}/)?[0-9A-Z]{3,6}", key.upper()):
        raise ValueError(f"{key!r} is not a GCF stream id; write it as the digitizer does: SPA0Z2")
    return "/".join(part.lstrip("0") or "0" for part in key.upper().split("/"))


def _nanometrics_stream(key: str) -> str:
    if not re.fullmatch(r"([0-9]{1,5}/)?[0-9]{1,3}", key):
        raise ValueError(f'{key!r} is not a stream; write "SERIAL/CHANNEL", as in "153/0"')
    return "/".join(str(int(part)) for part in key.split("/"))


def _naqs_stream(key: str) -> str:
    if not re.fullmatch(r"[\w-]{1,7}\.[\w-]{1,4}", key, re.ASCII):
        raise ValueError(f'{key!r} is not a NaqsServer name; write it in quotes, as in "ARA0.BHZ"')
    return key


def _channel_id(key: str) -> str:
    try:
        return str(ChannelId.parse(key))
    except FormatError as error:
        raise ValueError(str(error)) from None


class _DriverKeys(NamedTuple):
    line: str
    """The line of configuration that must be there."""
    options: set[str]
    check_stream: Callable[[str], str]


_NMXP_OPTIONS = {"resend_requests", "mass_full_scale", "clock_from"}
DRIVER_KEYS: dict[DriverName, _DriverKeys] = {
    "guralp-serial": _DriverKeys('port = "/dev/ttyUSB0"', {"baud", "gps_rollovers"}, _gcf_stream),
    "guralp-scream": _DriverKeys(
        'address = "HOST:1567"',
        {"transport", "gps_rollovers", "listen", "console_port"},
        _gcf_stream,
    ),
    "nanometrics-serial": _DriverKeys(
        'port = "/dev/ttyUSB0"', {"baud", *_NMXP_OPTIONS}, _nanometrics_stream
    ),
    "nanometrics-udp": _DriverKeys('listen = "HOST:32000"', _NMXP_OPTIONS, _nanometrics_stream),
    "nanometrics-naqs": _DriverKeys(
        'address = "HOST:28000"',
        {"dap", "user", "password", "mass_full_scale", "clock_from"},
        _naqs_stream,
    ),
    "seedlink": _DriverKeys('address = "HOST:18000"', set(), _channel_id),
    "cd11": _DriverKeys('listen = "HOST:8042"', {"unit", "trust"}, _channel_id),
}
_COMMON_KEYS = {"name", "driver", "streams", "clip_counts", "capture"}


def check_port(port: str) -> str:
    """Return a serial port's name, or raise ValueError if it is neither a device nor a URL."""
    scheme, separator, rest = port.partition("://")
    if separator and scheme in ("socket", "rfc2217"):
        parse_address(rest.partition("?")[0])
    elif separator or not port.strip():
        raise ValueError(
            f"{port!r} is not a serial port; write a device such as /dev/ttyUSB0, "
            "socket://HOST:PORT or rfc2217://HOST:PORT"
        )
    return port


def _check_pushed(server: str, keys: set[str]) -> None:
    if "transport" in keys:
        raise ValueError("with listen the server pushes its data over UDP; remove transport")
    try:
        ip_address(server)
    except ValueError:
        raise ValueError(
            f"with listen, address needs the server's IP address and not {server!r}, since "
            "datagrams from any other are ignored"
        ) from None


class DigitizerSettings(Settings):
    """One digitizer, or one server or port through which several are read."""

    name: Annotated[str, Field(min_length=1, max_length=32)]
    """Its name in logs, status and commands."""
    driver: DriverName
    """Its protocol, which decides the keys that it needs and may have."""
    streams: Annotated[dict[str, Channel], Field(min_length=1)]
    """`STREAM = "NET.STA.LOC.CHA"` for each stream to record.

    A Güralp stream is `SPA0Z2`, or `"SYSTEM/SPA0Z2"` where two units share an id. A Nanometrics
    stream is `"153/0"`, the serial number and the channel, or the channel alone; in NP the channel
    is the band, such as 137. A NaqsServer stream is `"ARA0.BHZ"`, as the server lists it. For
    `seedlink` a stream is the server's id, and a list of ids keeps them as they are. For `cd11`
    give a list of ids, since signed subframes cannot be renamed.
    """
    clip_counts: Annotated[int, Field(gt=0)] = _CLIP_COUNTS
    """The size from which a sample counts as clipped."""
    capture: ConfigPath | None = None
    """A file in which to record the raw bytes, for `decode` or a report of a fault."""
    port: Annotated[str, AfterValidator(check_port)] | None = None
    """The serial line: a device, `socket://HOST:PORT` or `rfc2217://HOST:PORT`."""
    baud: Annotated[int, Field(ge=300, le=4_000_000)] = 19200
    """The speed of the serial line."""
    address: Address | None = None
    """The server to call. Usual ports are 1567 (Scream), 28000 (NaqsServer), 18000 (SeedLink)."""
    listen: Address | None = None
    """Our own address, or a multicast group, that the units send to.

    NMXP's usual port is 32000. Several units on one port share one table. For a Scream server
    that pushes its data, give this as well as `address`, which must then be an IP address.
    """
    transport: Literal["udp", "tcp"] = "udp"
    """How live data comes from Scream. Gaps are always fetched over TCP."""
    console_port: Annotated[int, Field(ge=0, le=MAX_CONSOLE_PORT)] | None = None
    """The number of the Scream server's serial port that the unit is on.

    It turns on commands and the console through the server. That way to a console is unverified.
    """
    gps_rollovers: Annotated[int, Field(ge=-3, le=3)] = 0
    """How many times 1024 weeks to add to the digitizer's dates."""
    resend_requests: bool = False
    """Whether to ask the instrument for missed packets. The form of that request is unverified."""
    mass_full_scale: Annotated[float, Field(gt=0)] | None = None
    """If the three fast external inputs are wired to the masses, their reading at full scale."""
    clock_from: Annotated[int, Field(ge=0, le=2047)] | None = None
    """The serial number of the TimeServer whose GPS these instruments use."""
    dap: Address | None = None
    """The DataServer, from which gaps are fetched. By default it is `address`, at port 28002."""
    user: Annotated[str, Field(pattern=r"^[ -~]{0,11}$")] = ""
    """The user's name at the DataServer."""
    password: Annotated[str, Field(repr=False)] = ""
    """That user's password."""
    unit: Name | None = None
    """What the unit calls itself in CD-1.1. By default it is the first 8 characters of `name`."""
    trust: ConfigPath | None = None
    """A folder of certificates against which its subframes must verify before they are taken."""

    @field_validator("streams", mode="before")
    @classmethod
    def _name_streams(cls, streams: Any, info: ValidationInfo) -> Any:
        if (form := DRIVER_KEYS.get(info.data.get("driver", ""))) is None:
            return streams
        if isinstance(streams, list) and form.check_stream is _channel_id:
            streams = {str(each): each for each in streams}
        if not isinstance(streams, dict):
            return streams
        if dotted := next((key for key, value in streams.items() if isinstance(value, dict)), None):
            raise ValueError(
                f'a name with dots needs quotes around it: "{dotted}.…" = "NET.STA.LOC.CHA"'
            )
        named = {form.check_stream(key): channel for key, channel in streams.items()}
        if len(named) < len(streams):
            raise ValueError("one stream is given twice, in two spellings; remove one")
        return named

    @model_validator(mode="after")
    def _check_keys(self) -> Self:
        form = DRIVER_KEYS[self.driver]
        needed = form.line.partition(" ")[0]
        if getattr(self, needed) is None:
            raise ValueError(f"a {self.driver} digitizer needs a line such as {form.line}")
        if extra := sorted(self.model_fields_set - _COMMON_KEYS - form.options - {needed}):
            raise ValueError(f"{extra[0]} means nothing to a {self.driver} digitizer; remove it")
        if self.address and self.listen:
            _check_pushed(self.address.host, self.model_fields_set)
        if self.driver == "cd11" and any(key != str(c) for key, c in self.streams.items()):
            raise ValueError(
                'signed subframes cannot be renamed; write streams = ["NET.STA.LOC.CHA"]'
            )
        return self
