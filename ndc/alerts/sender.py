"""Delivery from the outbox. Each destination has a thread, so a dead server delays no other."""

import threading
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

from ndc.alerts.outbox import Message, Outbox
from ndc.alerts.transports import RefusedError, send
from ndc.settings.alerts import Destination
from ndc.status import AlertDestinationStatus
from station.errors import InputError
from station.runtime.conversation import Backoff
from station.runtime.logs import logger
from station.runtime.problems import Problems
from station.runtime.retry import Retrier, report_failure
from station.times import HOUR_NS, MINUTE_NS, SECOND_NS

_POLL_EVERY_S = 0.2
_RESTART_AFTER_S = 1
_STOP_WITHIN_S = 2


class AlertSender:
    """Delivers one destination's messages at least once, and the revisions of an id in order."""

    def __init__(self, outbox: Outbox, destination: Destination, source: str) -> None:
        self.problems = Problems(destination.name)
        self._outbox = outbox
        self._destination = destination
        self._source = source
        remedy = "messages are kept, trying again"
        self._retrier = Retrier(self.problems, remedy, "unreachable", 30 * SECOND_NS)
        self._refused: dict[int, Backoff] = {}
        self._counts = outbox.counts(destination.name)

    def step(self, now_ns: int) -> bool:
        """Make at most one attempt at delivery, and return whether more may be due at once."""
        return bool(self._retrier.attempt(lambda: self._deliver_next(now_ns), now_ns))

    def _deliver_next(self, now_ns: int) -> bool:
        waiting = dict.fromkeys(self._outbox.waiting(self._destination.name))
        self._refused = {n: pause for n, pause in self._refused.items() if n in waiting}
        # New messages go first, so that no number of refused ones can keep them waiting.
        due = [n for n in waiting if n not in self._refused]
        due += [n for n, pause in self._refused.items() if pause.is_due(now_ns)]
        if due and (message := self._outbox.message(due[0])):
            try:
                self._deliver(due[0], message, now_ns)
            finally:
                self._counts = self._outbox.counts(self._destination.name)
        return bool(due)

    def _deliver(self, number: int, message: Message, now_ns: int) -> None:
        what = f"{message.id} revision {message.revision}"
        hours = self._outbox.settings.keep_trying_h
        try:
            send(self._destination, message, self._source)
            was_sent = True
        except Exception as error:
            # Only a failed attempt gives up, so that a step of the clock alone loses nothing.
            is_old = self._outbox.wall_clock() - message.posted_ns >= hours * HOUR_NS
            if isinstance(error, InputError) or (isinstance(error, OSError) and not is_old):
                raise
            if not is_old:
                self._refused[number] = self._refused.pop(number, Backoff(SECOND_NS, 5 * MINUTE_NS))
                self._refused[number].failed(now_ns)
                if not isinstance(error, RefusedError):
                    raise
                self.problems.report("refused", f"{what}: {error}; it is kept, trying again")
                return
            if not isinstance(error, OSError | RefusedError):
                logger.error("internal error", exc_info=error)
            self.problems.report("abandoned", f"{what}: not taken in {hours:g} h; given up")
            was_sent = False
        self._outbox.settle(self._destination.name, number, was_sent)
        self._retrier.backoff.succeeded()

    def status(self) -> AlertDestinationStatus:
        """Return the destination's counts of messages, and its problems."""
        fields: dict[str, Any] = self._counts | self.problems.summary()
        return AlertDestinationStatus(name=self._destination.name, **fields)


@contextmanager
def delivering(senders: Sequence[AlertSender]) -> Iterator[None]:
    """Run each sender in a thread of its own for the length of the `with` block."""
    stopping = threading.Event()

    def run(sender: AlertSender) -> None:
        while not stopping.is_set():
            try:
                if not sender.step(time.monotonic_ns()):
                    stopping.wait(_POLL_EVERY_S)
            except Exception as error:  # Nothing would start this thread again.
                report_failure(sender.problems, error, "messages are kept, trying again", None)
                stopping.wait(_RESTART_AFTER_S)

    threads = [threading.Thread(target=run, args=[each], daemon=True) for each in senders]
    for thread in threads:
        thread.start()
    try:
        yield
    finally:
        stopping.set()
        deadline_s = time.monotonic() + _STOP_WITHIN_S
        for thread in threads:
            thread.join(max(deadline_s - time.monotonic(), 0))
