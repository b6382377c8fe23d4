"""Finding out what is on a serial port or at an address, and how to configure it."""

import asyncio
import re
import time
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from fractions import Fraction
from typing import Any

from drivers.cd11.driver import SigningUnitDriver
from drivers.driver import LINE_ERRORS, Driver, KnownProtocol
from drivers.guralp.base import GuralpDriver, calibration_streams
from drivers.line import BAUD_RATES
from drivers.registry import make_driver
from drivers.settings import DigitizerSettings, check_port
from fieldkit.aged_readings import AgedReadings
from fieldkit.line_finding import LineFinder
from fieldkit.listening import listen, samples_of
from fieldkit.port_locks import IN_USE, hold_port, port_in_use
from fieldkit.raw_files.gcf_streams import NETWORK, gcf_channel_code
from fieldkit.raw_files.nanometrics import nanometrics_channel_code
from station.channels import ChannelId
from station.errors import InputError
from station.health import HealthReading
from station.runtime.conversation import Conversation, Endpoint, SerialPort, Socket
from station.runtime.settings import parse_address
from station.samples import SampleBlock
from station.times import SECOND_NS, seconds_to_ns

_USUAL_PORTS = {"guralp-scream": 1567, "seedlink": 18000, "nanometrics-naqs": 28000}
_PATIENCE_S = 30
_QUICK_S = 6
_SERVER_ANSWERS_WITHIN_S = 4
_CALLS_WITHIN_S = 40
_GREET_AFTER_S = 2
_LOOK_BACK_S = 2
_PORT_CLOSES_WITHIN_S = 0.3
_TICK_S = 0.02
_THREE_COMPONENTS = {"Z", "N", "E"}

Tell = Callable[[str], None]
_Table = dict[str, Any]


@dataclass
class Probed:
    """A digitizer that answered a probe: its configuration, its rates and its health readings."""

    table: dict[str, Any]
    """Its `[[digitizer]]` table, with suggested channel ids."""
    rates_hz: dict[str, float] = field(default_factory=dict)
    readings: dict[str, dict[HealthReading, float]] = field(default_factory=dict)
    """The latest health readings, by site."""
    ages_s: dict[str, dict[HealthReading, float]] = field(default_factory=dict)
    identities: dict[str, dict[str, str]] = field(default_factory=dict)
    line_errors: int = 0
    listened_s: float = 0
    heard_s: float | None = None
    """A stream whose blocks are longer than this may be missing. None if a server listed them."""


def probe_place(where: str, wait_s: float | None, tell: Tell) -> Probed:
    """Identify the digitizer at a serial port, `socket://HOST:PORT`, `HOST` or `HOST:PORT`.

    It listens to a unit for `wait_s`, or without that only until it knows its main streams.
    """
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


def probe_line(port: str, wait_s: float | None, tell: Tell) -> Probed:
    """Identify the digitizer on a serial port or a terminal server, trying each baud rate.

    Nothing is sent until the protocol is known.
    """
    try:
        check_port(port)
    except ValueError as error:
        raise InputError(str(error)) from None
    tell(f"listening on {port}")
    probe = _Probe(wait_s, tell)
    finder = probe.finder_at(SerialPort(port, BAUD_RATES[0]))
    found = probe.run([], finder=finder)
    if "://" in port and not port.startswith("socket://"):
        time.sleep(_PORT_CLOSES_WITHIN_S)  # Its reader lets go only at its next time-out.
    if found is not None:
        return _require(port, found)
    if finder.failure == IN_USE:
        raise port_in_use(port)
    if finder.failure:
        raise InputError(f"{port}: {finder.failure}")
    if not finder.has_heard:
        raise InputError(
            f"{port}: nothing came in {probe.patience_s:g} s. Check the power and the cable, which "
            "may need to be crossed, or give probe a longer --wait"
        )
    raise _unknown_protocol(port)


def _unknown_protocol(port: str) -> InputError:
    tried = f" at any of {', '.join(map(str, sorted(BAUD_RATES)))} baud"
    if port.startswith("socket://"):
        tried = "; check the terminal server's baud rate"
    return InputError(f"{port}: bytes come, but in no known protocol{tried}")


