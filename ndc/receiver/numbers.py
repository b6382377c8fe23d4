"""Which of a station's numbers the NDC acknowledges, and to whom.

A provider stops sending what an acknack covers. So a number is acknowledged to a connection only if
that connection brought the frame, or if the station itself did and still means the same by it.

- A station that signs its frames is known by a new frame under a current key. Whatever else comes
  on that connection is the station's too. What comes on another connection is `unproven`.
- Other data under a used number, or a new series, begins a new run of numbers.
- Where there is only a sign of such a restart, frames that we hold are asked for again, and their
  bytes decide.
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from itertools import count
from pathlib import Path
from typing import NamedTuple

from framestore import FrameReader, FrameStore, StoredFrame
from framestore.frame_ids import frame_id, ids_in, in_any_run, run_of, sequences_in, whole_run
from framestore.reader import Position
from framestore.records import encode_state, load_state
from station.cd11.data import nominal_span_ns
from station.cd11.frame import Frame
from station.ranges import RangeSet
from station.runtime.disk import Disk
from station.times import MINUTE_NS

_MAX_RANGES = 10_000
_MAX_RUNS_SEARCHED = 1000
# Nobody begins anew at so high a number, and expects it to be unused.
_SMALL_NUMBERS = 2**40
_FRAMES_IN_STEP = 10
_MAX_SEGMENTS_CHECKED = 32
_LIVE_NS = 2 * MINUTE_NS
_SIGNS_FRAMES = "signs-frames"


def signs_frames(disk: Disk, folder: Path) -> bool:
    """Tell whether the station with this store has ever sent a signed frame."""
    return disk.size(folder / _SIGNS_FRAMES) > 0


@dataclass(eq=False)
class Provider:
    """What one connection has shown about itself and its sequence numbers."""

    is_proven: bool = False
    has_greeted: bool = False
    """Whether it opened with a signed frame that is no known recording."""
    brought: RangeSet = field(default_factory=RangeSet)
    """The numbers whose frames came on this connection, and are on disk."""
    uncredited: RangeSet = field(default_factory=RangeSet)
    """Those of them that do not count for other connections yet."""
    refused: RangeSet = field(default_factory=RangeSet)
    """The numbers under which it sent what we refused, while we hold other frames under them."""
    doubted: RangeSet = field(default_factory=RangeSet)
    """The numbers that it may have used anew since we stored frames under them."""
    offered: RangeSet | None = None
    """The numbers that it held, by its first acknack."""
    has_gone_ahead: bool = False
    """Whether it has brought a frame with a higher number than any that we had."""


class _NotedFrame(NamedTuple):
    """A frame that has come since the last sync. Its id is None unless the store is to hold it."""

    provider: Provider
    sequence: int
    id: int | None
    is_credited: bool = True


class StationNumbers:
    """The current run of one station's numbers, and how each number in it stands."""

    def __init__(self, disk: Disk, folder: Path, store: FrameStore) -> None:
        self._disk, self._store = disk, store
        self._path, self._marker = folder / "numbers", folder / _SIGNS_FRAMES
        self.signs_frames = signs_frames(disk, folder)
        saved = load_state(disk, self._path)
        self._unproven = RangeSet(saved.get("unproven", ()))
        self._credited = RangeSet(saved.get("credited", ()))
        """Ids without a frame of their own: command responses, and frames of earlier runs."""
        if self._credited:
            # After a restore, this file may be newer than the frames.
            stored = in_any_run(store.held | store.expired)
            self._credited &= ids_in(run_of(self._credited.highest), stored)
        self._to_confirm = RangeSet(saved.get("to_confirm", ()))
        self._checked_segment: int = saved.get("checked_segment", 0)
        """No earlier segment has a stranger's frame that `_unproven` does not tell of."""
        self._is_changed = False
        self._unsynced: list[_NotedFrame] = []
        known = store.held | store.expired | self._credited
        self.run = max(0, run_of(known.highest)) if known else 0
        self._spare_runs = {run for first, _ in known if (run := run_of(first)) < 0}
        newest = self._highest_frame()
        self._series = None if newest is None else newest.series

    def check_newest(self, is_signed_by_station: Callable[[StoredFrame], bool]) -> None:
        """Look for strangers' frames in the segments that are newer than our own file.

        After a restore that file may be older than they are. Call this at the start.
        """
        if not (self.signs_frames and self._store.segments):
            return
        earliest = self._store.segments[-_MAX_SEGMENTS_CHECKED:][0].number
        reader = FrameReader(self._disk, self._store.layout.folder)
        frames, position = reader.after(Position(max(earliest, self._checked_segment)))
        while frames:
            for stored in frames:
                if stored.run == self.run and not is_signed_by_station(stored):
                    self._unproven.add(stored.id, stored.id + 1)
                    self._is_changed = True
            frames, position = reader.after(position)

    def note_checked(self) -> None:
        """Note how far the store has grown, so that `check_newest` has little to read."""
        if self._store.segments and self._store.segments[-1].number > self._checked_segment:
            self._checked_segment, self._is_changed = self._store.segments[-1].number, True

    def note_signed(self) -> None:
        """Note, durably, that the station signs its frames."""
        if not self.signs_frames:
            self._disk.replace(self._marker, b"Unsigned frames are refused.\n")
            self.signs_frames = True

    def is_station(self, provider: Provider) -> bool:
        """Tell whether a provider counts as the station. Any does, if the station never signs."""
        return provider.is_proven or not self.signs_frames

    def acknowledged(self, provider: Provider | None = None) -> RangeSet:
        """Return the numbers that the station has delivered, or those to tell a provider."""
        ids = (self._store.expired | self._store.held) - self._unproven | self._credited
        if provider is None:
            return sequences_in(self.run, ids)
        sequences = sequences_in(self.run, ids - self._to_confirm)
        return sequences - provider.doubted - provider.refused | provider.brought

    def _highest_id(self) -> int | None:
        ids = (self._store.held - self._unproven) & whole_run(self.run)
        return ids.highest if ids else None

    def _highest_frame(self) -> Frame | None:
        stored = None if (identity := self._highest_id()) is None else self._store.load(identity)
        return stored.frame if stored else None

    def learn_offer(self, provider: Provider, offered: RangeSet, series: int) -> None:
        """Take a connection's first acknack, and doubt its numbers if their range has gone back."""
        provider.offered = offered
        if (highest := self._highest_id()) is None:
            return
        has_gone_back = not offered or frame_id(self.run, offered.highest) < highest
        if has_gone_back or series not in (0, self._series):
            provider.doubted = whole_run(0)

    def _runs(self) -> list[int]:
        spare = sorted(self._spare_runs, reverse=True)[:_MAX_RUNS_SEARCHED]
        return [*range(self.run, -1, -1)[:_MAX_RUNS_SEARCHED], *spare]

    def spare_run(self, frame: Frame, first: int = -1) -> int:
        """Return a run, from `first` down, in which a frame's number is free.

        A frame from the quarantine or an import may be of any run of the station's numbers, so it
        must not decide what is acknowledged.
        """
        runs = count(first, -1)
        run = next(each for each in runs if not self._store.has_id(frame_id(each, frame.sequence)))
        self._spare_runs.add(run)
        return run

    def find(self, frame: Frame) -> int | None:
        """Return the id under which this very frame is stored, in whatever run."""
        for run in self._runs():
            if self._store.contains(frame, run):
                return frame_id(run, frame.sequence)
        return None

    def note_repeat(
        self, provider: Provider, frame: Frame, identity: int | None, is_credited: bool = True
    ) -> None:
        """Note a frame that need not be stored. Its id is None unless the store holds it.

        Unless it `is_credited`, its number can only ever count on this connection.
        """
        sequence, current = frame.sequence, frame_id(self.run, frame.sequence)
        if identity == current and identity not in self._unproven:
            # The same bytes under the same number: it has not begun anew below this one.
            provider.doubted.remove(-(2**63), sequence + 1)
        elif identity != current and current in self._store.held and current not in self._unproven:
            # We hold another frame under this number, so its numbers are not those that we know.
            if frame.carries_data and provider.is_proven:
                self.begin_run(provider, frame)
            else:
                provider.doubted, is_credited = whole_run(0), False
        # Without a frame to compare, nothing could show later that the numbers have begun anew.
        is_credited &= frame.carries_data or self._highest_id() is not None
        self._unsynced.append(_NotedFrame(provider, sequence, identity, is_credited))

    def note_refused(self, provider: Provider, frame: Frame) -> None:
        """Note a frame that was not stored, so that no other under its number speaks for it."""
        if self.is_reused(frame):
            provider.brought.remove(frame.sequence, frame.sequence + 1)
            provider.refused.add(frame.sequence, frame.sequence + 1)
            provider.refused.keep_last(_MAX_RANGES)

    def is_reused(self, frame: Frame) -> bool:
        """Tell whether a frame that we do not have must belong to another run than the current."""
        identity = frame_id(self.run, frame.sequence)
        is_taken = self._store.has_id(identity) or identity in self._credited
        return is_taken or self._series not in (None, frame.series)

    def begin_run(self, provider: Provider, frame: Frame) -> bool:
        """Begin a new run for a frame whose number is reused, and tell if the station restarted.

        It has not if a stranger had taken the number. Then all that it delivered still counts.
        """
        is_same_series = self._series in (None, frame.series)
        keeps_numbers = is_same_series and frame_id(self.run, frame.sequence) in self._unproven
        is_own_number = not is_same_series or frame.sequence in provider.brought
        brought = RangeSet() if is_own_number else provider.brought
        kept = self.acknowledged(provider) if keeps_numbers else brought.copy()
        kept.remove(frame.sequence, frame.sequence + 1)
        # First, or a kill could leave a frame of the new run without what goes with it.
        self._write(RangeSet(), credited := ids_in(self.run + 1, kept), RangeSet())
        self.run, self._series = self.run + 1, frame.series
        self._unproven, self._credited, self._to_confirm = RangeSet(), credited, RangeSet()
        if not keeps_numbers:
            provider.doubted = RangeSet()
        if is_own_number:
            provider.brought, provider.uncredited = RangeSet(), RangeSet()
            self._unsynced = [each for each in self._unsynced if each.provider is not provider]
        return not keeps_numbers

    def has_expired(self, sequence: int) -> bool:
        """Tell whether a frame of this number has expired, in whatever run."""
        ids = (frame_id(run, sequence) for run in self._runs())
        return any(map(self._store.state.may_have_expired, ids))

    def may_be_replay(self, frame: Frame, now_ns: int) -> bool:
        """Tell whether a frame is old, and has the number of one that has expired.

        Its fingerprint may be lost, so it does not prove who sends it.
        """
        if not self.has_expired(frame.sequence):
            return False
        start_ns, held_ns = nominal_span_ns(frame)[0], self._store.times_ns()
        is_old = bool(held_ns) and start_ns < held_ns.highest
        return is_old and abs(now_ns - start_ns) > _LIVE_NS

    def reserve(self, provider: Provider, frame: Frame) -> None:
        """Note durably, before a frame is stored, if it is not known to be the station's."""
        identity = frame_id(self.run, frame.sequence)
        if not self.is_station(provider) and identity not in self._unproven:
            self._unproven.add(identity, identity + 1)
            self._is_changed = True
        self.save()

    def note_new(self, provider: Provider, frame: Frame) -> None:
        """Note a frame that has been added to the store, in the current run."""
        identity = frame_id(self.run, frame.sequence)
        if self.is_station(provider):
            self._series = frame.series
            if not provider.has_gone_ahead:
                self._look_for_restart(provider, frame)
        self._unsynced.append(_NotedFrame(provider, frame.sequence, identity))

    def _look_for_restart(self, provider: Provider, frame: Frame) -> None:
        """Ask again for frames that we hold, when a connection first goes beyond our numbers.

        The station may have restarted during an outage, and have passed its old numbers unseen.
        """
        highest = self._highest_id()
        provider.has_gone_ahead = highest is None or frame_id(self.run, frame.sequence) > highest
        if highest is None or not provider.has_gone_ahead or frame.sequence >= _SMALL_NUMBERS:
            return
        held = (self._store.held - self._unproven) & whole_run(self.run)
        earlier = max(list(held)[-1][0], highest - _FRAMES_IN_STEP)
        if not all(self._is_in_step(frame, each) for each in (highest, earlier)):
            askable = held & ids_in(self.run, provider.offered or RangeSet()) or held
            # Two, in case it cannot send one of them.
            self._to_confirm |= askable & RangeSet([(askable.highest - 1, askable.highest + 1)])
            self._is_changed = True

    def _is_in_step(self, frame: Frame, identity: int) -> bool:
        """Tell whether exactly one number was used for each frame length since a stored frame."""
        if (stored := self._store.load(identity)) is None:
            return False
        (start_ns, end_ns), earlier = nominal_span_ns(frame), stored.frame
        expected_ns = (frame.sequence - earlier.sequence) * (end_ns - start_ns)
        return start_ns - nominal_span_ns(earlier)[0] == expected_ns > 0

    def save(self) -> None:
        """Write what has changed."""
        if self._is_changed:
            self._write(self._unproven, self._credited, self._to_confirm)
            self._is_changed = False

    def _write(self, unproven: RangeSet, credited: RangeSet, to_confirm: RangeSet) -> None:
        sets = {"unproven": unproven, "credited": credited, "to_confirm": to_confirm}
        for each in sets.values():
            each.keep_last(_MAX_RANGES)
        state: dict[str, object] = {key: list(each) for key, each in sets.items()}
        self._disk.replace(
            self._path, encode_state(state | {"checked_segment": self._checked_segment})
        )

    def commit(self, is_synced: bool) -> bool:
        """Count the frames noted since the last call, and tell whether all are on disk."""
        noted, self._unsynced = self._unsynced, []
        store, is_whole = self._store, True
        for provider, sequence, identity, is_credited in noted:
            has_expired = is_synced and identity is not None and identity in store.expired
            if not (identity is None or identity in store.held or has_expired):
                is_whole = False
                continue
            provider.brought.add(sequence, sequence + 1)
            provider.brought.keep_last(_MAX_RANGES)
            if is_credited:
                provider.uncredited.add(sequence, sequence + 1)
                provider.uncredited.keep_last(_MAX_RANGES)
        for provider in {each.provider for each in noted if self.is_station(each.provider)}:
            self._credit(ids_in(self.run, provider.uncredited))
            provider.uncredited = RangeSet()
        return is_whole

    def _credit(self, ids: RangeSet) -> None:
        """Let some ids count for every connection."""
        without_frame = ids - self._store.held - self._store.expired - self._credited
        if without_frame or (self._unproven | self._to_confirm) & ids:
            self._credited |= without_frame
            self._unproven, self._to_confirm = self._unproven - ids, self._to_confirm - ids
            self._is_changed = True

    def note_lost(self, ids: RangeSet) -> None:
        """Stop acknowledging the numbers of damaged frames, in whatever run they were stored."""
        if ids and self._credited:
            self._credited -= ids_in(self.run, in_any_run(ids))
            self._is_changed = True
