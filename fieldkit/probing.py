"""Finding out what is on a serial port or at an address, and how to configure it."""

import asyncio
import re
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from fractions import Fraction
from typing import Any

from drivers.cd11.driver import SigningUnitDriver
from drivers.driver import Driver
from drivers.guralp.base import calibration_streams
from drivers.line import BAUD_RATES, SAMPLE_BYTES
from drivers.recognition import recognise
from drivers.registry import make_driver
from drivers.settings import DigitizerSettings, check_port
from fieldkit.aged_readings import AgedReadings
from fieldkit.listening import listen, samples_of
from fieldkit.raw_files.gcf_streams import NETWORK, gcf_channel_code
from fieldkit.raw_files.nanometrics import nanometrics_channel_code
from station.channels import ChannelId
from station.errors import InputError
from station.health import HealthReading
from station.runtime.conversation import FINISHED, Caller, Endpoint, SerialPort, Socket
from station.runtime.settings import parse_address

_USUAL_PORTS = {"guralp-scream": 1567, "seedlink": 18000, "nanometrics-naqs": 28000}
_ANSWER_WITHIN_S = 4.0
_PORT_CLOSES_WITHIN_S = 0.4

Tell = Callable[[str], None]


@dataclass
class Probed:
    """A digitizer that answered a probe: its configuration, its rates and its health readings."""

    table: dict[str, Any]
    """Its `[[digitizer]]` table, with suggested channel ids."""
    rates_hz: dict[str, float] = field(default_factory=dict)
    readings: dict[str, dict[HealthReading, float]] = field(default_factory=dict)
    """The latest health readings, by site."""


def probe_place(where: str, wait_s: float, tell: Tell) -> Probed:
    """Identify the digitizer at a serial port, `socket://HOST:PORT`, `HOST` or `HOST:PORT`."""
    if re.search(r"[/\\]|^COM\d+$", where, re.IGNORECASE):
        return probe_line(where, wait_s, tell)
    has_port = re.search(r"^[^\[]*:|\]:", where) is not None
    try:
        address = parse_address(where if has_port else f"{where}:1")
    except ValueError:
        raise InputError(
            f"{where!r} is not an address or a port; write HOST, HOST:PORT, /dev/ttyUSB0 or COM3"
        ) from None
    return probe_host(address.host, address.port if has_port else None, wait_s, tell)


def probe_line(port: str, wait_s: float, tell: Tell) -> Probed:
    """Identify the digitizer on a serial port or a terminal server, trying each baud rate.

    Nothing is sent until the protocol is known.
    """
    try:
        check_port(port)
    except ValueError as error:
        raise InputError(str(error)) from None
    rates = BAUD_RATES[:1] if port.startswith("socket://") else BAUD_RATES
    for baud in rates:
        tell(f"listening on {port}" + f" at {baud} baud" * (len(rates) > 1))
        sample = _sniff(SerialPort(port, baud), wait_s)
        if not sample:
            raise InputError(
                f"{port}: nothing came in {wait_s:g} s. Check the power and the cable, which may "
                "need to be crossed, or give a longer --wait"
            )
        if (found := recognise(sample)) and found.driver.endswith("serial"):
            line = {"port": port} | ({"baud": baud} if len(rates) > 1 else {})
            tell(f"found {found.name}")
            return _require(port, _try_drivers([{"driver": found.driver, **line}], wait_s, wait_s))
    tried = (
        f" at any of {', '.join(map(str, sorted(rates)))} baud"
        if len(rates) > 1
        else "; check the terminal server's baud rate"
    )
    raise InputError(f"{port}: bytes come, but in no known protocol{tried}")


def probe_host(host: str, port: int | None, wait_s: float, tell: Tell) -> Probed:
    """Identify the Scream, SeedLink, NaqsServer or terminal server at a host."""
    place = host if port is None else str(Socket(host, port))
    if port is not None and port not in _USUAL_PORTS.values():
        # It may be a terminal server, and then whatever we say goes into a digitizer.
        tell(f"listening at {place}")
        with suppress(InputError):
            if _sniff(Socket(host, port), wait_s):
                return probe_line(f"socket://{place}", wait_s, tell)
    kinds = sorted(_USUAL_PORTS, key=lambda kind: _USUAL_PORTS[kind] != port)
    for kind in kinds:
        address = str(Socket(host, port or _USUAL_PORTS[kind]))
        tell(f"trying {kind} at {address}")
        if found := _try_drivers([{"driver": kind, "address": address}], _ANSWER_WITHIN_S, wait_s):
            return _require(place, found)
    raise InputError(
        f"{place}: no Scream, SeedLink or NaqsServer answers. For a unit that calls, use --listen"
    )


def probe_callers(address: Socket, wait_s: float, tell: Tell) -> Probed:
    """Wait at an address for Nanometrics datagrams or a CD-1.1 unit, and identify the sender."""
    tell(f"waiting at {address} for Nanometrics datagrams or a CD-1.1 unit")
    tables = [{"driver": kind, "listen": str(address)} for kind in ("nanometrics-udp", "cd11")]
    return _require(str(address), _try_drivers(tables, max(wait_s, 40), wait_s))


