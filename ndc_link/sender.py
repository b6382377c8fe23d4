"""The provider's side of CD-1.1.

It connects twice: once to be told where the data should go, and once to send it. After the
options are agreed, frames flow one way and acknacks both ways. Whatever the consumer's acknack
no longer covers is sent again, so a restored NDC is made whole.
"""

from dataclasses import replace
from typing import Protocol

from framestore.frame_ids import ids_in, sequence_of, sequences_in
from ndc_link.backlog import Backlog, FrameSource
from ndc_link.channel_choice import ChannelChoice
from ndc_link.peer import HEARTBEAT_NS, Peer
from ndc_link.routes import RouteProbe, Routes
from ndc_link.send_window import SendWindow
from ndc_link.settings import DestinationSettings
from station.cd11.control import Acknack, CommandBody, ConnectionBody, Options
from station.cd11.frame import Frame, FrameType
from station.keys.ring import Signer
from station.keys.tls import TlsFolder
from station.runtime.conversation import FINISHED, Caller, Endpoint, Every, Socket
from station.runtime.logs import logger
from station.runtime.problems import PartStatus, Problems
from station.times import SECOND_NS, seconds_to_ns

# The first acknack tells what is missing. Ours comes at once, and other programs' within a minute.
_AWAIT_FIRST_ACKNACK_NS = 2 * SECOND_NS
# Frames whose numbers were claimed all along are proved by the next live frame, if they are few.
_FEW_CLAIMED_FRAMES = 10
_UNWANTED_FRAMES_TO_REPORT = 30
_READS_AT_A_TIME = 20
# The shell polls a few times a second; the rate cap may catch up on that much.
_CAP_SLACK_NS = SECOND_NS // 2


class DestinationStatus(PartStatus):
    """The state of the link to one destination."""

    name: str
    connected: bool
    route: str
    frames_waiting: int


class FrameOrigin(Protocol):
    """The station that makes the frames, and so can number and sign further ones."""

    def issue_number(self) -> int:
        """Return the next number of the frame set."""

    def signer_at(self, time_ns: int) -> Signer:
        """Return the station's key for data of a time."""


class CommandResponder(Protocol):
    """What deals with the command frames of one link, at a station."""

    def begin(self) -> None:
        """Start a new connection."""

    def take(self, frame: Frame, body: CommandBody, now_ns: int) -> bool:
        """Take a command request, and return False if it is in another program's words."""

    def note_data(self, size_bytes: int) -> None:
        """Count a data frame that has been sent."""

    def next_reply(self, now_ns: int) -> CommandBody | None:
        """Return the body of the next command response, if one is due."""


