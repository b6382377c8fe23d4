"""Leading the engineer through the taps: blocks and the time in, things to say out.

It asks for no key, since the engineer's hands are at the sensor. Samples come seconds late, so
the taps of one direction may still arrive when the next has been asked for.
"""

from collections.abc import Iterator, Sequence

from fieldkit.tap.directions import TapDirection
from fieldkit.tap.first_motion import Tap, find_taps
from fieldkit.tap.sensor import TappedSensor
from fieldkit.tap.series import TapSeries, is_alike
from station.samples import SampleBlock
from station.times import SECOND_NS

_KEPT_NS = 60 * SECOND_NS
_SAME_TAP_NS = SECOND_NS // 2
_STILL_NS = 3 * SECOND_NS
_LONGEST_PAUSE_S = 30
_REMIND_AFTER_S = 25
_MOST_TAPS_PER_WANTED = 4
_AS_BEFORE = "it looks like a tap in an earlier direction"
_IN_A_ROW_NS, _MOST_IN_A_ROW = 8 * SECOND_NS, 4
_SHAKING = (
    "  Still none can be read. If machinery, footsteps or an earthquake shake the ground, "
    "wait, or tap harder."
)


class TapGuide:
    """Asks for the taps of each direction in turn, and collects them."""

    def __init__(
        self, sensor: TappedSensor, order: Sequence[TapDirection], wanted: int, wait_s: float
    ) -> None:
        """Give the engineer `wait_s` for the `wanted` taps of each direction."""
        self.series = [TapSeries(direction, wanted) for direction in order]
        self.is_over = False
        self._sensor, self._wait_s = sensor, wait_s
        self._blocks: list[SampleBlock] = []
        self._step, self._is_asking, self._is_reminded = 0, False, False
        self._since_s: float | None = None
        self._read_ns = self._disturbed_ns = 0
        self._refused_ns = self._refused_in_a_row = 0
        self._clock_ahead_ns: float | None = None
        """The digitizer's time less ours, as the least delayed block shows it."""

    def take(self, blocks: Sequence[SampleBlock], now_s: float) -> Iterator[str]:
        """Take new samples, or none, and yield what to tell the engineer."""
        self._since_s = now_s if self._since_s is None else self._since_s
        taps = self._new_taps([b for b in blocks if b.channel in self._sensor.channels], now_s)
        if not self._is_asking:
            yield from self._ask_once_still(now_s)
            return
        series = self.series[self._step]
        for tap in taps:
            if series.motion is None:
                yield from self._count(tap, series)
        if series.motion is not None:
            self._step, self._is_asking, self._since_s = self._step + 1, False, now_s
            self.is_over = self._step == len(self.series)
            yield "That is all." if self.is_over else "Good. Stop, and stand still."
        else:
            is_felt = series.taps or series.refusals or self._is_reminded
            if not is_felt and now_s - self._since_s > _REMIND_AFTER_S:
                self._is_reminded = True
                yield "  No tap has been felt yet. If you have tapped, tap harder."
            has_too_many = len(series.taps) >= _MOST_TAPS_PER_WANTED * series.wanted
            self.is_over = has_too_many or now_s - self._since_s > self._wait_s

    def _new_taps(self, blocks: Sequence[SampleBlock], now_s: float) -> list[Tap]:
        if not blocks:
            return []
        latest_ns = blocks[-1].end_ns
        ahead_ns = max(block.end_ns for block in blocks) - now_s * SECOND_NS
        self._clock_ahead_ns = max(ahead_ns, self._clock_ahead_ns or ahead_ns)
        recent = [*self._blocks, *blocks]
        self._blocks = [block for block in recent if abs(block.end_ns - latest_ns) < _KEPT_NS]
        taps = find_taps(self._blocks, self._sensor.channels, self._sensor.gains)
        new = [tap for tap in taps if tap.time_ns > self._read_ns + _SAME_TAP_NS]
        if new:
            self._read_ns = self._disturbed_ns = new[-1].time_ns
        return new

    def _ask_once_still(self, now_s: float) -> Iterator[str]:
        """Ask for the next direction once the samples show that the last tapping has stopped."""
        since_s = self._since_s or 0.0
        reached_ns = min(
            max((block.end_ns for block in self._blocks if block.channel == channel), default=0)
            for channel in self._sensor.channels
        )
        stopped_ns = since_s * SECOND_NS + (self._clock_ahead_ns or 0)
        is_still = reached_ns - _STILL_NS > max(stopped_ns, self._disturbed_ns)
        if is_still or now_s - since_s > _LONGEST_PAUSE_S:
            self._is_asking, self._is_reminded, self._since_s = True, False, now_s
            # What was done before the request is no answer to it.
            asked_ns = now_s * SECOND_NS + (self._clock_ahead_ns or 0)
            self._read_ns = round(asked_ns) - _SAME_TAP_NS
            series = self.series[self._step]
            times = "once" if series.wanted == 1 else f"{series.wanted} times, 2 s apart"
            number = f"{self._step + 1} of {len(self.series)}"
            yield f"{number}. {series.direction.instruction}, {times}."

    def _count(self, tap: Tap, series: TapSeries) -> Iterator[str]:
        earlier = [each.motion for each in self.series[: self._step] if each.motion is not None]
        if tap.motion is None or any(is_alike(tap.motion, each) for each in earlier):
            series.refusals.append(tap.refusal or _AS_BEFORE)
            is_next = tap.time_ns - self._refused_ns < _IN_A_ROW_NS
            self._refused_ns = tap.time_ns
            self._refused_in_a_row = 1 + self._refused_in_a_row * is_next
            if self._refused_in_a_row < _MOST_IN_A_ROW:
                yield f"  Not counted: {series.refusals[-1]}."
            elif self._refused_in_a_row == _MOST_IN_A_ROW:
                yield _SHAKING
            return
        self._refused_in_a_row = 0
        series.taps.append(tap)
        strongest = int(abs(tap.motion).argmax())
        code = self._sensor.channels[strongest].channel
        yield f"  Tap {len(series.taps)}: {code} went {'+' if tap.motion[strongest] > 0 else '-'}"