def _require(place: str, found: Probed | None) -> Probed:
    if found is None or not found.table["streams"]:
        raise InputError(f"{place}: no stream of samples came; give a longer --wait")
    return found


class _Sniffer(Caller):
    """Connects once and collects what arrives, without sending anything."""

    def __init__(self, endpoint: Endpoint) -> None:
        super().__init__()
        self.sample = b""
        self.failure: str | None = None
        self._endpoint: Endpoint | None = endpoint

    def dial(self, now_ns: int) -> Endpoint | None:
        """Return the endpoint the first time, and None after that."""
        endpoint, self._endpoint = self._endpoint, None
        return endpoint

    def receive(self, data: bytes, now_ns: int) -> None:
        """Add bytes to the sample."""
        self.sample += data

    def closed(self, reason: str, now_ns: int) -> None:
        """Note why the connection ended, unless it ended as planned."""
        self.failure = None if reason == FINISHED else reason


def _sniff(endpoint: Endpoint, wait_s: float) -> bytes:
    """Return the first bytes that an endpoint sends unasked, within `wait_s`."""
    sniffer, driver = _Sniffer(endpoint), Driver("probe", {})
    driver.lines = [sniffer]

    def is_done() -> object:
        return sniffer.failure or len(sniffer.sample) >= SAMPLE_BYTES or recognise(sniffer.sample)

    async def sniff() -> None:
        await listen([driver], wait_s, is_done)
        if isinstance(endpoint, SerialPort):
            await asyncio.sleep(_PORT_CLOSES_WITHIN_S)

    asyncio.run(sniff())
    if sniffer.failure and not sniffer.sample:
        raise InputError(f"{endpoint}: {sniffer.failure}")
    return sniffer.sample


def _try_drivers(tables: Sequence[dict[str, Any]], answer_s: float, wait_s: float) -> Probed | None:
    """Run a driver for each table that takes any stream, and describe the one that is answered."""
    drivers = [_adopting_driver(table) for table in tables]
    answered_s: float | None = None
    began_s = time.monotonic()

    def is_done() -> bool:
        nonlocal answered_s
        if answered_s is None and any(map(_is_answered, drivers)):
            answered_s = time.monotonic()
        if answered_s is None:
            has_failed = any(d.lines and d.problems.counts["line"] for d in drivers)
            return has_failed or time.monotonic() - began_s > answer_s
        return time.monotonic() - answered_s > wait_s

    asyncio.run(listen(drivers, answer_s + wait_s + 1, is_done))
    if answered_s is None:
        return None
    return _describe(*max(zip(tables, drivers, strict=True), key=lambda each: len(each[1].streams)))


def _is_answered(driver: Driver) -> bool:
    is_understood = any(getattr(line, "is_understood", False) for line in driver.lines)
    return is_understood or bool(driver.streams)


def _adopting_driver(table: dict[str, Any]) -> Driver:
    """Make a driver that accepts any stream, and gives each a suggested channel id."""
    keys = {k: parse_address(v) if k in ("address", "listen") else v for k, v in table.items()}
    # Unchecked, because a table that users write must have streams.
    driver = make_driver(DigitizerSettings.model_construct(None, name="probe", streams={}, **keys))
    if "guralp" not in driver.kind:
        del driver.lines[1:]  # Güralp's resent blocks hold its last status. The others' do not.
    driver.adopt = lambda stream, rate_hz: next(
        name
        for name in _suggestions(driver.kind, stream, rate_hz)
        if name not in driver.streams.values()
    )
    return driver


def _suggestions(kind: str, stream: str, rate_hz: float) -> Iterator[ChannelId]:
    if kind in ("seedlink", "cd11"):
        yield ChannelId.parse(stream)
    if kind == "nanometrics-naqs":
        site, _, code = stream.partition(".")
    elif kind.startswith("nanometrics"):
        site, _, number = stream.partition("/")
        code = nanometrics_channel_code(int(number), Fraction(rate_hz))
    else:
        site, code = stream[:-2], gcf_channel_code(stream, Fraction(rate_hz))
    site = re.sub(r"\W", "", site, flags=re.ASCII)[:5]
    code = re.sub(r"\W", "", code, flags=re.ASCII)[:3]
    for location in ["", *(f"{number:02X}" for number in range(1, 256))]:
        yield ChannelId(NETWORK, site or "SITE", location, code or "HHZ")


def _describe(table: dict[str, Any], driver: Driver) -> Probed:
    rates_hz = {block.channel: float(block.rate_hz) for block in samples_of(driver)}
    coils = calibration_streams(driver.streams) if "guralp" in driver.kind else {}
    streams = dict(sorted(driver.streams.items())) | coils
    readings = AgedReadings(driver)
    readings.update(0)
    name = next((channel.site for channel in streams.values()), "")
    unit = {"unit": driver.unit} if isinstance(driver, SigningUnitDriver) else {}
    ids = {key: str(each) for key, each in streams.items()}
    return Probed(
        {"name": name, **table, **unit, "streams": ids},
        {key: rates_hz[each] for key, each in streams.items() if each in rates_hz},
        {site: readings.at(site, 0)[0] for site in driver.health},
    )
