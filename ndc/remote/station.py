"""One station's commands, diagnosis, contact and timeline, as the receiver keeps them."""

from collections.abc import Callable
from pathlib import Path

from ndc.remote.command_queue import CommandQueue
from ndc.remote.contact import Contact
from ndc.remote.diagnoses import Diagnoses
from ndc.timeline import EntryKind, Timeline, TimelineEntry
from ndc_link.remote.diagnosis import Diagnosis
from ndc_link.remote.messages import short_id
from station.cd11.data import nominal_span_ns
from station.cd11.frame import Frame
from station.errors import InputError, reason
from station.ranges import RangeSet
from station.runtime.disk import Disk
from station.runtime.problems import Problems
from station.times import DAY_NS

_RESEND_AWAITED_NS = 7 * DAY_NS
_LONGEST_NOTE = 2000


class RemoteStation:
    """All that the NDC keeps about a station apart from its frames."""

    def __init__(
        self, name: str, disk: Disk, store: Path, wall_clock: Callable[[], int], problems: Problems
    ) -> None:
        self.name, self.wall_clock, self.problems = name, wall_clock, problems
        self._timeline = Timeline(disk, store)
        self.queue = CommandQueue(name, disk, store, self.record, problems)
        self.diagnoses = Diagnoses(disk, store, self._timeline)
        self.contact = Contact(self._timeline, self.record)
        self._resent: dict[str, RangeSet] = {}

    def record(self, entry: TimelineEntry) -> None:
        """Add an entry to the timeline. A failing disk is only reported."""
        try:
            self._timeline.add(entry)
        except OSError as error:
            self._report_disk(error)

    def note(self, text: str, user: str) -> None:
        """Add a person's note to the timeline, or raise InputError."""
        if not 0 < len(text.strip()) <= _LONGEST_NOTE:
            raise InputError(f"a note has 1 to {_LONGEST_NOTE:,} characters")
        try:
            self._timeline.add(TimelineEntry(self.wall_clock(), EntryKind.NOTE, text, user))
        except OSError as error:
            raise InputError(f"the note cannot be stored: {reason(error)}") from None

    def note_certificates(self, before: set[str], after: set[str]) -> None:
        """Note in the timeline which certificates and revocations have come and gone."""
        for change, each in [("installed", after - before), ("removed", before - after)]:
            for words in sorted(each):
                text = f"{words}: {change}"
                self.record(TimelineEntry(self.wall_clock(), EntryKind.CERTIFICATE, text))

    def take_diagnosis(self, diagnosis: Diagnosis) -> bool:
        """Keep a diagnosis, and return False if the disk did not take it."""
        own = set(map(short_id, self.queue.commands))
        try:
            self.diagnoses.take(diagnosis, self.wall_clock(), own.__contains__)
        except OSError as error:
            self._report_disk(error)
            return False
        return True

    def take_if_asked_for(self, frame: Frame, store: Callable[[], None]) -> None:
        """Call `store` if a repeated frame answers a `resend`. Each does so only once."""
        start_ns, end_ns = nominal_span_ns(frame)
        for identity, command in self.queue.commands.items():
            order = command.signed.order
            if order.name != "resend" or command.state not in ("sent", "running", "done"):
                continue
            is_within = (
                order.arguments["start_ns"] < end_ns and start_ns < order.arguments["end_ns"]
            )
            if is_within and self.wall_clock() < order.expires_ns + _RESEND_AWAITED_NS:
                taken = self._resent.setdefault(identity, RangeSet())
                if frame.sequence not in taken:
                    store()
                    taken.add(frame.sequence, frame.sequence + 1)
                    return

    def _report_disk(self, error: OSError) -> None:
        self.problems.report("disk", f"the timeline cannot be written: {reason(error)}")
