"""The SeedLink driver. It goes by time alone: some units number records anew for each client."""

import re
from abc import abstractmethod
from collections import deque
from collections.abc import Mapping
from dataclasses import replace

from drivers.by_time import ATTEMPTS_WHEN_REFUSED, ByTimeDriver, SpanRequest
from drivers.line import LINE_ADVICE, DigitizerLine
from drivers.seedlink.wire import END, INFO, Dialect, SeedLinkSplitter
from station.cd11.fields import decode_text
from station.channels import ChannelId
from station.errors import FormatError
from station.formats.miniseed import unpack
from station.runtime.conversation import FINISHED, Endpoint, Every, Socket
from station.samples import SampleBlock
from station.status import Flag
from station.times import MINUTE_NS, SECOND_NS

_KEEP_ALIVE_NS = 40 * SECOND_NS
_LONGEST_REPLY_BYTES = 1000
_WINDOW_ENDS_AFTER_NS = 45 * SECOND_NS
_ATTEMPTS_WHEN_SILENT = 3


class SeedLinkDriver(ByTimeDriver):
    """Reads a SeedLink server's live records, and fetches what is missing as time windows.

    `streams` is keyed by the server's ids, `NET.STA.LOC.CHA`.
    """

    kind = "seedlink"
    no_commands_because = "SeedLink only carries data"

    def __init__(self, name: str, server: Socket, streams: Mapping[str, ChannelId]) -> None:
        super().__init__(name, streams)
        self.lines = [_LiveLine(server, self), _WindowLine(server, self)]
        self.server_name = ""

    def read_record(self, record: bytes) -> tuple[str, SampleBlock] | None:
        """Decode a miniSEED record as its stream and block; None if it is bad or not recorded."""
        try:
            block, _ = unpack(record)
        except FormatError as error:
            self.problems.report("bad block", f"{error}; dropped")
            return None
        stream = str(block.channel)
        channel = self.streams.get(stream) or self.unmapped(stream, float(block.rate_hz))
        return None if channel is None else (stream, replace(block, channel=channel))

    def take_live(self, stream: str, block: SampleBlock, now_ns: int) -> bool:
        """Keep a live block and follow its GPS lock, and tell whether it is the stream's newest."""
        health, status = self.health[block.channel.site], block.status
        if Flag.GPS_UNLOCKED in status.flags and (health.last_sync_ns or 0) < block.start_ns:
            block = replace(block, status=replace(status, last_gps_sync_ns=health.last_sync_ns))
        self.identities[block.channel.site] = {"server": self.server_name}
        is_newest = super().take_live(stream, block, now_ns)
        if is_newest and (status.last_gps_sync_ns is not None or Flag.GPS_UNLOCKED in status.flags):
            health.set_lock(status.last_gps_sync_ns is not None, block.start_ns)
        return is_newest


class _SeedLinkLine(DigitizerLine):
    """A connection to a SeedLink server: the handshake, and then the transfer.

    The handshake goes one command at a time, so that each refusal can be named.
    """

    driver: SeedLinkDriver
    window: SpanRequest | None = None
    is_transferring = False

    @abstractmethod
    def take(self, stream: str, block: SampleBlock) -> None: ...

    def opened(self, now_ns: int) -> None:
        super().opened(now_ns)
        self.is_transferring = False
        self._text = b""
        self._greeting: list[str] = []
        self._commands: deque[tuple[str, str]] = deque()
        self._dialect = Dialect(3)
        self._has_a_station = False
        self._splitter = SeedLinkSplitter()
        self.send("HELLO")

    def send(self, command: str) -> None:
        self.outbox.append(command.encode() + b"\r\n")

    def read(self, data: bytes, now_ns: int) -> None:
        if not self.is_transferring:
            data = self._read_handshake(data, now_ns)
        for payload in self._splitter.feed(data):
            self.heard(now_ns)
            if payload == END:
                self.end()
            elif payload == INFO:
                self.take_info()
            elif payload and (found := self.driver.read_record(payload)):
                self.take(*found)

    def _read_handshake(self, data: bytes, now_ns: int) -> bytes:
        """Read the handshake's replies, and return any bytes that follow the last of them."""
        self._text += data
        if not self._greeting and not b"SeedLink v".startswith(self._text[:10]):
            raise FormatError("the server does not greet as a SeedLink server does")
        while not self.is_transferring and self.close_reason is None and b"\r\n" in self._text:
            line, _, self._text = self._text.partition(b"\r\n")
            self.heard(now_ns)
            if len(self._greeting) < 2:
                self._take_greeting(decode_text(line))
            else:
                self._take_reply(decode_text(line))
        if not self.is_transferring and len(self._text) > _LONGEST_REPLY_BYTES:
            raise FormatError("the server's reply has no end")
        return self._text if self.is_transferring else b""

    def _take_greeting(self, line: str) -> None:
        self._greeting.append(line)
        if len(self._greeting) == 2:
            software = self._greeting[0].partition("::")[0].strip()
            self.driver.server_name = re.sub(r"[^ -~]", "", f"{line.strip()}, {software}")[:100]
            self._dialect = Dialect(4 if "SLPROTO:4.0" in self._greeting[0].split() else 3)
            window = self.window
            streams = map(ChannelId.parse, [window.stream] if window else self.driver.streams)
            self._commands += [("SLPROTO 4.0", "")] * (self._dialect.version == 4)
            self._commands += self._dialect.requests(streams, window and window[1:])
            if self.driver.adopt is not None:
                self._ask_for_everything()
            if self._commands:
                self.send(self._commands[0][0])

    def _ask_for_everything(self) -> None:
        if self._dialect.version == 4:
            self._commands = deque([("SLPROTO 4.0", ""), ("STATION *", "*"), ("DATA", "*")])
        else:
            # With no station named there is no reply, and the transfer starts at once.
            self._commands.clear()
            self.send("DATA")
            self.is_transferring = True

    def _take_reply(self, line: str) -> None:
        command, station = self._commands.popleft()
        if not station and not line.startswith("OK"):
            raise FormatError(f"the server offers version 4 and then refuses it: {line[:100]}")
        if not line.startswith("OK"):
            self.refused(command, station, line[:100])
            if self.close_reason is not None:
                return
            if command.startswith("STATION"):
                self._commands = deque(each for each in self._commands if each[1] != station)
        elif command.startswith(("DATA", "TIME")):
            self._has_a_station = True
        if self._commands:
            self.send(self._commands[0][0])
        elif self._has_a_station:
            self.send(self._dialect.start(is_window=self.window is not None))
            self.is_transferring = True
        else:
            self.end()

    @abstractmethod
    def refused(self, command: str, station: str, reply: str) -> None: ...

    @abstractmethod
    def end(self) -> None: ...

    def take_info(self) -> None:
        """Act on the answer to a keep-alive."""

    def leave(self, reason: str) -> None:
        self.send("BYE")
        super().leave(reason)


