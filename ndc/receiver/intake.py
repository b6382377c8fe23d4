"""Taking in one station's frames at the NDC: verify, store, acknowledge, forward.

A frame that is not accepted goes to a bounded quarantine and is never acknowledged. So a forgery
cannot take a real frame's number, and a station whose certificate is missing keeps its data.
"""

from collections import Counter
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

from framestore import FrameStore, StoredFrame
from framestore.reader import cursor_position
from framestore.retention import report_small_budget
from framestore.segment import Segment
from ndc.receiver.quarantine import Quarantine
from ndc.receiver.site_flags import SiteFlags
from ndc.settings import StationSettings
from ndc.status import StationStatus
from ndc.workers.tasks import TASKS
from ndc_link.destinations import Destinations
from ndc_link.sender import Sender
from station.cd11.data import DataBody
from station.cd11.frame import Frame
from station.cd11.subframe import NOT_A_SENSOR
from station.cd11.trust import Trust
from station.cd11.verdicts import Verdict, Verdicts
from station.errors import FormatError, reason
from station.ranges import RangeSet
from station.runtime.disk import Disk
from station.runtime.problems import Problems
from station.times import SECOND_NS, iso


class Intake:
    """One station's frame store, quarantine and forwarding, and the rules for what gets in."""

    def __init__(
        self,
        settings: StationSettings,
        disk: Disk,
        folder: Path,
        trust: Trust,
        wall_clock: Callable[[], int],
    ) -> None:
        self.settings = settings
        self.problems = Problems(settings.name)
        self.store = FrameStore(disk, folder, settings.budget)
        self.quarantine = Quarantine(disk, folder, self.store)
        senders = [Sender(settings.name, to, self.store, None, "NDC") for to in settings.forward]
        self.destinations = Destinations(self.store.layout, senders)
        self.store.is_needed = self._is_needed
        self._disk = disk
        self._trust = trust
        self._wall_clock = wall_clock
        self._signing_marker = folder / "signs-frames"
        self._signs_frames = disk.size(self._signing_marker) > 0
        self._readers = [task.name for task in TASKS if task.reads(settings)]
        self._reached_segment = 0
        self._owes_review = False
        self._unsynced: list[int] = []
        self._frames: Counter[str] = Counter()
        self._subframes: Counter[str] = Counter()
        self._last_unverified_ns: dict[Verdict, int] = {}
        self._newest: StoredFrame | None = None
        self._site_flags = SiteFlags(settings.name)
        self._note_readers()
        report_small_budget(self.store, 0)

    def take(self, frame: Frame) -> bool:
        """Verify a frame and store or quarantine it. Return whether it was admitted and is new."""
        if self._is_repeat(frame):
            return False
        is_news = frame.sequence not in self.store.held and frame.sequence not in self.store.expired
        stored, body = self._judge(frame)
        verdicts = stored.verdicts
        assert verdicts is not None
        self._frames[verdicts.frame] += 1
        self._subframes.update(verdicts.subframes)
        for verdict in set(verdicts.subframes) - {Verdict.VERIFIED}:
            self._last_unverified_ns[verdict] = stored.stored_ns
        is_admitted = self._admits(verdicts)
        if not is_admitted:
            self._last_unverified_ns[verdicts.frame] = stored.stored_ns
        if not (is_admitted and self._is_all_accepted(verdicts)):
            self._report(stored, body, is_admitted)
        try:
            (self._add if is_admitted else self.quarantine.refuse)(stored)
        except OSError as error:
            self._report_disk(error)
            raise
        if body is not None and self._newest is stored:
            judged = zip(body.subframes, verdicts.subframes, strict=True)
            self._site_flags.note(
                each for each, verdict in judged if self.settings.accepts(verdict)
            )
        return is_admitted and is_news

    def _is_repeat(self, frame: Frame) -> bool:
        """Tell whether the store has a frame already, by its signed bytes.

        Anyone can turn an ECDSA signature into a second valid one, so the CRC may differ.
        """
        if self.store.contains(frame):
            return True
        known = self.store.load(frame.sequence) if frame.sequence in self.store.held else None
        return known is not None and known.frame.signed_bytes == frame.signed_bytes

    def acknowledged(self) -> RangeSet:
        """Return the sequence numbers to acknowledge: those held, and those that have expired."""
        return self.store.expired | self.store.held

    def _judge(self, frame: Frame) -> tuple[StoredFrame, DataBody | None]:
        try:
            body = DataBody.decode(frame.body)
        except FormatError as error:
            self.problems.report("bad frame", f"frame {frame.sequence}: {error}; kept unread")
            body = None
        verdicts = self._trust.judge(self.settings.name, frame, body)
        return StoredFrame(frame, *_span_ns(body), self._wall_clock(), verdicts), body

    def _admits(self, verdicts: Verdicts) -> bool:
        # Some stations sign only their subframes. One that signs frames may not stop doing so.
        return self.settings.accepts(verdicts.frame) or (
            verdicts.frame is Verdict.UNSIGNED
            and not self._signs_frames
            and any(map(self.settings.accepts, verdicts.subframes))
        )

    def _is_all_accepted(self, verdicts: Verdicts) -> bool:
        return all(map(self.settings.accepts, verdicts.subframes))

    def _add(self, stored: StoredFrame) -> None:
        assert stored.verdicts is not None
        if stored.verdicts.frame is Verdict.VERIFIED and not self._signs_frames:
            self._disk.replace(self._signing_marker, b"Unsigned frames are refused.\n")
            self._signs_frames = True
        sequence = stored.frame.sequence
        if not self._is_all_accepted(stored.verdicts):
            self.quarantine.partly.add(sequence, sequence + 1)
        self.store.add(stored)
        self._unsynced.append(sequence)
        # A host that was replaced numbers its frames from somewhere else.
        if self._newest is None or not 0 <= self._newest.frame.sequence - sequence < 2**32:
            self._newest = stored

    def _report(self, stored: StoredFrame, body: DataBody | None, is_admitted: bool) -> None:
        assert stored.verdicts is not None
        frame, verdict = stored.frame, stored.verdicts.frame
        what, key_id = f"frame {frame.sequence}", frame.key_id
        if is_admitted and body is not None:
            judged = zip(body.subframes, stored.verdicts.subframes, strict=True)
            subframe, verdict = next(each for each in judged if not self.settings.accepts(each[1]))
            if not isinstance(subframe, FormatError):
                what, key_id = f"{subframe.site} {subframe.channel} in {what}", subframe.key_id
        remedy = {
            Verdict.UNKNOWN_KEY: f" until a certificate for key {key_id} is in the trust folder",
            Verdict.UNSIGNED: '; accept = ["unsigned"] would release it',
        }.get(verdict, "")
        if self._trust.is_revoked(self.settings.name, key_id):
            remedy = f"; key {key_id} is revoked"
        elif verdict is Verdict.UNKNOWN_KEY and self._trust.knows(self.settings.name, key_id):
            remedy = f" until key {key_id} has a certificate that is valid at the data's time"
        self.problems.report(verdict.words, f"{what}: {verdict.words}; held back{remedy}")

    def _report_disk(self, error: OSError) -> None:
        message = f"frames cannot be stored: {reason(error)}; the station will send them again"
        self.problems.report("disk", message)

    def commit(self, now_ns: int) -> bool:
        """Make what was taken durable. Return False if any was lost, and has to be sent again."""
        try:
            released = list(filter(self._release, self.quarantine.next_to_review()))
            self.quarantine.sync()
            self.store.sync()
            for stored in released:
                self.quarantine.partly.remove(stored.frame.sequence, stored.frame.sequence + 1)
        except OSError as error:
            self._report_disk(error)
            if self.quarantine.is_under_review:
                self._owes_review = True
        sequences, self._unsynced = self._unsynced, []
        held = self.store.held
        for sequence in sequences:
            # Back-fill arrives below frames that we hold, and must not overtake them further on.
            if sequence in held and sequence + len(sequences) not in held:
                self.destinations.offer(sequence, now_ns)
        return all(sequence in held for sequence in sequences)

    def renew_trust(self, trust: Trust) -> None:
        """Verify with new certificates from now on, and begin to review the quarantine."""
        self._trust = trust
        self.quarantine.begin_review()

    def _release(self, held_back: StoredFrame) -> bool:
        """Store a held-back frame again if more of it now passes, and tell whether all does."""
        frame = held_back.frame
        verdicts = self._judge(frame)[0].verdicts
        assert verdicts is not None
        if not self._admits(verdicts):
            return False
        is_whole = self._is_all_accepted(verdicts)
        known = self.store.load(frame.sequence, frame.crc)
        if known is None:
            is_due = frame.sequence not in self.store.expired
        else:
            is_due = frame.sequence in self.quarantine.partly and (
                is_whole or _is_better(verdicts, known.verdicts)
            )
        if is_due:
            self._add(replace(held_back, verdicts=verdicts))
        return is_whole

    def maintain(self) -> bool:
        """Check the store for damage, save how far forwarding has got, and report expired frames.

        Returns False if frames turned out to be damaged, and have to be sent again.
        """
        salvaged_before = self.store.salvage_count
        self._note_readers()
        self.store.maintain()
        self.destinations.save()
        if count := self.quarantine.forget_expired():
            self.problems.report("loss", f"{count} frames expired with subframes still held back")
        if self._owes_review:
            self._owes_review = False
            self.quarantine.begin_review()
        return self.store.salvage_count == salvaged_before

    def _note_readers(self) -> None:
        with suppress(OSError):
            layout = self.store.layout
            self._reached_segment = min(cursor_position(layout, r).segment for r in self._readers)

    def _is_needed(self, segment: Segment) -> bool:
        if self.quarantine.is_under_review and segment.sequences & self.quarantine.partly:
            return True
        if segment.number >= self._reached_segment:
            self._note_readers()
        return segment.number >= self._reached_segment or self.destinations.is_owed(segment)

    def close(self) -> None:
        """Save how far forwarding has got, and close the store and the quarantine."""
        self.destinations.save()
        self.quarantine.refused.close()
        self.store.close()

    def status(self, connected: bool = False, frames_to_come: int | None = None) -> StationStatus:
        """Return the station's status, given what only the receiver knows of its connection."""
        newest, now_ns = self._newest, self._wall_clock()
        expiry_ns = self._trust.next_expiry_ns(self.settings.name, now_ns)
        return StationStatus(
            name=self.settings.name,
            connected=connected,
            frames_to_come=frames_to_come,
            frames={verdict.value: self._frames[verdict] for verdict in Verdict},
            subframes={verdict.value: self._subframes[verdict] for verdict in Verdict},
            latest_time=None if newest is None else iso(newest.end_ns),
            delay_s=round((newest.stored_ns - newest.end_ns) / SECOND_NS, 1) if newest else None,
            flags=self._site_flags.by_site(),
            last_unverified_s={
                verdict.value: (now_ns - time_ns) // SECOND_NS
                for verdict, time_ns in self._last_unverified_ns.items()
            },
            certificate_expires_s=expiry_ns and (expiry_ns - now_ns) // SECOND_NS,
            frames_held_back=self.quarantine.count,
            store=self.store.status(),
            destinations=[sender.status() for sender in self.destinations.senders],
            **self.problems.summary(),
        )


def _is_better(new: Verdicts, old: Verdicts | None) -> bool:
    verified_count = new.subframes.count(Verdict.VERIFIED)
    return old is None or verified_count > old.subframes.count(Verdict.VERIFIED)


def _span_ns(body: DataBody | None) -> tuple[int, int]:
    """Return a frame's nominal interval, widened to hold waveforms with times of their own."""
    if body is None:
        return 0, 0
    times_ns = [body.start_ns, body.start_ns + body.duration_ns]
    waveforms = (each for each in body.readable() if each.sensor_type < NOT_A_SENSOR)
    for subframe in {(each.time_field, each.duration_ms): each for each in waveforms}.values():
        with suppress(FormatError):
            times_ns += subframe.start_ns, subframe.end_ns
    return min(times_ns), max(times_ns)
