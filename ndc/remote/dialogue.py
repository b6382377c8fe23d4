"""The NDC's side of the command frames on one connection."""

import secrets
from collections.abc import Iterator

from ndc.remote.station import RemoteStation
from ndc_link.remote.messages import PREFIX, QUERY, REPLY, CommandProgress, NdcQuery, StationReply
from station.cd11.control import CommandBody
from station.cd11.frame import Frame, FrameType
from station.errors import FormatError
from station.runtime.conversation import Every
from station.times import MINUTE_NS, SECOND_NS

_ASK_AGAIN_NS = MINUTE_NS
_LEAST_PAUSE_NS = SECOND_NS
# A station repeats its diagnosis every ten minutes.
_DIAGNOSIS_HOLDS_NS = 12 * MINUTE_NS


class Dialogue:
    """Asks a station about its open commands and its state, and sends the orders that it lacks.

    A station with neither is never sent a command frame.
    """

    def __init__(self, remote: RemoteStation, ndc: str, wants_diagnosis: bool) -> None:
        self._remote, self._ndc, self._wants_diagnosis = remote, ndc, wants_diagnosis
        self._challenge = secrets.token_hex(8)
        self._query_count = self._reply_count = 0
        self._asked: list[str] = []
        self._asked_wall_ns = 0
        self._unseen: set[str] = set()
        """The commands that the station had not seen when it read the latest query."""
        self._sent: set[str] = set()
        self._diagnosed_ns: int | None = None
        self._must_start_over = self._is_refused = False
        self._again, self._pause = Every(_ASK_AGAIN_NS), Every(_LEAST_PAUSE_NS)

    def has_diagnosis(self, now_ns: int) -> bool:
        """Tell whether this connection has brought a diagnosis lately enough to believe it."""
        return self._diagnosed_ns is not None and now_ns - self._diagnosed_ns < _DIAGNOSIS_HOLDS_NS

    def frames(self, now_ns: int, may_send_orders: bool) -> Iterator[bytes]:
        """Yield the command requests that are due."""
        remote = self._remote
        lacks_diagnosis = self._wants_diagnosis and not self.has_diagnosis(now_ns)
        if self._is_refused or not (remote.queue.open or lacks_diagnosis or self._must_start_over):
            return
        wall_ns = remote.wall_clock()
        due = {i: c for i, c in remote.queue.open.items() if c.signed.from_ns <= wall_ns}
        for identity, command in due.items():
            if command.state == "running" or identity in self._sent:
                continue
            if identity not in self._unseen or not may_send_orders:
                break  # They go in the order in which they were given.
            if wall_ns < command.signed.order.expires_ns:
                if not remote.queue.mark_sent(command, wall_ns):
                    self._unseen.clear()
                    break
                self._sent.add(identity)
                yield command.signed.frame.raw
        is_news = not self._query_count or not due.keys() <= set(self._asked)
        if (due or lacks_diagnosis or self._must_start_over) and (
            self._pause.is_due(now_ns) if is_news else self._again.is_due(now_ns)
        ):
            yield from self._ask(list(due), now_ns, wall_ns, lacks_diagnosis)

    def _ask(
        self, commands: list[str], now_ns: int, wall_ns: int, lacks_diagnosis: bool
    ) -> Iterator[bytes]:
        self._again.restart(now_ns)
        self._query_count += 1
        self._asked, self._asked_wall_ns, self._unseen = commands, wall_ns, set()
        query = NdcQuery(
            challenge=self._challenge,
            number=self._query_count,
            commands=commands,
            diagnosis_from=self._remote.diagnoses.log_position if self._wants_diagnosis else None,
            starts_over=lacks_diagnosis or self._must_start_over,
        )
        self._must_start_over, name = False, self._remote.name
        body = query.body(name, wall_ns).encode()
        yield Frame.build(FrameType.COMMAND_REQUEST, body, self._ndc, name).raw

    def take(self, frame: Frame, is_signed: bool, now_ns: int) -> None:
        """Take a command response, which counts only if a current key of the station signed it."""
        problems = self._remote.problems
        try:
            body = CommandBody.decode(frame.body)
            if not self._query_count or not body.command.startswith(PREFIX):
                return
            if not is_signed:
                raise FormatError("no current key of the station has signed it")
            if body.command.startswith(QUERY) and self._challenge in body.command:
                self._is_refused = True
                problems.report("command", "the station takes no commands; it needs an upgrade")
                return
            reply = StationReply.read(body)
            if body.command != REPLY + self._challenge or reply.number <= self._reply_count:
                raise FormatError("it is a recording of an earlier one")
        except FormatError as error:
            problems.report("reply", f"a command response was ignored: {error}")
            return
        self._reply_count = reply.number
        if reply.diagnosis is not None and not self._must_start_over:
            self._diagnosed_ns = now_ns
            self._must_start_over = not self._remote.take_diagnosis(reply.diagnosis)
        if reply.command is not None:
            self._take_progress(reply.command, reply.query == self._query_count)

    def _take_progress(self, progress: CommandProgress, is_to_latest_query: bool) -> None:
        queue, wall_ns = self._remote.queue, self._remote.wall_clock()
        if (command := queue.open.get(progress.id)) is None:
            return
        if progress.state != "unseen":
            queue.take_progress(command, progress, wall_ns)
        elif is_to_latest_query:
            self._unseen.add(progress.id)
            queue.take_unseen(command, self._asked_wall_ns, wall_ns)
