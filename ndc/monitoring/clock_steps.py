"""Keeping the ages of arrivals true when the NDC's own clock is put back."""

from collections.abc import Mapping

from ndc.archive.history.arrivals import LatestSubframe
from station.times import SECOND_NS

# A frame may be stored between the reading of the clock and that of the history.
_SLACK_NS = 5 * SECOND_NS


class ArrivalClock:
    """Moves the times of earlier arrivals along with the clock that took them.

    Otherwise they would lie in the future, and a dead channel would count as just heard.
    """

    def __init__(self, started_ns: int) -> None:
        self.started_ns = self._now_ns = started_ns
        """When the checks began, by the clock as it is now."""
        self._seen: Mapping[str, LatestSubframe] = {}
        self._moved_ns: dict[tuple[str, int], int] = {}

    def corrected(
        self, latest: Mapping[str, LatestSubframe], now_ns: int
    ) -> Mapping[str, LatestSubframe]:
        """Return each channel's newest subframe, with its arrival by the clock as it is now."""
        if (step_ns := now_ns - self._now_ns) < 0:
            self.started_ns += step_ns
            keys = ((name, each.arrived_ns) for name, each in self._seen.items())
            self._moved_ns = {key: self._moved_ns.get(key, key[1]) + step_ns for key in keys}
        self._seen, self._now_ns = latest, now_ns
        # For one that is first seen in the future, its data's time is the best guess.
        self._moved_ns = {
            key: self._moved_ns.get(key, min(each.end_ns, now_ns))
            for name, each in latest.items()
            if (key := (name, each.arrived_ns)) in self._moved_ns
            or each.arrived_ns > now_ns + _SLACK_NS
        }
        moved = {n: latest[n]._replace(arrived_ns=ns) for (n, _), ns in self._moved_ns.items()}
        return {**latest, **moved}
