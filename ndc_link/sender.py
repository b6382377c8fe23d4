"""The provider's side of CD-1.1.

It connects twice: once to be told where the data should go, and once to send it. After the
options are agreed, frames flow one way and acknacks both ways. The consumer's acknack is the
truth, so whatever it no longer covers is sent again, and a restored NDC is made whole.
"""

from dataclasses import replace

from ndc_link.backlog import Backlog, FrameSource
from ndc_link.peer import HEARTBEAT_NS, Peer
from ndc_link.routes import RouteProbe, Routes
from ndc_link.send_window import SendWindow
from ndc_link.settings import DestinationSettings
from station.cd11.control import Acknack, CommandBody, ConnectionBody, Options
from station.cd11.frame import Frame, FrameType
from station.keys.ring import Signer
from station.ranges import RangeSet
from station.runtime.conversation import FINISHED, Caller, Endpoint, Every, Socket
from station.runtime.logs import logger
from station.runtime.problems import PartStatus, Problems
from station.times import MINUTE_NS, SECOND_NS, seconds_to_ns

_RETRY_REFUSED_NS = 10 * MINUTE_NS
# The shell polls a few times a second; the rate cap may catch up on that much.
_CAP_SLACK_NS = SECOND_NS // 2


class DestinationStatus(PartStatus):
    """The state of the link to one destination."""

    name: str
    connected: bool
    route: str
    frames_waiting: int


class Sender(Peer, Caller):
    """Sends one station's frames to one destination, live data first, reconnecting as needed."""

    def __init__(
        self,
        station: str,
        settings: DestinationSettings,
        source: FrameSource,
        signer: Signer | None,
        station_type: str = "IMS",
    ) -> None:
        super().__init__(station, signer, seconds_to_ns(settings.silence_timeout_s))
        self.settings = settings
        self.backlog = Backlog(source, settings.backfill == "oldest-first")
        self.problems = Problems(f"{station} to {settings.name}")
        self._source = source
        self._request = ConnectionBody(station, station_type)
        self._frame_set = f"{station}:0"
        self._routes = Routes(settings.routes)
        self._data_address: Socket | None = None
        self._is_redirected = False
        self._asked_ns = 0
        self._window = SendWindow(0, 0)
        self._has_acknack = False
        self._heartbeat = Every(HEARTBEAT_NS)
        self._retry_refused = Every(_RETRY_REFUSED_NS)
        self._capped_until_ns: int | None = None
        self.lines: list[Sender | RouteProbe] = [self]
        for index in range(len(settings.routes) - 1):
            self.lines.append(RouteProbe(index, self._routes, self._request, signer))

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
        self._asked_ns = now_ns
        if self._data_address is None:
            self.send(FrameType.CONNECTION_REQUEST, self._request)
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
        """Act on a set-up response or an acknack, and refuse any command."""
        match frame.type:
            case FrameType.CONNECTION_RESPONSE if self._data_address is None:
                self._follow(ConnectionBody.decode(frame.body))
            case FrameType.OPTION_RESPONSE if self._data_address and not self.is_streaming:
                self._start_streaming(now_ns)
            case FrameType.ACKNACK if self.is_streaming:
                self._take_acknack(Acknack.decode(frame.body), now_ns)
            case FrameType.COMMAND_REQUEST:
                refusal = "commands are taken only on the control socket"
                command = replace(CommandBody.decode(frame.body), station=self.name, answer=refusal)
                self.send(FrameType.COMMAND_RESPONSE, command)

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
        self._window = SendWindow(now_ns - self._asked_ns, now_ns)
        self._heartbeat = Every(HEARTBEAT_NS)
        self.backlog.reconnect(now_ns)

    def _take_acknack(self, acknack: Acknack, now_ns: int) -> None:
        if acknack.frame_set != self._frame_set:
            message = f"acknack for {acknack.frame_set!r}, not {self._frame_set!r}; ignored"
            self.problems.report("acknack", message)
            return
        held = acknack.held
        if self._has_acknack and held:
            # A consumer may stop listing old frames. That is no request to send them again.
            self.backlog.acknowledged.remove(held.lowest, 2**63)
            held |= self.backlog.acknowledged
        self.backlog.acknowledged, self._has_acknack = held, True
        self._routes.worked()
        for sequence in self._window.acknowledge(held, now_ns):
            self.backlog.refused.add(sequence, sequence + 1)
            self.problems.report(
                "refused",
                f"frame {sequence} was not acknowledged; it is kept and will be sent again. "
                "Does the receiver have this station's certificates?",
            )

    def poll(self, now_ns: int, line_is_idle: bool) -> None:
        """Send heartbeats and the next frame, or leave for a preferred route that is back."""
        super().poll(now_ns, line_is_idle)
        if not self.is_streaming:
            return
        if self._routes.better is not None:
            self.leave(FINISHED)
            return
        if self._heartbeat.is_due(now_ns):
            self.send(FrameType.ACKNACK, Acknack(self._frame_set, self._source.held))
        if self._retry_refused.is_due(now_ns):
            self.backlog.refused = RangeSet()
        if line_is_idle and (self._capped_until_ns is None or now_ns >= self._capped_until_ns):
            self._send_next(now_ns)

    def _send_next(self, now_ns: int) -> None:
        sequence = self.backlog.next_live(self._window.sequences, now_ns)
        if sequence is None and self._has_acknack and self._window.has_room(now_ns):
            sequence = self.backlog.next_backfill(self._window.sequences)
        raw = None if sequence is None else self._source.read(sequence)
        if sequence is None or raw is None:
            return
        self.outbox.append(raw)
        self._window.sent(sequence, len(raw), now_ns)
        if self.settings.max_kbit_s is not None:
            start_ns = max(self._capped_until_ns or now_ns, now_ns - _CAP_SLACK_NS)
            sending_s = len(raw) / 125 / self.settings.max_kbit_s
            self._capped_until_ns = start_ns + seconds_to_ns(sending_s)

    def status(self) -> DestinationStatus:
        """Return the link's state, its route and how many frames wait for it."""
        return DestinationStatus(
            name=self.settings.name,
            connected=self.is_streaming,
            route=str(self._routes.current),
            frames_waiting=self.backlog.unacknowledged().size,
            **self.problems.summary(),
        )
