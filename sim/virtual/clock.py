"""Virtual time: events run in order, and nothing ever waits."""

import heapq
import itertools
from collections.abc import Callable
from functools import partial


class Scheduler:
    """A virtual clock with a queue of actions. Those of one instant run in the order given."""

    def __init__(self, start_ns: int) -> None:
        self.now_ns = start_ns
        """The true time, which no simulated clock has to agree with."""
        self._events: list[tuple[int, int, Callable[[], object]]] = []
        self._order = itertools.count()

    def at(self, time_ns: int, action: Callable[[], object]) -> None:
        """Schedule an action for a time, or for now if that has passed."""
        heapq.heappush(self._events, (max(time_ns, self.now_ns), next(self._order), action))

    def after(self, delay_ns: int, action: Callable[[], object]) -> None:
        """Schedule an action for some time from now."""
        self.at(self.now_ns + delay_ns, action)

    def every(self, period_ns: int, action: Callable[[], object]) -> None:
        """Schedule an action for each period, starting one period from now."""
        self.after(period_ns, partial(self._repeat, period_ns, action))

    def _repeat(self, period_ns: int, action: Callable[[], object]) -> None:
        action()
        self.every(period_ns, action)

    def run_for(self, duration_ns: int) -> None:
        """Move the clock on, and run each action as its time comes."""
        end_ns = self.now_ns + duration_ns
        while self._events and self._events[0][0] <= end_ns:
            self.now_ns, _, action = heapq.heappop(self._events)
            action()
        self.now_ns = end_ns
