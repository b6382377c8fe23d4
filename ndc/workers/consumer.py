"""Readers of a station's store, each with a durable cursor.

A follower may be dropped at any moment, by a crash or after an error. Its successor reads again
from the last checkpoint, so whatever a follower does must be safe to do twice.
"""

import logging
from abc import ABC, abstractmethod
from collections.abc import Callable, Container, Iterator
from typing import Any

from framestore import Cursor, StoredFrame
from ndc.settings import StationSettings
from station.cd11.verdicts import Verdict
from station.errors import FormatError, InputError, reason
from station.runtime.conversation import Backoff, Every
from station.runtime.problems import Problems
from station.samples import SampleBlock
from station.times import MINUTE_NS, SECOND_NS

_log = logging.getLogger("arraystation")


# Each costs a sync of every open day file. A crash costs only reading this much again.
_CHECKPOINT_EVERY_NS = 5 * MINUTE_NS


class StoreConsumer(ABC):
    def __init__(self, station: StationSettings, cursor: Cursor, problems: Problems) -> None:
        self.station = station
        self.cursor = cursor
        self.problems = problems

    @abstractmethod
    def step(self, now_ns: int) -> bool:
        """Do a bounded piece of work. Returns whether there was any."""

    @abstractmethod
    def finish(self) -> None:
        """Do what was waiting for more data."""

    @abstractmethod
    def checkpoint(self) -> None:
        """Make the work durable, and then save the cursor."""

    def close(self) -> None:
        self.checkpoint()

    @abstractmethod
    def status(self) -> dict[str, Any]: ...


class RestartingTask:
    """Keeps one follower going, and keeps its troubles from the others."""

    def __init__(self, where: str, make: Callable[[Problems], StoreConsumer]) -> None:
        self.problems = Problems(where)
        self._make = make
        self._consumer: StoreConsumer | None = None
        self._backoff = Backoff(SECOND_NS, MINUTE_NS)
        self._checkpoint_timer = Every(_CHECKPOINT_EVERY_NS)
        self._checkpoint_segment = 0

    def step(self, now_ns: int, flush: bool = False) -> bool:
        """Returns whether there may be more to do at once. A flush does not wait out a back-off."""
        if not (flush or self._backoff.is_due(now_ns)):
            return False
        try:
            consumer = self._consumer = self._consumer or self._make(self.problems)
            if flush:
                consumer.cursor.look_closely()
            is_busy = consumer.step(now_ns)
            finishing = flush and not is_busy
            if finishing:
                consumer.finish()
            # The store cannot expire a segment until the saved cursor has left it.
            segment = consumer.cursor.position.segment
            is_due = self._checkpoint_timer.is_due(now_ns) or segment != self._checkpoint_segment
            if is_due or finishing:
                consumer.checkpoint()
                self._checkpoint_segment = segment
                self._backoff.succeeded()
            return is_busy
        except Exception as error:
            report_setback(self.problems, error, "frames")
        self._consumer = None
        self._backoff.failed(now_ns)
        return False

    def close(self) -> None:
        if self._consumer is not None:
            try:
                self._consumer.close()
            except OSError as error:
                self.problems.report("disk", f"{reason(error)}; the last frames will be read again")

    def status(self) -> dict[str, Any]:
        return (self._consumer.status() if self._consumer else {}) | self.problems.as_json()


def report_setback(problems: Problems, error: Exception, what_is_kept: str) -> None:
    if isinstance(error, OSError):
        place = f"{error.filename}: " if error.filename else ""
        kind, cause = "disk", place + reason(error)
    elif isinstance(error, InputError):
        kind, cause = "input", str(error)
    else:
        _log.error("internal error", exc_info=error)
        kind, cause = "internal", "internal error"
    problems.report(kind, f"{cause}; {what_is_kept} are kept, trying again")


def accepted_blocks(
    stored: StoredFrame,
    station: StationSettings,
    problems: Problems,
    only: Container[tuple[str, str]] | None = None,
) -> Iterator[tuple[SampleBlock, Verdict]]:
    """The samples that the station's policy lets through, of `only` those sites and channels."""
    assert stored.verdicts is not None
    if not stored.verdicts.subframes:
        return
    subframes = stored.body.subframes
    for subframe, verdict in zip(subframes, stored.verdicts.subframes, strict=True):
        if isinstance(subframe, FormatError) or not station.accepts(verdict):
            continue
        if not subframe.sample_count or not (
            only is None or (subframe.site, subframe.channel) in only
        ):
            continue
        try:
            block = subframe.to_block(station.network_of(subframe.site))
        except FormatError as error:
            place = f"{subframe.site} {subframe.channel} in frame {stored.frame.sequence}"
            problems.report("unreadable", f"{place}: {error}; it stays in the frame store")
        else:
            yield block, verdict
