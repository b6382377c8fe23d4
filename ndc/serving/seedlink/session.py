"""The server's side of one SeedLink connection, without its socket.

The shell passes in what arrives, and calls `step` for the next bytes whenever the line has room.
Each step answers one command or sends one batch, so replies keep their order, fall between
packets, and cannot pile up.
"""

import re
from collections import deque

from ndc.errors import Refusal
from ndc.serving.codes import ANY, quoted, requested_time_ns
from ndc.serving.seedlink import selection
from ndc.serving.seedlink.info import Info
from ndc.serving.seedlink.ring import Ring
from ndc.serving.seedlink.selection import OLDEST, SeedLinkRefusal, Subscription
from ndc.serving.seedlink.transfer import Find, Transfer
from station.times import LATEST_NS, SECOND_NS

_MAX_STATIONS = 2000
_MAX_SELECTORS = 10_000
_MAX_LINE_BYTES = 254
_OK = b"OK\r\n"
_QUIET_IN_A_BATCH = ("STATION", "SELECT", "DATA", "FETCH", "TIME")


class Session:
    """One client's commands, and then the transfer that they ask for."""

    def __init__(self, ring: Ring, find: Find, info: Info) -> None:
        self.is_over = False
        self.transfer: Transfer | None = None
        self._ring = ring
        self._find = find
        self._info = info
        self._version = 3
        self._text = b""
        self._lines: deque[bytes] = deque()
        self._subscriptions: list[Subscription] = []
        # Until a STATION command, version 3 takes every command to be about all stations.
        self._current: Subscription | None = Subscription(ANY)
        self._selector_count = 0
        self._has_spoken = self._is_batch = self._explains = False

    @property
    def wants_input(self) -> bool:
        """Whether every command received so far has been answered."""
        return not self._lines

    @property
    def is_busy(self) -> bool:
        """Whether `step` has more to do at once."""
        return bool(self._lines) or not (self.transfer is None or self.transfer.is_waiting)

    def receive(self, data: bytes) -> None:
        """Take bytes from the client, and queue each whole line for an answer."""
        *lines, rest = re.split(rb"[\r\n]", self._text + data)
        self._lines += filter(bytes.strip, lines)
        self._text = rest
        if len(rest) > _MAX_LINE_BYTES:
            self._lines.append(rest)
            self._text = b""

    def step(self, now_ns: int) -> bytes:
        """Return the next bytes to send: the answer to one command, or one batch of packets.

        `now_ns` is by the wall clock, which says when a time window is over.
        """
        if self.is_over:
            return b""
        if self._lines:
            return self._answer(self._lines.popleft(), now_ns)
        if self.transfer is None:
            return b""
        data = self.transfer.step(now_ns)
        self.is_over = self.transfer.is_over
        return data

    def _answer(self, line: bytes, now_ns: int) -> bytes:
        command, *arguments = (word.decode("latin-1") for word in line.split())
        command = command.upper()
        try:
            if len(line) > _MAX_LINE_BYTES:
                self.is_over = True
                raise SeedLinkRefusal("LIMIT", "a command has at most 255 bytes")
            reply = self._execute(command, arguments, now_ns)
        except Refusal as refusal:
            # Whoever sends SLPROTO reads the errors of version 4.
            reply = self._error(refusal, 4 if command == "SLPROTO" else self._version)
            if self._is_batch and command in _QUIET_IN_A_BATCH:
                # The client expects no reply, and would take the transfer for what it asked for.
                self.is_over = True
                return reply
        self._has_spoken |= command not in ("HELLO", "SLPROTO")
        return b"" if self._is_batch and command in _QUIET_IN_A_BATCH else reply

    def _error(self, refusal: Refusal, version: int) -> bytes:
        if version == 4:
            code = refusal.code if isinstance(refusal, SeedLinkRefusal) else "ARGUMENTS"
            return f"ERROR {code} {refusal}\r\n".encode()
        # ObsPy accepts only a bare ERROR, so the cause is given only to clients that ask for it.
        return f"ERROR\r{refusal}\r\n".encode() if self._explains else b"ERROR\r\n"

    def _execute(self, command: str, arguments: list[str], now_ns: int) -> bytes:
        match command, self._version:
            case "BYE", _:
                self.is_over = True
                return b""
            case "INFO", 3:
                return self._info.v3(arguments, now_ns)
            case "INFO", 4:
                return self._info.v4(arguments)
            case _ if self.transfer is not None:
                # A line among the packets would put the client out of step, so it is the last.
                self.is_over = True
                raise SeedLinkRefusal("UNEXPECTED", "only INFO and BYE may follow END")
            case "HELLO", _:
                return self._info.hello()
            case "SLPROTO", _:
                self._choose_version(arguments)
            case "STATION", _:
                self._add_station(arguments)
            case "SELECT", _:
                self._select(arguments)
            case "DATA", 4:
                self._v4_data(arguments)
            case (("DATA" | "FETCH" | "TIME"), 3):
                subscription = self._v3_action(command, arguments)
                if not self._subscriptions:
                    return self._start([subscription], now_ns)
            case ("END", _) | ("ENDFETCH", 4):
                for subscription in self._subscriptions:
                    subscription.is_dial_up |= command == "ENDFETCH"
                return self._start(self._subscriptions, now_ns)
            case "USERAGENT", _:
                pass
            case "BATCH", 3:
                self._is_batch = True
            case "CAPABILITIES", 3:
                self._explains = "EXTREPLY" in map(str.upper, arguments)
            case "CAT", 3:
                return self._info.cat()
            case "AUTH", 4:
                cause = "every station is open, and AUTH is not needed"
                raise SeedLinkRefusal("UNSUPPORTED", cause)
            case _:
                cause = f"{quoted(command)} is not a command of version {self._version}"
                raise SeedLinkRefusal("UNSUPPORTED", cause)
        return _OK

    def _choose_version(self, arguments: list[str]) -> None:
        if self._has_spoken or self._version == 4:
            raise SeedLinkRefusal("UNEXPECTED", "SLPROTO comes once, before all but HELLO")
        if arguments == ["4.0"]:
            self._version, self._current = 4, None
        elif arguments not in (["3.0"], ["3.1"]):
            raise SeedLinkRefusal("UNSUPPORTED", "the versions are 4.0 and 3.1")

    def _add_station(self, arguments: list[str]) -> None:
        self._current = None
        if not 1 <= len(arguments) <= (1 if self._version == 4 else 2):
            form = "NET_STA" if self._version == 4 else "STA [NET]"
            raise Refusal(f"write STATION {form}")
        if len(self._subscriptions) >= _MAX_STATIONS:
            raise SeedLinkRefusal("LIMIT", f"at most {_MAX_STATIONS} STATION commands are taken")
        site, network = [*arguments, "*"][:2]
        pattern = site if self._version == 4 else f"{network}_{site}"
        self._current = Subscription(selection.station_matcher(pattern))
        self._subscriptions.append(self._current)

    def _current_subscription(self) -> Subscription:
        if self._current is None:
            raise SeedLinkRefusal("UNEXPECTED", "a STATION must be accepted first")
        return self._current

    def _select(self, arguments: list[str]) -> None:
        subscription = self._current_subscription()
        if not arguments:
            if self._version == 4:
                raise Refusal("SELECT needs a pattern")
            subscription.selectors.clear()
        if self._selector_count + len(arguments) > _MAX_SELECTORS:
            raise SeedLinkRefusal("LIMIT", f"at most {_MAX_SELECTORS} selectors are taken")
        read = selection.v4_selector if self._version == 4 else selection.v3_selector
        subscription.selectors += list(map(read, arguments))
        self._selector_count += len(arguments)

    def _v4_data(self, arguments: list[str]) -> None:
        subscription = self._current_subscription()
        if len(arguments) > 3:
            raise Refusal("write DATA [SEQ|ALL [START [END]]]")
        first = selection.v4_number(arguments[0]) if arguments else None
        subscription.begin(first, list(map(requested_time_ns, arguments[1:])))

    def _v3_action(self, command: str, arguments: list[str]) -> Subscription:
        subscription = self._current_subscription()
        if len(arguments) > 2 or (command == "TIME" and not arguments):
            raise Refusal("write DATA [SEQ [TIME]], FETCH [SEQ [TIME]] or TIME BEGIN [END]")
        if command == "TIME":
            subscription.begin(OLDEST, list(map(selection.v3_time_ns, arguments)))
            # Clients drop the fraction of a second, so the whole of the last one is meant.
            subscription.end_ns = min(subscription.end_ns + SECOND_NS, LATEST_NS)
        elif arguments:
            first = selection.v3_number(arguments[0], self._ring.contents)
            times_ns = list(map(selection.v3_time_ns, arguments[1:]))
            # With a number that we know, the time would only hide late back-fill.
            subscription.begin(first or OLDEST, [] if first else times_ns)
        else:
            subscription.begin(None, [])
        subscription.is_dial_up = command == "FETCH"
        return subscription

    def _start(self, subscriptions: list[Subscription], now_ns: int) -> bytes:
        if not subscriptions:
            raise SeedLinkRefusal("UNEXPECTED", "no STATION has been accepted")
        self.transfer = Transfer(self._ring, self._find, subscriptions, self._version, now_ns)
        return b""
