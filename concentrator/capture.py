"""Recording a digitizer's raw bytes with their timing, and playing them to a driver again.

A capture is lines of JSON. Each run begins with its format, the `[[digitizer]]` table and the
driver's resume point; then comes a line for each opening, read and closing.
"""

import itertools
import json
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from drivers.driver import Driver
from drivers.registry import make_driver
from drivers.settings import DigitizerSettings
from station.errors import FormatError, reason
from station.runtime.conversation import Answer, Caller, Conversation, Endpoint, Socket
from station.runtime.disk import Disk
from station.times import MILLISECOND_NS

FORMAT_VERSION = 1
MARK = b'{"arraystation_capture":'

_MAX_BYTES = 200_000_000
_POLL_NS = 200 * MILLISECOND_NS
_MOST_POLLS_BETWEEN_EVENTS = 1000
_NOWHERE = Socket("127.0.0.1", 1)


class Capture:
    """Puts itself between a driver and its lines, and records all that they bring in a file."""

    def __init__(self, driver: Driver, table: DigitizerSettings, path: Path, disk: Disk) -> None:
        self._driver, self._path, self._disk = driver, path, disk
        self._size = disk.size(path)
        self._is_on = True
        self._numbers = itertools.count(len(driver.lines))
        given = table.model_fields_set - {"capture", "password", "trust", "streams"}
        settings = {key: _plain(getattr(table, key)) for key in sorted(given)}
        settings["streams"] = {key: str(channel) for key, channel in table.streams.items()}
        if self._size and disk.read(path, 0, len(MARK)) != MARK:
            self._stop("it is some other file, and is left as it is")
        head = {"arraystation_capture": FORMAT_VERSION, "digitizer": settings}
        self.write(head | {"resume": driver.resume_point()})
        driver.lines = [_CapturedLine(self, n, line) for n, line in enumerate(driver.lines)]
        driver.listeners = [
            (address, self._capturing(answer)) for address, answer in driver.listeners
        ]

    def _capturing(self, answer: Answer) -> Answer:
        def answer_and_capture(peer: Socket, local: Socket) -> Conversation | None:
            conversation = answer(peer, local)
            return conversation and _CapturedLine(self, next(self._numbers), conversation)

        return answer_and_capture

    def write(self, entry: dict[str, Any]) -> None:
        """Append one line of JSON. A disk error or the size limit ends the capture."""
        if not self._is_on:
            return
        # The line end goes first, so that a torn line costs only itself.
        line = b"\n" * bool(self._size) + json.dumps(entry, separators=(",", ":")).encode()
        try:
            (self._disk.append if self._size else self._disk.replace)(self._path, line)
        except OSError as error:
            self._stop(reason(error))
        self._size += len(line)
        if self._size > _MAX_BYTES:
            self._stop(f"it has reached {_MAX_BYTES // 10**6} MB")

    def _stop(self, cause: str) -> None:
        self._is_on = False
        remedy = 'change or remove capture = "…"'
        message = f"nothing more is captured in {self._path}: {cause}; {remedy}"
        self._driver.problems.advise("capture", "capture", message)


def _plain(value: object) -> object:
    return str(value) if isinstance(value, Socket) else value


class _CapturedLine(Caller):
    def __init__(self, capture: Capture, number: int, inner: Conversation) -> None:
        self._capture, self._number, self._inner = capture, number, inner
        self.outbox = inner.outbox

    @property
    def close_reason(self) -> str | None:
        return self._inner.close_reason

    @close_reason.setter
    def close_reason(self, reason: str | None) -> None:
        self._inner.close_reason = reason

    def _note(self, now_ns: int, **event: object) -> None:
        self._capture.write({"ns": now_ns, "line": self._number, **event})

    def dial(self, now_ns: int) -> Endpoint | None:
        return self._inner.dial(now_ns) if isinstance(self._inner, Caller) else None

    def opened(self, now_ns: int) -> None:
        self._note(now_ns, opened=True)
        self._inner.opened(now_ns)

    def receive(self, data: bytes, now_ns: int) -> None:
        self._note(now_ns, hex=data.hex())
        self._inner.receive(data, now_ns)

    def poll(self, now_ns: int, line_is_idle: bool) -> None:
        self._inner.poll(now_ns, line_is_idle)

    def leave(self, reason: str) -> None:
        self._inner.leave(reason)

    def closed(self, reason: str, now_ns: int) -> None:
        self._note(now_ns, closed=reason)
        self._inner.closed(reason, now_ns)


def replay(data: bytes) -> Iterator[Driver]:
    """Yield, for each run in a capture, a driver that has been fed its bytes. No line is opened."""
    player = None
    for number, line in enumerate(data.splitlines(), 1):
        try:
            entry = json.loads(line)
            if "arraystation_capture" in entry:
                if player is not None:
                    yield player.driver
                player = _Player(entry)
            elif player is not None:
                player.play(entry)
        except (ValueError, KeyError, TypeError, IndexError):
            if player is None:
                raise FormatError(f"line {number} is not the head of a capture") from None
            player.driver.problems.report("bad packet", f"line {number} is damaged; skipped")
    if player is not None:
        yield player.driver


class _Player:
    def __init__(self, head: dict[str, Any]) -> None:
        if (version := head["arraystation_capture"]) > FORMAT_VERSION:
            raise FormatError(f"the capture has format {version}; upgrade arraystation")
        table = DigitizerSettings.model_validate(head["digitizer"])
        self.driver, self._peer = make_driver(table), table.address or _NOWHERE
        self.driver.resume(head["resume"])
        self._open: dict[int, Conversation] = {}
        self._now_ns: int | None = None

    def play(self, event: dict[str, Any]) -> None:
        now_ns, number, lines = int(event["ns"]), event["line"], self.driver.lines
        for time_ns in range(self._now_ns or now_ns, now_ns, _POLL_NS)[:_MOST_POLLS_BETWEEN_EVENTS]:
            for conversation in self._open.values():
                conversation.poll(time_ns, True)
                conversation.outbox.clear()
        self._now_ns = now_ns
        if "opened" in event:
            listeners = self.driver.listeners
            line = lines[number] if number < len(lines) else listeners[0][1](self._peer, _NOWHERE)
            if isinstance(line, Caller):
                line.dial(now_ns)
            if line is not None:
                self._open[number], line.close_reason = line, None
                line.opened(now_ns)
        elif "hex" in event:
            self._open[number].receive(bytes.fromhex(event["hex"]), now_ns)
        elif number in self._open:
            self._open.pop(number).closed(str(event["closed"]), now_ns)
