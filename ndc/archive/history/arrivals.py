"""What has last arrived of each channel, and how often something usually does."""

import math
from fractions import Fraction
from functools import lru_cache
from typing import Any, NamedTuple

from station.cd11.verdicts import Verdict
from station.status import Flag
from station.times import MINUTE_NS, SECOND_NS, is_overtaken

MAX_CHANNELS = 4000

_UNFIT = int(Flag.DEAD_CHANNEL | Flag.ZEROED_DATA | Flag.INPUT_SHORTED | Flag.CALIBRATION_LOOPBACK)
_PAUSES_KEPT = 12
# A block's length varies with its compression, by up to this factor.
_BLOCK_LENGTHS_DIFFER = 2.5
_USUAL_FRAME_S = 10
# A station's last frame may wait 20 s for its channels, and silence is to be told in a minute.
_SILENT_AFTER_S = 40
# Subframes that come this close together were cut from one block.
_ONE_BURST_NS = 2 * SECOND_NS
# A GCF block has at most the first, and a miniSEED record of 4 kB about the second.
_SAMPLES_IN_A_BLOCK, _SAMPLES_IN_A_LONG_BLOCK = 1000, 7000
_RELEASED_FIELDS = 5


class LatestSubframe(NamedTuple):
    """A channel's newest subframe."""

    end_ns: int
    arrived_ns: int
    flags: int
    rate_hz: str
    counts: int | None
    """The last sample, for a slow channel."""
    unfit_from_ns: int | None = None
    """Since when it has been flagged as dead, or as recording no ground motion."""


class HeldBack(NamedTuple):
    """A channel's newest subframe that could not be verified."""

    end_ns: int
    arrived_ns: int
    verdict: Verdict
    since_ns: int

    def is_recent(self, now_ns: int) -> bool:
        """Tell whether it arrived in the last ten minutes."""
        return abs(now_ns - self.arrived_ns) < 10 * MINUTE_NS


def first_pause_s(rate_hz: Fraction) -> float:
    """Guess how long a channel is quiet between arrivals, before any have been seen."""
    return _USUAL_FRAME_S if rate_hz >= 10 or not rate_hz else float(_SAMPLES_IN_A_BLOCK / rate_hz)


def overdue_after_s(usual_pause_s: float = _USUAL_FRAME_S) -> float:
    """Return how long a channel may be quiet before its state is no longer known."""
    return 1.5 * usual_pause_s + 10


def silent_after_s(usual_pause_s: float = _USUAL_FRAME_S) -> float:
    """Return how long a channel may be quiet before it counts as silent."""
    return max(_SILENT_AFTER_S, overdue_after_s(usual_pause_s))


class Arrivals:
    """Each channel's newest subframe, accepted or not, and the pauses between its last few."""

    def __init__(self, notes: dict[str, Any]) -> None:
        """Resume from the `notes` that `as_notes` last returned."""
        unfit_ns = notes.get("unfit_from", {})
        self.latest = {
            name: LatestSubframe(*each)._replace(unfit_from_ns=unfit_ns.get(name))
            for name, each in notes.get("latest", {}).items()
        }
        self.held_back = {
            name: HeldBack(end_ns, arrived_ns, Verdict(verdict), since_ns)
            for name, (end_ns, arrived_ns, verdict, since_ns) in notes.get("held_back", {}).items()
        }
        self.older_arrived_ns: dict[str, int] = {}
        """When data of a channel last arrived that was not its newest."""
        self._frame_s = 0
        self._pauses_s: dict[str, tuple[int, ...]] = {
            name: tuple(each) for name, each in notes.get("pauses", {}).items()
        }

    def note(self, name: str, start_ns: int, new: LatestSubframe, frame_ns: int) -> None:
        """Take an accepted subframe, unless a newer one has come."""
        if (known := self.latest.get(name)) is None:
            if len(self.latest) >= MAX_CHANNELS:
                return
            length_s = max(new.end_ns - start_ns, frame_ns) // SECOND_NS
            self._pauses_s[name] = (round(max(first_pause_s(Fraction(new.rate_hz)), length_s)),) * 2
        elif is_overtaken(new.end_ns, known.end_ns, new.arrived_ns):
            self.older_arrived_ns[name] = new.arrived_ns
            return
        # After a gap, the pause was an outage.
        elif (
            new.arrived_ns - known.arrived_ns > _ONE_BURST_NS
            and start_ns - known.end_ns < SECOND_NS
        ):
            pause_s = round((new.arrived_ns - known.arrived_ns) / SECOND_NS)
            self._pauses_s[name] = *self._pauses_s.get(name, ())[1 - _PAUSES_KEPT :], pause_s
        if new.flags & _UNFIT:
            new = new._replace(unfit_from_ns=(known and known.unfit_from_ns) or start_ns)
        self.latest[name], self._frame_s = new, frame_ns // SECOND_NS
        if (
            self.held_back
            and (held := self.held_back.get(name))
            and not is_overtaken(new.end_ns, held.end_ns, new.arrived_ns)
        ):
            del self.held_back[name]

    def note_held_back(self, name: str, start_ns: int, new: HeldBack) -> None:
        """Take a subframe that was not accepted, if it is the channel's newest."""
        known, latest = self.held_back.get(name), self.latest.get(name)
        if latest is not None and is_overtaken(new.end_ns - 1, latest.end_ns, new.arrived_ns):
            return
        if known is None and len(self.held_back) < MAX_CHANNELS:
            self.held_back[name] = new
        elif known is not None and not is_overtaken(new.end_ns, known.end_ns, new.arrived_ns):
            self.held_back[name] = new._replace(since_ns=min(known.since_ns, start_ns))

    def usual_pause_s(self, name: str) -> float:
        """Return the second longest of a channel's last pauses, as one may have been a stall.

        An outage whose data was resent looks like a long block. So a long pause counts only if
        a third of the others are like it.
        """
        rate_hz = _rate_hz(self.latest[name].rate_hz)
        if len(pauses_s := sorted(self._pauses_s.get(name, ()))) < 2 or not rate_hz:
            return first_pause_s(rate_hz)
        common_s = pauses_s[-math.ceil(len(pauses_s) / 3)]
        most_s = max(_BLOCK_LENGTHS_DIFFER * common_s, first_pause_s(rate_hz))
        usual_s = [each for each in pauses_s if each <= most_s][-2]
        longest_s = max(60, _SAMPLES_IN_A_LONG_BLOCK / float(rate_hz))
        return min(max(usual_s, _USUAL_FRAME_S, min(self._frame_s, 60)), longest_s)

    def as_notes(self) -> dict[str, Any]:
        """Return what is to be saved with the cursor, in a form that 0.1.0 reads too."""
        return {
            "latest": {name: each[:_RELEASED_FIELDS] for name, each in self.latest.items()},
            "unfit_from": {n: e.unfit_from_ns for n, e in self.latest.items() if e.unfit_from_ns},
            "held_back": dict(self.held_back),
            "pauses": dict(self._pauses_s),
        }


_rate_hz = lru_cache(maxsize=256)(Fraction)
