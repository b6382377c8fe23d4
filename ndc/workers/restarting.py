"""Keeping one task going through a full disk, a bad file or a bug."""

from collections.abc import Callable, Mapping
from typing import Any, Protocol

from ndc.workers.consumer import StoreConsumer
from ndc.workers.protocol import TaskStatus
from station.errors import reason
from station.runtime.conversation import Every
from station.runtime.problems import Problems
from station.runtime.retry import Retrier
from station.times import MINUTE_NS

# Each costs a sync of every open day file. A crash costs only reading this much again.
_CHECKPOINT_EVERY_NS = 5 * MINUTE_NS


class Task(Protocol):
    """Work that may be dropped at any moment, and that its successor takes up from the disk."""

    def advance(self, now_ns: int, flush: bool) -> bool:
        """Do a bounded piece of work, and return whether there was any."""

    def close(self) -> None:
        """Save what has been done, before an orderly stop."""

    def progress(self) -> Mapping[str, Any]:
        """Return the task's own fields of `TaskStatus`."""


class RestartingTask:
    """Makes a task, runs it, and makes a new one after any failure."""

    def __init__(self, where: str, make: Callable[[Problems], Task]) -> None:
        self.problems = Problems(where)
        self._make = make
        self._task: Task | None = None
        self._retrier = Retrier(self.problems, "its input is kept, trying again")
        self._checkpoint_timer = Every(_CHECKPOINT_EVERY_NS)
        self._checkpoint_segment = 0

    def step(self, now_ns: int, flush: bool = False) -> bool:
        """Run the task once, and return whether it has more to do. A flush skips any pause."""

        def advance() -> bool:
            self._task = self._task or self._make(self.problems)
            is_busy = self._task.advance(now_ns, flush)
            if isinstance(self._task, StoreConsumer):
                self._checkpoint_if_due(self._task, now_ns)
            return is_busy

        if (is_busy := self._retrier.attempt(advance, now_ns, at_once=flush)) is None:
            self._task = None
        return bool(is_busy)

    def _checkpoint_if_due(self, consumer: StoreConsumer, now_ns: int) -> None:
        # The store cannot expire a segment until the saved cursor has left it.
        segment = consumer.cursor.position.segment
        if self._checkpoint_timer.is_due(now_ns) or segment != self._checkpoint_segment:
            consumer.checkpoint()
            self._checkpoint_segment = segment
            self._retrier.backoff.succeeded()

    def close(self) -> None:
        """Let the task save what it has done."""
        try:
            if self._task is not None:
                self._task.close()
        except OSError as error:
            self.problems.report("disk", f"{reason(error)}; the last frames will be read again")

    def status(self) -> TaskStatus:
        """Return the task's problems, and its figures if it is running."""
        progress = self._task.progress() if self._task else {}
        return TaskStatus(**progress, **self.problems.summary())