class Sender(Peer, Caller):
    """Sends one station's frames to one destination, live data first, reconnecting as needed."""

    def __init__(
        self,
        station: str,
        settings: DestinationSettings,
        source: FrameSource,
        signer: Signer | None,
        origin: FrameOrigin | None = None,
        tls: TlsFolder | None = None,
    ) -> None:
        """Send frames from `source`. An NDC that forwards them has no `origin`."""
        super().__init__(station, signer, seconds_to_ns(settings.silence_timeout_s))
        self.settings = settings
        self.backlog = Backlog(source, settings.backfill == "oldest-first")
        self.problems = Problems(f"{station} to {settings.name}")
        self.responder: CommandResponder | None = None
        self._source = source
        self._origin, self._tls_folder = origin, tls
        signer_at = origin.signer_at if origin else None
        self._choice = ChannelChoice(settings.channels, signer_at) if settings.channels else None
        self._unwanted_in_a_row = 0
        self._frame_set = f"{station}:0"
        self._routes = Routes(settings.routes)
        self._data_address: Socket | None = None
        self._is_redirected = False
        self._asked_ns = self._live_from_ns = 0
        self._window = SendWindow(0, 0)
        self._has_acknack = False
        self._heartbeat = Every(HEARTBEAT_NS)
        self._capped_until_ns: int | None = None
        self.lines: list[Sender | RouteProbe] = [self]
        for index in range(len(settings.routes) - 1):
            self.lines.append(RouteProbe(index, self._routes, station, settings, signer, tls))

    def sign_with(self, signer: Signer) -> None:
        """Use another key for the control frames of this link and of its route probes."""
        for line in self.lines:
            line.signer = signer

    def dial(self, now_ns: int) -> Endpoint | None:
        """Return the data address if one has been given, or else the current route when due."""
        if self._data_address is not None:
            return self._data_address
        return self._routes.current if self._routes.is_due(now_ns) else None

    def opened(self, now_ns: int) -> None:
        """Send a connection request or, on the data connection, the option request."""
        super().opened(now_ns)
        self.call_in_tls(self._tls_folder, self.settings.tls_peer)
        self._asked_ns = now_ns
        if self._data_address is None:
            self.send(
                FrameType.CONNECTION_REQUEST, ConnectionBody(self.name, self.settings.station_type)
            )
        else:
            self.send(FrameType.OPTION_REQUEST, Options(self.name))

    def closed(self, reason: str, now_ns: int) -> None:
        """Report a failure and move to another route, unless the data connection comes next."""
        self.is_streaming = False
        if self._is_redirected:
            self._is_redirected = False
            return
        address, self._data_address = self._data_address or self._routes.current, None
        if not reason.endswith(FINISHED):
            self.problems.report("link", f"{address}: {reason}; frames are kept, trying again")
        self._routes.move_on(now_ns)

    def handle(self, frame: Frame, now_ns: int) -> None:
        """Act on a set-up response, an acknack or a command."""
        match frame.type:
            case FrameType.CONNECTION_RESPONSE if self._data_address is None:
                self._follow(ConnectionBody.decode(frame.body))
            case FrameType.OPTION_RESPONSE if self._data_address and not self.is_streaming:
                self._start_streaming(now_ns)
            case FrameType.OPTION_RESPONSE:
                self._window.echoed()
            case FrameType.ACKNACK if self.is_streaming:
                self._take_acknack(Acknack.decode(frame.body), now_ns)
            case FrameType.COMMAND_REQUEST:
                self._take_command(frame, CommandBody.decode(frame.body), now_ns)

    def _take_command(self, frame: Frame, command: CommandBody, now_ns: int) -> None:
        if self.responder is not None and self.responder.take(frame, command, now_ns):
            return
        if self._origin is None:
            # A response takes a number of the frame set, and those are the station's to give.
            self.problems.report("command", "a command came, and an NDC answers none; ignored")
            return
        refusal = "refused: only an order that an operator has signed is obeyed"
        response = replace(command, station=self.name, answer=refusal)
        self.send(FrameType.COMMAND_RESPONSE, response, self._origin.issue_number())

    def _follow(self, response: ConnectionBody) -> None:
        address = self._routes.current
        if self.settings.follow_redirect:
            host = address.host if response.address == "0.0.0.0" else response.address
            address = Socket(host, response.port or address.port)
        self._data_address, self._is_redirected = address, True
        self.close(FINISHED)

    def _start_streaming(self, now_ns: int) -> None:
        if self.problems.is_logged:
            logger.info(
                "%s: connected to %s at %s", self.name, self.settings.name, self._data_address
            )
        self.is_streaming, self._has_acknack = True, False
        # The handshake of TLS takes a round trip of its own.
        round_trip_ns = (now_ns - self._asked_ns) // (2 if self.tls else 1)
        self._window = SendWindow(round_trip_ns, now_ns)
        self._live_from_ns = now_ns + round_trip_ns + _AWAIT_FIRST_ACKNACK_NS
        self._heartbeat = Every(HEARTBEAT_NS)
        self.backlog.reconnect(now_ns)
        if self.responder is not None:
            self.responder.begin()

    def _take_acknack(self, acknack: Acknack, now_ns: int) -> None:
        if acknack.frame_set != self._frame_set:
            message = f"acknack for {acknack.frame_set!r}, not {self._frame_set!r}; ignored"
            self.problems.report("acknack", message)
            return
        backlog, self._has_acknack = self.backlog, True
        self._routes.worked()
        backlog.take_claims(acknack)
        listed = ids_in(backlog.run, acknack.listed_gaps)
        taken, refused = self._window.acknowledge(backlog.claimed, listed, now_ns)
        backlog.confirm(taken, now_ns)
        # First, so that a gap is answered when it is listed for the second time.
        backlog.refusals.release_due(now_ns)
        self._note_refused(refused, now_ns)

    def _note_refused(self, ids: list[int], now_ns: int) -> None:
        for identity in ids:
            if self.backlog.refusals.add(identity, now_ns):
                self.problems.report(
                    "refused",
                    f"frame {sequence_of(identity)} was not acknowledged; it is kept and will be "
                    "sent again. Does the receiver have this station's certificates?",
                )

    def poll(self, now_ns: int, line_is_idle: bool) -> None:
        """Send heartbeats and the next frame, or leave for a better route or another run."""
        super().poll(now_ns, line_is_idle)
        if not self.is_streaming:
            return
        backlog, window, routes = self.backlog, self._window, self._routes
        if routes.better is None and not window.ids and backlog.is_done_with_run(now_ns):
            routes.better = routes.index
        if routes.better is not None:
            self.leave(FINISHED)
            return
        if self._heartbeat.is_due(now_ns):
            offered = sequences_in(backlog.run, backlog.offered())
            self.send(FrameType.ACKNACK, Acknack(self._frame_set, offered))
        if line_is_idle and self.responder and (reply := self.responder.next_reply(now_ns)):
            self.send(FrameType.COMMAND_RESPONSE, reply)
        if overdue := window.give_up(now_ns):
            self._note_refused(overdue, now_ns)
            backlog.refusals.release_due(now_ns)
        if line_is_idle and (self._capped_until_ns is None or now_ns >= self._capped_until_ns):
            self._send_next(now_ns)
        self._request_echo(now_ns)

    def _request_echo(self, now_ns: int) -> None:
        """Repeat the option request, if only its answer can show that frames have arrived."""
        waited_ns = self._window.unprovable_for_ns(now_ns)
        if waited_ns is None or not self._has_acknack:
            return
        claimed = self.backlog.unacknowledged() & self.backlog.claimed
        if waited_ns > HEARTBEAT_NS or claimed.size > _FEW_CLAIMED_FRAMES:
            self.send(FrameType.OPTION_REQUEST, Options(self.name))
            self._window.echo_requested()

    def _next_id(self, now_ns: int) -> int | None:
        if not self._has_acknack and now_ns < self._live_from_ns:
            return None
        identity = self.backlog.next_live(self._window.ids, now_ns)
        if identity is None and self._has_acknack and self._window.has_room(now_ns):
            identity = self.backlog.next_backfill(self._window.ids)
        return identity

    def _send_next(self, now_ns: int) -> None:
        for _ in range(_READS_AT_A_TIME):
            if (identity := self._next_id(now_ns)) is None:
                return
            if raw := self._read(identity):
                self._send_frame(identity, raw, now_ns)
                return

    def _send_frame(self, identity: int, raw: bytes, now_ns: int) -> None:
        self.write(raw)
        self.backlog.note_sending(identity)
        if self.responder is not None:
            self.responder.note_data(len(raw))
        is_claimed = identity in self.backlog.claimed or not self._has_acknack
        self._window.sent(identity, len(raw), is_claimed, now_ns)
        if self.settings.max_kbit_s is not None:
            start_ns = max(self._capped_until_ns or now_ns, now_ns - _CAP_SLACK_NS)
            sending_s = len(raw) / 125 / self.settings.max_kbit_s
            self._capped_until_ns = start_ns + seconds_to_ns(sending_s)

    def _read(self, identity: int) -> bytes | None:
        """Return a frame as this destination is to get it, or None if there is nothing to send."""
        raw = self._source.read(identity)
        if raw is None or self._choice is None:
            return raw
        if raw := self._choice.apply(raw):
            self._unwanted_in_a_row = 0
            self.problems.advice.pop("channels", None)
            return raw
        self._unwanted_in_a_row += 1
        self.backlog.leave_out(identity)
        if self._unwanted_in_a_row >= _UNWANTED_FRAMES_TO_REPORT:
            message = f"channels = {self.settings.channels} matches nothing lately; nothing is sent"
            self.problems.advise("channels", "channels", message)
        return None

    def status(self) -> DestinationStatus:
        """Return the link's state, its route and how many frames wait for it."""
        return DestinationStatus(
            name=self.settings.name,
            connected=self.is_streaming,
            route=str(self._routes.current),
            frames_waiting=self.backlog.unacknowledged().size,
            **self.problems.summary(),
        )
