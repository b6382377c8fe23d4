"""Keeping the desk going through a full disk, a bad file or a bug."""

import time
from collections.abc import Callable
from functools import partial
from typing import Any

from ndc.processing.event_builder import EventBuilder
from ndc.settings import NdcSettings
from ndc.workers.consumer import report_setback
from station.runtime.conversation import Backoff
from station.runtime.disk import Disk
from station.runtime.problems import Problems
from station.times import MINUTE_NS, SECOND_NS


class RestartingEventBuilder:
    def __init__(
        self, settings: NdcSettings, disk: Disk, wall_clock: Callable[[], int] = time.time_ns
    ) -> None:
        self.problems = Problems("events")
        self._make = partial(EventBuilder, settings, disk, wall_clock, self.problems)
        self._builder: EventBuilder | None = None
        self._backoff = Backoff(SECOND_NS, MINUTE_NS)

    def step(self, now_ns: int, flush: bool = False) -> bool:
        if not (flush or self._backoff.is_due(now_ns)):
            return False
        try:
            self._builder = self._builder or self._make()
            if not (is_busy := self._builder.step(now_ns, flush)):
                self._backoff.succeeded()
            return is_busy
        except Exception as error:
            report_setback(self.problems, error, "detections")
        self.close()
        self._backoff.failed(now_ns)
        return False

    def close(self) -> None:
        if self._builder is not None:
            self._builder.close()
        self._builder = None

    def status(self) -> dict[str, Any]:
        return (self._builder.status() if self._builder else {}) | self.problems.as_json()
