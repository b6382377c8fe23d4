"""NORSAR's rule for a line: 20 to 200 errors in 16 minutes is degraded, and more is an outage."""

from collections import deque
from typing import Literal

from drivers.driver import LINE_ERRORS
from station.health import DEGRADED_FROM, LINE_WINDOW_NS, OUTAGE_ABOVE
from station.runtime.problems import Problems

State = Literal["good", "degraded", "outage"]


class LineQuality:
    """Counts a line's errors over the last 16 minutes, and grades the line by them."""

    def __init__(self, problems: Problems) -> None:
        self.error_count = 0
        self._problems = problems
        self._total = 0
        self._recent: deque[tuple[int, int]] = deque()  # when, and how many

    @property
    def state(self) -> State:
        """The line's grade: good, degraded or outage."""
        if self.error_count > OUTAGE_ABOVE:
            return "outage"
        return "degraded" if self.error_count >= DEGRADED_FROM else "good"

    def update(self, now_ns: int) -> None:
        """Count new errors, and report a change to degraded or outage. Call about once a second."""
        before = self.state
        if new := sum(self._problems.counts[kind] for kind in LINE_ERRORS) - self._total:
            self._recent.append((now_ns, new))
            self._total += new
            self.error_count += new
        while self._recent and now_ns - self._recent[0][0] > LINE_WINDOW_NS:
            self.error_count -= self._recent.popleft()[1]
        if self.state not in (before, "good"):
            is_outage = self.state == "outage"
            outcome = "its data is kept, and flagged as dead" if is_outage else "check the cable"
            message = f"line {self.state}: {self.error_count} errors in 16 minutes; {outcome}"
            self._problems.report("line quality", message)
