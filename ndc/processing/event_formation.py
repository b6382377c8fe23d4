"""Having the events of reprocessed spans formed, by the running NDC or else in this process."""

import time
from collections.abc import Callable
from contextlib import ExitStack, closing

from ndc.catalogue.detections import Catalogue
from ndc.catalogue.events import EventStore
from ndc.processing.event_builder import REPROCESSED_NOTE, EventBuilder
from ndc.settings import NdcSettings
from ndc.workers.tasks import EVENTS
from station.errors import InputError
from station.runtime import control
from station.runtime.disk import Disk
from station.runtime.problems import Problems
from station.runtime.process import sole_owner

_POLL_S, _PATIENCE_S = 0.2, 600


class EventFormation:
    """Stands in for the NDC's event builder while that does not run, and else waits for it."""

    def __init__(self, settings: NdcSettings, disk: Disk) -> None:
        self._settings, self._disk = settings, disk
        self._builder: EventBuilder | None = None
        self._closing = ExitStack()

    def close(self) -> None:
        """Let the NDC's own builder take over."""
        self._closing.close()
        self._builder = None

    def _spans_left(self) -> int:
        with (
            Catalogue(self._settings.catalogue, read_only=True) as catalogue,
            EventStore(self._settings.events.file, read_only=True) as events,
        ):
            following = catalogue.reprocessed_after(events.note(REPROCESSED_NOTE) or [0])
            return 0 if following is None else catalogue.reprocessed_count(following[0] - 1)

    def _step(self) -> bool:
        """Take one step if no NDC is running, and tell whether there was any work."""
        if control.is_running(self._settings.store):
            self.close()
        elif self._builder is None:
            try:
                self._closing.enter_context(sole_owner(self._settings.worker_lock(EVENTS.name)))
            except InputError:  # A worker of a killed NDC may still be saving.
                return False
            builder = EventBuilder(self._settings, self._disk, time.time_ns, Problems("events"))
            self._builder = self._closing.enter_context(closing(builder))
        return self._builder is not None and self._builder.advance(0, flush=True)

    def advance(self) -> None:
        """Form the events of what has been searched so far, unless the NDC does."""
        while self._step():
            pass

    def finish(self, progress: Callable[[int, int], None]) -> None:
        """Return when the events of all that has been searched are formed."""
        total = left = self._spans_left()
        advanced_s = time.monotonic()
        while (is_busy := self._step()) or left:
            if (now_left := self._spans_left()) != left:
                left, advanced_s = now_left, time.monotonic()
                progress(max(total - left, 0), total)
            elif time.monotonic() - advanced_s > _PATIENCE_S and not is_busy:
                raise InputError(
                    "the detections are stored, but the running NDC is not forming their events; "
                    "'arraystation status' says why, and it takes them up when it can"
                )
            elif not is_busy:
                time.sleep(_POLL_S)
