"""Taking in one station's frames at the NDC: verify, store, acknowledge, forward.

A frame that is not accepted goes to a bounded quarantine and is never acknowledged. So a forgery
cannot take a real frame's number, and a station whose certificate is missing keeps its data.
A frame is a repeat only if its signed bytes are, and `numbers` decides what is acknowledged.
"""

import errno
from collections import Counter
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from functools import partial
from pathlib import Path

from framestore import FrameStore, StoredFrame
from framestore.frame_ids import FIRST_IMPORTED_RUN
from framestore.reader import cursor_position
from framestore.retention import report_small_budget
from framestore.segment import Segment
from ndc.receiver.admission import admits, judge
from ndc.receiver.expired_frames import ExpiredFrames
from ndc.receiver.numbers import Provider, StationNumbers
from ndc.receiver.quarantine import Quarantine
from ndc.receiver.site_flags import SiteFlags
from ndc.remote.station import RemoteStation
from ndc.settings import StationSettings
from ndc.status import StationStatus
from ndc.workers.tasks import ARCHIVE, TASKS
from ndc_link.destinations import Destinations
from ndc_link.sender import Sender
from station.cd11.data import DataBody
from station.cd11.frame import Frame
from station.cd11.trust import Trust
from station.cd11.verdicts import Verdict, Verdicts
from station.errors import FormatError, reason
from station.keys.tls import TlsFolder
from station.recent import Recent, fingerprint
from station.runtime.disk import Disk
from station.runtime.logs import logger
from station.runtime.problems import Problems
from station.times import SECOND_NS, iso

_GREETINGS_REMEMBERED = 1000
# Part of r, which stays the same in a signature's second form.
_SIGNATURE_CORE = slice(8, 20)


