"""The `[[digitizer]]` tables of a concentrator's configuration."""

import re
from dataclasses import replace
from typing import Annotated, Literal, Self

from pydantic import AfterValidator, Field, model_validator

from drivers.driver import Driver
from drivers.guralp.scream import ScreamDriver
from drivers.guralp.serial import SerialDriver
from station.conversation import SerialPort
from station.settings import Address, Channel, Settings, parse_address


def _check_stream(key: str) -> str:
    if not re.fullmatch(r"([0-9A-Z]{1,6}/)?[0-9A-Z]{3,6}", key.upper()):
        raise ValueError(f"{key!r} is not a GCF stream id; write it as the digitizer does: SPA0Z2")
    return "/".join(part.lstrip("0") or "0" for part in key.upper().split("/"))


def _check_port(port: str) -> str:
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
    driver: Literal["guralp-serial", "guralp-scream"]
    streams: Annotated[
        dict[Annotated[str, AfterValidator(_check_stream)], Channel], Field(min_length=1)
    ]
    port: Annotated[str, AfterValidator(_check_port)] | None = None
    baud: Annotated[int, Field(ge=300, le=4_000_000)] = 19200
    address: Address | None = None
    transport: Literal["udp", "tcp"] = "udp"
    gps_rollovers: Annotated[int, Field(ge=-3, le=3)] = 0

    @model_validator(mode="after")
    def _check_line(self) -> Self:
        serial = self.driver == "guralp-serial"
        needed = 'port = "/dev/ttyUSB0"' if serial else 'address = "HOST:1567"'
        if (self.port if serial else self.address) is None:
            raise ValueError(f"a {self.driver} digitizer needs a line such as {needed}")
        for key in ("address", "transport") if serial else ("port", "baud"):
            if key in self.model_fields_set:
                raise ValueError(f"{key} means nothing to a {self.driver} digitizer; remove it")
        return self

    def make_driver(self) -> Driver:
        if self.address is not None:
            server = replace(self.address, transport=self.transport)
            return ScreamDriver(self.name, server, self.streams, self.gps_rollovers)
        assert self.port is not None
        port = SerialPort(self.port, self.baud)
        return SerialDriver(self.name, port, self.streams, self.gps_rollovers)
