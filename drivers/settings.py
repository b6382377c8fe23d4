"""The `[[digitizer]]` tables of a concentrator's configuration."""

import re
from collections.abc import Callable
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


class _Form(NamedTuple):
    line: str
    """The line of configuration that must be there."""
    options: set[str]
    check_stream: Callable[[str], str]


_NMXP_OPTIONS = {"resend_requests", "mass_full_scale", "clock_from"}
_FORMS: dict[DriverName, _Form] = {
    "guralp-serial": _Form('port = "/dev/ttyUSB0"', {"baud", "gps_rollovers"}, _gcf_stream),
    "guralp-scream": _Form('address = "HOST:1567"', {"transport", "gps_rollovers"}, _gcf_stream),
    "nanometrics-serial": _Form(
        'port = "/dev/ttyUSB0"', {"baud", *_NMXP_OPTIONS}, _nanometrics_stream
    ),
    "nanometrics-udp": _Form('listen = "HOST:32000"', _NMXP_OPTIONS, _nanometrics_stream),
    "nanometrics-naqs": _Form(
        'address = "HOST:28000"',
        {"dap", "user", "password", "mass_full_scale", "clock_from"},
        _naqs_stream,
    ),
    "seedlink": _Form('address = "HOST:18000"', set(), _channel_id),
    "cd11": _Form('listen = "HOST:8042"', {"unit", "trust"}, _channel_id),
}
_COMMON_KEYS = {"name", "driver", "streams", "clip_counts", "capture"}


def check_port(port: str) -> str:
    scheme, separator, rest = port.partition("://")
    if separator and scheme in ("socket", "rfc2217"):
        parse_address(rest.partition("?")[0])
    elif separator or not port.strip():
        raise ValueError(
            f"{port!r} is not a serial port; write a device such as /dev/ttyUSB0, "
            "socket://HOST:PORT or rfc2217://HOST:PORT"
        )
    return port


class DigitizerSettings(Settings):
    name: Annotated[str, Field(min_length=1, max_length=32)]
    driver: DriverName
    streams: Annotated[dict[str, Channel], Field(min_length=1)]
    clip_counts: Annotated[int, Field(gt=0)] = _CLIP_COUNTS
    capture: ConfigPath | None = None
    port: Annotated[str, AfterValidator(check_port)] | None = None
    baud: Annotated[int, Field(ge=300, le=4_000_000)] = 19200
    address: Address | None = None
    listen: Address | None = None
    transport: Literal["udp", "tcp"] = "udp"
    gps_rollovers: Annotated[int, Field(ge=-3, le=3)] = 0
    resend_requests: bool = False
    mass_full_scale: Annotated[float, Field(gt=0)] | None = None
    clock_from: Annotated[int, Field(ge=0, le=2047)] | None = None
    dap: Address | None = None
    user: Annotated[str, Field(pattern=r"^[ -~]{0,11}$")] = ""
    password: Annotated[str, Field(repr=False)] = ""
    unit: Name | None = None
    trust: ConfigPath | None = None

    @field_validator("streams", mode="before")
    @classmethod
    def _name_streams(cls, streams: Any, info: ValidationInfo) -> Any:
        if (form := _FORMS.get(info.data.get("driver", ""))) is None:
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
        form = _FORMS[self.driver]
        needed = form.line.partition(" ")[0]
        if getattr(self, needed) is None:
            raise ValueError(f"a {self.driver} digitizer needs a line such as {form.line}")
        if extra := sorted(self.model_fields_set - _COMMON_KEYS - form.options - {needed}):
            raise ValueError(f"{extra[0]} means nothing to a {self.driver} digitizer; remove it")
        if self.driver == "cd11" and any(key != str(c) for key, c in self.streams.items()):
            raise ValueError(
                'signed subframes cannot be renamed; write streams = ["NET.STA.LOC.CHA"]'
            )
        return self
