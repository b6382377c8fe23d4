"""Which frames a destination has, and which it should get next.

A frame is delivered only if it is known to have arrived from this sender, and the latest acknack
covers it. An acknack alone speaks of a number, which may stand there for other bytes or for none.
"""

from collections import deque
from typing import Protocol

from framestore.frame_ids import ids_in, run_of, whole_run
from station.cd11.control import Acknack
from station.ranges import RangeSet
from station.runtime.conversation import Every
from station.times import HOUR_NS, MINUTE_NS, SECOND_NS

# A frame that has waited this long is no longer live, and is sent as back-fill.
_LIVE_FOR_NS = MINUTE_NS
_LIVE_ACROSS_A_RECONNECT_NS = 10 * SECOND_NS
_MAX_LIVE_FRAMES = 10_000
_MAX_RANGES = 10_000
_SETTLED_AFTER_NS = 5 * MINUTE_NS
_RETRY_PAUSES_S = (0, 30, 60, 120, 300, 600)


class FrameSource(Protocol):
    """The frames that a sender can send, by id."""

    @property
    def held(self) -> RangeSet:
        """The ids of the frames that can be read."""

    def read(self, identity: int, /) -> bytes | None:
        """Return a frame's bytes, or None if it is gone or damaged."""

    def about_to_expire(self) -> RangeSet:
        """Return the ids of the undelivered frames that will soon be lost for lack of room."""


class Refusals:
    """Frames that were sent and not taken. Each is tried again, ever more rarely."""

    def __init__(self) -> None:
        self.waiting = RangeSet()
        self._by_count = [(RangeSet(), Every(each * SECOND_NS)) for each in _RETRY_PAUSES_S]

    def add(self, identity: int, now_ns: int) -> bool:
        """Note a refusal, and tell whether the frame has been refused before."""
        sets = [ids for ids, _ in self._by_count]
        count = next((n + 1 for n, ids in enumerate(sets) if identity in ids), 0)
        for ids in sets:
            ids.remove(identity, identity + 1)
        ids, timer = self._by_count[min(count, len(sets) - 1)]
        if not ids & self.waiting:
            timer.restart(now_ns)
        ids.add(identity, identity + 1)
        self.waiting.add(identity, identity + 1)
        return count > 0

    def release_due(self, now_ns: int) -> None:
        """Let the frames be sent again whose pause is over."""
        for ids, timer in self._by_count:
            if ids and timer.is_due(now_ns):
                ids.keep_last(_MAX_RANGES)
                self.waiting -= ids