def probe_host(host: str, port: int | None, wait_s: float | None, tell: Tell) -> Probed:
    """Identify the Scream, SeedLink, NaqsServer or terminal server at a host."""
    place, probe = host if port is None else str(Socket(host, port)), _Probe(wait_s, tell)
    scream, seedlink, naqs = (
        {"driver": kind, "address": str(Socket(host, port or usual))}
        for kind, usual in _USUAL_PORTS.items()
    )
    tell(f"trying {place}")
    over_tcp = scream | {"transport": "tcp"}
    turns = {
        None: [[scream, seedlink, naqs], [over_tcp]],
        1567: [[scream], [over_tcp], [seedlink, naqs]],
        18000: [[seedlink], [scream, naqs]],
        28000: [[naqs], [scream, seedlink]],
    }.get(port, [[seedlink, naqs]])
    if port is not None and port not in _USUAL_PORTS.values():
        # It may be a terminal server, and then whatever we say goes into a digitizer.
        finder = probe.finder_at(Socket(host, port))
        with hold_port(f"socket://{place}"):
            if found := probe.run([scream], finder=finder):
                return _require(place, found)
        if finder.has_heard and finder.found is None:
            raise _unknown_protocol(f"socket://{place}")
    for tables in turns:
        if found := probe.run(tables):
            return _require(place, found)
    raise InputError(
        f"{place}: no Scream, SeedLink or NaqsServer answers. For a unit that calls, use --listen"
    )


def probe_callers(address: Socket, wait_s: float | None, tell: Tell) -> Probed:
    """Wait at an address for Nanometrics datagrams or a CD-1.1 unit, and identify the sender."""
    tell(f"waiting at {address} for Nanometrics datagrams or a CD-1.1 unit")
    tables = [{"driver": kind, "listen": str(address)} for kind in ("nanometrics-udp", "cd11")]
    found = _Probe(wait_s, tell).run(tables, max(wait_s or 0, _CALLS_WITHIN_S))
    return _require(str(address), found)


def _require(place: str, found: Probed | None) -> Probed:
    if found is None or not found.table["streams"]:
        raise InputError(f"{place}: no stream of samples came; give probe a longer --wait")
    return found


class _TriedDriver:
    """A driver that takes any stream, and all that it has heard."""

    def __init__(self, table: _Table, look_back_s: float, since_s: float) -> None:
        self.table, self.driver = table, _adopting_driver(table)
        self.driver.look_back(look_back_s)
        self.driver.problems.is_logged = False
        self.answered_s: float | None = None
        self._since_s = self._now_s = since_s
        self._readings = AgedReadings(self.driver)
        self._blocks: dict[ChannelId, list[SampleBlock]] = defaultdict(list)

    def update(self, now_s: float) -> None:
        """Take what the driver has."""
        self._now_s = now_s
        for block in samples_of(self.driver):
            both = sorted([*self._blocks[block.channel], block], key=lambda each: each.end_ns)
            self._blocks[block.channel] = [both[0], both[-1]]
        self._readings.update(now_s)
        if self.answered_s is None and _is_answered(self.driver):
            self.answered_s = now_s
            if self.driver.listeners:
                self._since_s = now_s  # It may only now have been switched on.

    @property
    def has_failed(self) -> bool:
        """Whether its line could not be opened, or was closed before any answer."""
        return bool(self.driver.lines and self.driver.problems.counts["line"])

    @property
    def _heard_s(self) -> float:
        """For how long it has listened, or how far back the unit's memory has been read."""
        spans_s = (
            (last.end_ns - first.end_ns) / SECOND_NS
            for first, last in self._blocks.values()
            if isinstance(self.driver, GuralpDriver)
        )
        return max(self._now_s - self._since_s, min(filter(None, spans_s), default=0))

    @property
    def knows_main_streams(self) -> bool:
        """Whether every stream like those that have come has had its turn."""
        if self.driver.kind == "nanometrics-naqs":
            return bool(self.driver.streams)
        letters: dict[tuple[str, str, str], set[str]] = defaultdict(set)
        for each in self._blocks:
            letters[each.site, each.location, each.channel[:2]].add(each.channel[-1:])
        if letters and all(each == _THREE_COMPONENTS for each in letters.values()):
            return True
        # Components compress differently, so that one's blocks may be twice as long as another's.
        is_partial = any(e & {"N", "E"} and e < _THREE_COMPONENTS for e in letters.values())
        lengths_ns = (last.end_ns - last.start_ns for _, last in self._blocks.values())
        return any((1 + is_partial) * each <= self._heard_s * SECOND_NS for each in lengths_ns)

    @property
    def has_read_memory(self) -> bool:
        """Whether the unit's stored blocks have been read, and have told its health."""
        if not isinstance(self.driver, GuralpDriver) or self.driver.is_looking_back:
            return False
        wanted = {HealthReading.GPS_LOCK, HealthReading.SUPPLY_V}
        return all(wanted <= self._readings.at(each, 0)[0].keys() for each in self.driver.health)

    def describe(self) -> Probed:
        """Return what has been found."""
        driver = self.driver
        coils = calibration_streams(driver.streams) if isinstance(driver, GuralpDriver) else {}
        streams = dict(sorted(driver.streams.items())) | coils
        name = next((channel.site for channel in streams.values()), "")
        unit = {"unit": driver.unit} if isinstance(driver, SigningUnitDriver) else {}
        ids = {key: str(each) for key, each in streams.items()}
        aged = {site: self._readings.at(site, self._now_s) for site in driver.health}
        return Probed(
            {"name": name, **self.table, **unit, "streams": ids},
            {
                k: float(self._blocks[c][-1].rate_hz)
                for k, c in streams.items()
                if c in self._blocks
            },
            {site: readings for site, (readings, _) in aged.items()},
            {site: ages_s for site, (_, ages_s) in aged.items()},
            driver.identities,
            sum(driver.problems.counts[kind] for kind in LINE_ERRORS),
            self._now_s - self._since_s,
            None if driver.kind == "nanometrics-naqs" else self._heard_s,
        )


