"""The station's side of the command frames on one link."""

from collections.abc import Callable

from concentrator.remote.diagnosing import Diagnostician
from concentrator.remote.orders import OrderRunner
from ndc_link.remote.diagnosis import LogPosition
from ndc_link.remote.messages import (
    MAX_OPEN_COMMANDS,
    ORDER,
    QUERY,
    NdcQuery,
    SignedOrder,
    StationReply,
)
from station.cd11.control import CommandBody
from station.cd11.frame import Frame
from station.errors import FormatError
from station.runtime.conversation import Every
from station.times import MINUTE_NS, SECOND_NS

_FRAMES_IN_A_MINUTE = 4 * MAX_OPEN_COMMANDS
_REPEAT_EVERY_NS = 10 * MINUTE_NS
_LEAST_PAUSE_NS = 5 * SECOND_NS
# A fault that comes and goes may use this share of the data's bytes, beyond a first burst.
_SHARE_OF_DATA = 0.005
_BURST_BYTES = 20_000
_FRAME_OVERHEAD_BYTES = 200


class Responder:
    """Answers one destination's queries, and tells it of each change in what it has asked about."""

    def __init__(
        self,
        station: str,
        destination: str,
        orders: OrderRunner,
        diagnostician: Diagnostician,
        wall_clock: Callable[[], int],
    ) -> None:
        self._station, self._destination = station, destination
        self._orders, self._diagnostician, self._wall_clock = orders, diagnostician, wall_clock
        self._minute, self._frame_count = Every(MINUTE_NS), 0
        self._look_timer, self._repeat_timer = Every(SECOND_NS), Every(_REPEAT_EVERY_NS)
        self._credit_bytes: float = _BURST_BYTES
        self.begin()

    def begin(self) -> None:
        """Start a new connection, on which nothing has been asked yet."""
        self._query = NdcQuery(challenge="", number=0)
        self._reply_count = 0
        self._told: dict[str, str | None] = {}
        """The commands that are asked about, each with the state that was last sent."""
        self._log_position: LogPosition | None = None
        self._told_state: object = None
        self._paused_until_ns = -(2**63)

    def take(self, frame: Frame, body: CommandBody, now_ns: int) -> bool:
        """Take a command request, and return False if it is in another program's words."""
        if self._minute.is_due(now_ns):
            self._frame_count = 0
        self._frame_count += 1
        stranger = f"a stranger via {self._destination}"
        is_ours = body.command.startswith((ORDER, QUERY))
        try:
            if self._frame_count > _FRAMES_IN_A_MINUTE:
                raise FormatError("too many have come in this minute")
            if not is_ours:
                raise FormatError("it is not an order that an operator has signed")
            if body.command.startswith(QUERY):
                self._take_query(NdcQuery.read(body))
            else:
                self._orders.take(signed := SignedOrder.read(frame), self._destination, now_ns)
                if self._orders.ledger.state(signed.id) != "unseen":
                    self._told[signed.id] = None
        except FormatError as error:
            self._orders.log_refusal(stranger, body.command, str(error), now_ns)
        return is_ours

    def _take_query(self, query: NdcQuery) -> None:
        self._query, self._told = query, dict.fromkeys(query.commands)
        if query.starts_over or query.diagnosis_from is None:
            self._log_position, self._told_state = query.diagnosis_from, None

    def note_data(self, size_bytes: int) -> None:
        """Count data that has been sent, of which the diagnosis may use a small share."""
        self._credit_bytes = min(self._credit_bytes + _SHARE_OF_DATA * size_bytes, _BURST_BYTES)

    def next_reply(self, now_ns: int) -> CommandBody | None:
        """Return the body of the next command response, if one is due."""
        ledger = self._orders.ledger
        for identity, told in list(self._told.items()):
            if (state := ledger.state(identity)) != told:
                self._told[identity] = state
                return self._reply(command=ledger.progress(identity))
            if state not in ("unseen", "running"):
                del self._told[identity]
        if self._log_position is None or not self._is_diagnosis_due(now_ns):
            return None
        diagnosis = self._diagnostician.diagnose(self._log_position, now_ns)
        self._log_position = diagnosis.log_position
        self._told_state = self._diagnostician.state(now_ns)
        self._repeat_timer.restart(now_ns)
        self._paused_until_ns = now_ns + _LEAST_PAUSE_NS
        body = self._reply(diagnosis=diagnosis)
        cost_bytes = len(body.answer or "") + _FRAME_OVERHEAD_BYTES
        self._credit_bytes = max(self._credit_bytes - cost_bytes, -_BURST_BYTES)
        return body

    def _is_diagnosis_due(self, now_ns: int) -> bool:
        assert self._log_position is not None
        if self._told_state is None or self._repeat_timer.is_due(now_ns):
            return True
        if self._credit_bytes <= 0 or now_ns < self._paused_until_ns:
            return False
        return self._look_timer.is_due(now_ns) and (
            self._diagnostician.state(now_ns) != self._told_state
            or self._diagnostician.has_logged_since(self._log_position)
        )

    def _reply(self, **news: object) -> CommandBody:
        self._reply_count += 1
        numbers = {"query": self._query.number, "number": self._reply_count}
        reply = StationReply.model_validate(numbers | news)
        return reply.body(self._station, self._query.challenge, self._wall_clock())