class Backlog:
    """The frames that one destination still lacks: live ones first, and then back-fill."""

    def __init__(self, source: FrameSource, oldest_first: bool) -> None:
        self.arrived = RangeSet()
        """The frames that are known to have got there from this sender."""
        self.acknowledged = RangeSet()
        """The frames that are delivered, or that the destination does not want."""
        self.claimed = RangeSet()
        """The frames whose numbers this connection's acknacks cover."""
        self.refusals = Refusals()
        self.run = 0
        """The run of numbers that this connection carries. One frame set can hold only one."""
        self._source = source
        self._oldest_first = oldest_first
        self._live: deque[tuple[int, int]] = deque(maxlen=_MAX_LIVE_FRAMES)
        self._unwanted = RangeSet()
        self._has_backfilled = False
        self._stuck_until_ns: dict[int, int] = {}
        self._gone_back_ns: int | None = None
        """When it was last sent an earlier run, which may have made it forget the latest."""

    def offer(self, identity: int, now_ns: int) -> None:
        """Queue a frame that has just been made, to be sent live."""
        self._live.append((identity, now_ns))

    def reconnect(self, now_ns: int) -> None:
        """Start a new connection: retry refused frames, and drop stale ones from the live queue.

        What piled up during an outage is back-fill, however short the outage was.
        """
        self.run = self._run_to_send(now_ns)
        self.claimed, self.refusals, self._has_backfilled = RangeSet(), Refusals(), False
        while self._live and now_ns - self._live[0][1] > _LIVE_ACROSS_A_RECONNECT_NS:
            self._live.popleft()

    def _run_to_send(self, now_ns: int) -> int:
        """Return the earliest run that has frames to deliver, or else the latest run."""
        self._stuck_until_ns = {run: ns for run, ns in self._stuck_until_ns.items() if ns > now_ns}
        runs = (run_of(first) for first, _ in self.unacknowledged())
        return next((run for run in runs if run not in self._stuck_until_ns), self._latest_run())

    def _latest_run(self) -> int:
        return run_of(self._source.held.highest) if self._source.held else 0

    def note_sending(self, identity: int) -> None:
        """Note a frame that is being sent, which may show that earlier runs are wanted again.

        No acknack can speak of those. But a destination that has lost the first frame of the latest
        run has been restored, and may have lost what came before it too.
        """
        if identity in self.arrived and self._gone_back_ns is None:
            held = self._source.held
            if identity == (held & whole_run(self.run)).lowest:
                self.forget(held - whole_run(self.run))

    def is_done_with_run(self, now_ns: int) -> bool:
        """Tell whether another run is due. Ask only while no frame is on its way."""
        held = self._source.held
        if not held or run_of(held.lowest) == run_of(held.highest) == self.run:
            return False
        if self._wanted():
            return False
        if self.run < run_of(held.highest) and self.refusals.waiting - self.acknowledged:
            # Frames that the destination will not take must not hold up the live ones.
            self._stuck_until_ns[self.run] = now_ns + HOUR_NS
        return self._run_to_send(now_ns) != self.run

    def offered(self) -> RangeSet:
        """Return the ids of the frames that the destination can be sent."""
        return self._source.held - self._unwanted

    def unacknowledged(self) -> RangeSet:
        """Return the ids of the held frames that are not delivered."""
        return self._source.held - self.acknowledged

    def take_claims(self, acknack: Acknack) -> None:
        """Note which numbers an acknack covers."""
        claimed = ids_in(self.run, acknack.held)
        if acknack.span:
            # A consumer may stop listing old frames. That is no request to send them again.
            stated = RangeSet([(acknack.span.start, 2**63)])
            claimed |= self.claimed - ids_in(self.run, stated)
        self.claimed = claimed

    def confirm(self, arrived: RangeSet, now_ns: int) -> None:
        """Note frames that have arrived, and work out anew what is delivered."""
        self.arrived |= arrived
        self.arrived.keep_last(_MAX_RANGES)
        other_runs = self.acknowledged - whole_run(self.run)
        self.acknowledged = other_runs | self.arrived & self.claimed | self._unwanted
        if self.run < (latest := self._latest_run()) and self.arrived & whole_run(latest):
            self._gone_back_ns = now_ns
        elif self._gone_back_ns is not None:
            if self.unacknowledged() & self.arrived:
                self._gone_back_ns = now_ns
            elif now_ns - self._gone_back_ns > _SETTLED_AFTER_NS:
                self._gone_back_ns = None

    def leave_out(self, identity: int) -> None:
        """Note a frame that holds nothing which the destination wants."""
        for ids in (self._unwanted, self.acknowledged):
            ids.add(identity, identity + 1)
        if self._source.held:
            self._unwanted.remove(-(2**63), self._source.held.lowest)

    def forget(self, ids: RangeSet) -> None:
        """Forget that some ids were delivered, because other frames may come to have them."""
        self.arrived, self.acknowledged = self.arrived - ids, self.acknowledged - ids
        self._unwanted -= ids

    def _wanted(self) -> RangeSet:
        wanted = self.unacknowledged()
        return wanted and (wanted - self.refusals.waiting) & whole_run(self.run)

    def next_live(self, in_flight: RangeSet, now_ns: int) -> int | None:
        """Take the oldest frame from the live queue that is still fresh and not yet sent."""
        while self._live:
            identity, offered_ns = self._live.popleft()
            is_on_its_way = identity in in_flight or identity in self.acknowledged
            is_fresh = now_ns - offered_ns <= _LIVE_FOR_NS and run_of(identity) == self.run
            if is_fresh and not is_on_its_way:
                return identity
        return None

    def next_backfill(self, in_flight: RangeSet) -> int | None:
        """Choose a frame to back-fill: one about to expire, or else by the configured order.

        Frames whose numbers the destination claims go last, since it most likely has them.
        """
        if not (wanted := self._wanted() - in_flight):
            return None
        is_first, self._has_backfilled = not self._has_backfilled, True
        if is_first and (withdrawn := wanted & self.arrived):
            # If our NDC only doubts that the numbers are still the same, this one settles it.
            return withdrawn.highest
        if urgent := wanted & self._source.about_to_expire():
            return urgent.lowest
        wanted = wanted - self.claimed or wanted
        return wanted.lowest if self._oldest_first else wanted.highest