class _LiveLine(_SeedLinkLine):
    def opened(self, now_ns: int) -> None:
        super().opened(now_ns)
        self.driver.note_break()
        self._keep_alive = Every(_KEEP_ALIVE_NS)

    def take(self, stream: str, block: SampleBlock) -> None:
        self.problems.advice.pop(f"station {stream.rsplit('.', 2)[0]}", None)
        self.driver.take_live(stream, block, self.heard_ns)

    def heard(self, now_ns: int) -> None:
        super().heard(now_ns)
        self._keep_alive.restart(now_ns)

    def poll(self, now_ns: int, line_is_idle: bool) -> None:
        super().poll(now_ns, line_is_idle)
        if self.is_transferring and self._keep_alive.is_due(now_ns):
            self.send("INFO ID")

    def refused(self, command: str, station: str, reply: str) -> None:
        message = f'the server answers "{command}" with {reply}; check "{station}.*" under streams'
        self.problems.advise("unknown stream", f"station {station}", message)

    def end(self) -> None:
        self.close("the server has nothing to send")

    def understood(self) -> None:
        """Withdraw the advice about the line, but leave the back-off running.

        A greeting must not end it: even a server that refuses every station gives one.
        """
        self.problems.advice.pop(LINE_ADVICE, None)

    def closed(self, reason: str, now_ns: int) -> None:
        if self.is_transferring:
            super().understood()
        self.is_transferring = False
        super().closed(reason, now_ns)


class _WindowLine(_SeedLinkLine):
    """The line that fetches missing data, with one connection for each span that is wanted."""

    def __init__(self, server: Socket, driver: SeedLinkDriver) -> None:
        super().__init__(server, driver, silence_ns=MINUTE_NS, is_main=False)
        self._quiet_timer = Every(_WINDOW_ENDS_AFTER_NS)
        self._has_data = False

    def opened(self, now_ns: int) -> None:
        super().opened(now_ns)
        self._has_data = False

    def understood(self) -> None:
        """Leave the back-off running: only an answered request ends it."""

    def heard(self, now_ns: int) -> None:
        super().heard(now_ns)
        self._quiet_timer.restart(now_ns)

    def poll(self, now_ns: int, line_is_idle: bool) -> None:
        super().poll(now_ns, line_is_idle)
        if self.is_transferring and self._quiet_timer.is_due(now_ns):
            self.send("INFO ID")

    def take_info(self) -> None:
        """End a window that has fallen silent, as done if it brought data and else as failed.

        Some servers never end a window, and some are slow to begin one.
        """
        if self._has_data:
            self.end()
        else:
            self._fail("the server sent nothing", _ATTEMPTS_WHEN_SILENT)

    def _fail(self, cause: str, attempts: int) -> None:
        if self.window is not None:
            self.driver.fail(self.window, cause, attempts)
        self.window = None
        self.leave(cause)

    def dial(self, now_ns: int) -> Endpoint | None:
        self.window = self.driver.next_request() if self.driver.is_connected else None
        return self.window and super().dial(now_ns)

    def take(self, stream: str, block: SampleBlock) -> None:
        self._has_data = True
        if self.window is not None:
            self.driver.take_recovered(self.window, block)

    def refused(self, command: str, station: str, reply: str) -> None:
        self._fail(f'the server answers "{command}" with {reply}', ATTEMPTS_WHEN_REFUSED)

    def end(self) -> None:
        if self.window is not None:
            self.driver.finish(self.window)
            super().understood()
        self.window = None
        self.leave(FINISHED)