class Intake:
    """One station's frame store, quarantine and forwarding, and the rules for what gets in."""

    def __init__(
        self,
        settings: StationSettings,
        disk: Disk,
        folder: Path,
        trust: Trust,
        wall_clock: Callable[[], int],
        tls: TlsFolder | None = None,
    ) -> None:
        self.settings = settings
        self.problems = Problems(settings.name)
        self.store = FrameStore(disk, folder, settings.budget)
        self.quarantine = Quarantine(disk, folder, self.store)
        self.numbers = StationNumbers(disk, folder, self.store)
        senders = [Sender(settings.name, to, self.store, None, tls=tls) for to in settings.forward]
        self.destinations = Destinations(self.store.layout, senders)
        self.destinations.keep_only(self.store.held)
        self._expired_frames = ExpiredFrames(self.store.layout)
        self.store.before_expiry = self._expired_frames.add
        self.store.before_loss = self._keep_if_unarchived
        self.store.is_needed = self._is_needed
        self._trust = trust
        self._wall_clock = wall_clock
        self._greetings = Recent(_GREETINGS_REMEMBERED)
        self._reached_segments = {task.name: 0 for task in TASKS if task.reads(settings)}
        self._owes_review = False
        self._unsynced: list[int] = []
        self._frames: Counter[str] = Counter()
        self._subframes: Counter[str] = Counter()
        self._last_unverified_ns: dict[Verdict, int] = {}
        self._newest: StoredFrame | None = None
        self._site_flags = SiteFlags(settings.name)
        self.remote = RemoteStation(settings.name, disk, folder, wall_clock, self.problems)
        self.numbers.check_newest(self._is_signed_by_station)
        self._note_readers()
        report_small_budget(self.store, 0)

    def take(self, frame: Frame, provider: Provider | None = None) -> bool:
        """Verify a frame and store or quarantine it. Return whether it is new and the station's."""
        provider = provider or Provider()
        if not frame.carries_data:
            self._count_response(frame, provider)
            return False
        if (identity := self.numbers.find(frame)) is not None or self._has_expired(frame):
            if provider.has_greeted or self.numbers.is_station(provider):
                self.remote.take_if_asked_for(frame, partial(self._add_again, frame, identity))
            self.numbers.note_repeat(provider, frame, identity)
            return False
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
            if not (is_admitted and self._add_new(stored, provider)):
                self.numbers.note_refused(provider, frame)
                self.quarantine.refuse(stored)
                self._note_waiting(frame, verdicts)
                return False
        except OSError as error:
            self._report_disk(error)
            raise
        if body is not None and self._newest is not None and self._newest.frame is frame:
            judged = zip(body.subframes, verdicts.subframes, strict=True)
            accepted = (each for each, verdict in judged if self.settings.accepts(verdict))
            self._site_flags.note(accepted, stored.stored_ns)
        return self.numbers.is_station(provider)

    def _add_again(self, frame: Frame, identity: int | None) -> None:
        """Store a known frame once more, so that the archiver fills in whatever it lacks of it."""
        if known := None if identity is None else self.store.load(identity):
            self.add(known)
            return
        stored = self._judge(frame)[0]
        if stored.verdicts is not None and self._admits(stored.verdicts):
            # As for an import: it must not decide what is acknowledged, or pass for live data.
            self.add(stored.in_run(self.numbers.spare_run(frame, FIRST_IMPORTED_RUN)))

    def knows(self, frame: Frame) -> bool:
        """Tell whether this very frame is stored, or was until it expired."""
        return self.numbers.find(frame) is not None or self._has_expired(frame)

    def _has_expired(self, frame: Frame) -> bool:
        # After a restore the fingerprints may be newer than the store, and than the archive.
        return self.numbers.has_expired(frame.sequence) and frame in self._expired_frames

    def _note_waiting(self, frame: Frame, verdicts: Verdicts) -> None:
        """Count a frame that lacks a certificate as held back, even if its number has been used."""
        if verdicts.frame is Verdict.UNKNOWN_KEY and self.numbers.is_reused(frame):
            self.quarantine.under_used_numbers.add(frame.sequence, frame.sequence + 1)

    def _count_response(self, frame: Frame, provider: Provider) -> None:
        """Acknowledge a command response's number: to every connection if it is the station's."""
        is_stations = not self.numbers.signs_frames or self.is_signed_control(frame)
        self.numbers.note_repeat(provider, frame, None, is_credited=is_stations)

    def is_fresh_greeting(self, frame: Frame) -> bool:
        """Tell whether a control frame is signed with a current key, and is no known recording."""
        mark = fingerprint(frame.signature[_SIGNATURE_CORE])
        return self.is_signed_control(frame) and self._greetings.add(mark)

    def is_signed_control(self, frame: Frame) -> bool:
        """Tell whether a frame without data is signed with a current key of the station."""
        return self._has_current_key(
            frame, self._trust.judge(self.settings.name, frame, None).frame
        )

    def _is_signed_by_station(self, stored: StoredFrame) -> bool:
        assert stored.verdicts is not None
        return self._has_current_key(stored.frame, stored.verdicts.frame)

    def _has_current_key(self, frame: Frame, verdict: Verdict) -> bool:
        name, now_ns = self.settings.name, self._wall_clock()
        return verdict is Verdict.VERIFIED and self._trust.is_current(name, frame.key_id, now_ns)

    def _judge(self, frame: Frame) -> tuple[StoredFrame, DataBody | None]:
        try:
            body = DataBody.decode(frame.body)
        except FormatError as error:
            self.problems.report("bad frame", f"frame {frame.sequence}: {error}; kept unread")
            body = None
        return judge(self.settings.name, frame, body, self._trust, self._wall_clock()), body

    def _admits(self, verdicts: Verdicts) -> bool:
        return admits(self.settings, verdicts, self.numbers.signs_frames)

    def _is_all_accepted(self, verdicts: Verdicts) -> bool:
        return all(map(self.settings.accepts, verdicts.subframes))

    def _add_new(self, stored: StoredFrame, provider: Provider) -> bool:
        """Store an accepted frame that we do not have, unless a stranger reuses a number for it."""
        assert stored.verdicts is not None
        frame, numbers = stored.frame, self.numbers
        if stored.verdicts.frame is Verdict.VERIFIED:
            numbers.note_signed()
        may_be_replay = numbers.may_be_replay(frame, self._wall_clock())
        if not may_be_replay:
            provider.is_proven |= self._is_signed_by_station(stored)
        is_reused = numbers.is_reused(frame)
        if (is_reused or may_be_replay) and not numbers.is_station(provider):
            self.problems.report(
                "reused number",
                f"frame {frame.sequence}: its number has been used, and nothing yet shows that "
                "this caller is the station; held back",
            )
            return False
        if is_reused and numbers.begin_run(provider, frame):
            message = "%s: the numbers have begun anew at frame %d; earlier frames are kept"
            logger.info(message, self.settings.name, frame.sequence)
        numbers.reserve(provider, frame)
        stored = replace(stored, run=numbers.run)
        self.destinations.forget(stored.id)
        self.add(stored)
        numbers.note_new(provider, frame)
        newest = self._newest
        # Back-fill has both a lower number and an earlier time. A wrong clock changes only one.
        if newest is None or stored.id > newest.id or stored.end_ns > newest.end_ns:
            self._newest = stored
        return True

    def add(self, stored: StoredFrame) -> None:
        """Append an admitted frame to the store, in the run that it has been given."""
        assert stored.verdicts is not None
        if not self._is_all_accepted(stored.verdicts):
            self.quarantine.partly.add(stored.id, stored.id + 1)
            self.quarantine.sync()
        self.store.add(stored)
        if not stored.is_imported:  # Those are forwarded as back-fill.
            self._unsynced.append(stored.id)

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
        is_synced = False
        try:
            released = list(map(self._release, self.quarantine.next_to_review()))
            self.quarantine.sync()
            self.numbers.save()
            self.store.sync()
            is_synced = True
            for identity in released:
                if identity is not None:
                    self.quarantine.partly.remove(identity, identity + 1)
        except OSError as error:
            self._report_disk(error)
            if self.quarantine.is_under_review:
                self._owes_review = True
        self._expired_frames.flush()
        ids, self._unsynced = self._unsynced, []
        held = self.store.held
        for identity in ids:
            # Back-fill arrives below frames that we hold, and must not overtake them further on.
            if identity in held and identity + len(ids) not in held:
                self.destinations.offer(identity, now_ns)
        return self.numbers.commit(is_synced)

    def renew_trust(self, trust: Trust) -> None:
        """Verify with new certificates from now on, and begin to review the quarantine."""
        self.remote.note_certificates(
            *(t.described(self.settings.name) for t in (self._trust, trust))
        )
        self._trust = trust
        self.quarantine.begin_review()

    def _release(self, held_back: StoredFrame) -> int | None:
        """Store a held-back frame if more of it now passes. Return its id if all of it does."""
        frame = held_back.frame
        verdicts = self._judge(frame)[0].verdicts
        assert verdicts is not None
        if not self._admits(verdicts):
            self._note_waiting(frame, verdicts)
            return None
        is_whole = self._is_all_accepted(verdicts)
        if (identity := self.numbers.find(frame)) is None:
            if not self._has_expired(frame):
                self._add_late(replace(held_back, verdicts=verdicts))
        elif identity in self.quarantine.partly:
            known = self.store.load(identity)
            if known and (is_whole or _is_better(verdicts, known.verdicts)):
                self.add(replace(known, verdicts=verdicts))
        return identity if is_whole else None

    def _add_late(self, stored: StoredFrame) -> None:
        """Store a frame from the quarantine. Under a used number it needs a current key."""
        assert stored.verdicts is not None
        frame, numbers = stored.frame, self.numbers
        if numbers.may_be_replay(frame, self._wall_clock()) and numbers.signs_frames:
            return
        if not numbers.is_reused(frame):
            self._add_new(stored, Provider())
        elif self._is_signed_by_station(stored) or not numbers.signs_frames:
            self.add(replace(stored, run=numbers.spare_run(frame)))

    def maintain(self) -> bool:
        """Check the store for damage, save how far forwarding has got, and report expired frames.

        Returns False if frames turned out to be damaged, and have to be sent again.
        """
        salvaged_before = self.store.salvage_count
        self._note_readers()
        before = self.store.listed_ids()
        self.store.maintain()
        self.numbers.note_lost(before - self.store.held - self.store.expired)
        self.numbers.note_checked()
        self.destinations.save()
        if count := self.quarantine.forget_expired():
            self.problems.report("loss", f"{count} frames expired with subframes still held back")
        if self._owes_review:
            self._owes_review = False
            self.quarantine.begin_review()
        return self.store.salvage_count == salvaged_before

    def _note_readers(self) -> None:
        with suppress(OSError):
            for name, known in self._reached_segments.items():
                # A damaged cursor reads as the start, but what its reader has done stays done.
                segment = cursor_position(self.store.layout, name).segment
                self._reached_segments[name] = segment or known

    def _is_unread(self, segment: Segment) -> bool:
        reached = self._reached_segments
        # An import does its own search, in the archive.
        return segment.number >= (
            reached[ARCHIVE.name] if segment.is_imported else min(reached.values())
        )

    def _is_needed(self, segment: Segment) -> bool:
        if self.quarantine.is_under_review and segment.ids & self.quarantine.partly:
            return True
        if self._is_unread(segment):
            self._note_readers()
        return self._is_unread(segment) or self.destinations.is_owed(segment)

    def _keep_if_unarchived(self, segment: Segment) -> None:
        """Refuse a new frame, which the station still has, rather than drop an acknowledged one."""
        if segment.number >= self._reached_segments[ARCHIVE.name]:
            raise OSError(errno.EDQUOT, "the budget is full of frames that are not yet archived")

    def close(self) -> None:
        """Save how far forwarding has got, and close the store and the quarantine."""
        self.destinations.save()
        with suppress(OSError):
            self.numbers.save()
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