class _Probe:
    """Runs drivers side by side, and describes the one that is answered."""

    def __init__(self, wait_s: float | None, tell: Tell) -> None:
        self.patience_s = wait_s or _PATIENCE_S
        self._wait_s, self._tell, self._began_s = wait_s, tell, time.monotonic()
        self._look_back_s = max(_LOOK_BACK_S, (wait_s or 0) / 2)
        self._candidates: list[_TriedDriver] = []

    def finder_at(self, endpoint: Endpoint) -> LineFinder:
        """Return a listener that gives its line to a serial driver, once it knows which."""

        def take_over(found: KnownProtocol, line: Endpoint) -> Conversation | None:
            if not found.driver.endswith("serial"):
                return None
            keys: _Table = {"port": f"socket://{line}" if isinstance(line, Socket) else line.device}
            if isinstance(line, SerialPort) and not line.device.startswith("socket://"):
                keys["baud"] = line.baud
            self._tell(f"found {found.name}" + f" at {keys.get('baud')} baud" * ("baud" in keys))
            since_s = time.monotonic() - finder.listened_ns / SECOND_NS
            candidate = _TriedDriver({"driver": found.driver, **keys}, self._look_back_s, since_s)
            self._candidates.append(candidate)
            return candidate.driver.lines[0]

        return (finder := LineFinder(endpoint, seconds_to_ns(self.patience_s), take_over))

    def run(
        self,
        tables: Sequence[_Table],
        answer_s: float = _SERVER_ANSWERS_WITHIN_S,
        finder: LineFinder | None = None,
    ) -> Probed | None:
        """Try these tables, and any that a finder adds. The first that has streams is taken."""
        began_s = time.monotonic()
        self._candidates = [_TriedDriver(each, self._look_back_s, began_s) for each in tables]
        listener = Driver("probe", {})
        listener.lines = [finder] if finder else []
        drivers = [listener, *(each.driver for each in self._candidates)]

        def is_done() -> bool:
            now_s = time.monotonic()
            for each in self._candidates:
                each.update(now_s)
            if (best := self._best()) is not None:
                return self._has_listened(best, now_s)
            if finder is not None and not finder.has_given_up:
                if tables and self._wait_s is None and now_s - began_s > _GREET_AFTER_S:
                    finder.greet()
                return False
            has_failed = all(each.has_failed for each in self._candidates)
            is_elsewhere = finder is not None and (finder.found or finder.was_greeted)
            return bool(has_failed or is_elsewhere or now_s - began_s > answer_s)

        asyncio.run(listen(drivers, float("inf"), is_done, _TICK_S))
        return best.describe() if (best := self._best()) else None

    def _best(self) -> _TriedDriver | None:
        answered = [each for each in self._candidates if each.answered_s is not None]
        return max(answered, key=lambda each: bool(each.driver.streams), default=None)

    def _has_listened(self, candidate: _TriedDriver, now_s: float) -> bool:
        assert candidate.answered_s is not None
        if now_s - candidate.answered_s > self.patience_s:
            return True
        is_time = now_s - self._began_s > _QUICK_S or candidate.has_read_memory
        return self._wait_s is None and is_time and candidate.knows_main_streams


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
