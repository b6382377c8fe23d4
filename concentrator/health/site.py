"""One site's flags and readings, and the slow channels that carry them to the NDC."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from fractions import Fraction

import numpy as np

from concentrator.health.inputs import Input
from concentrator.health.line_quality import LineQuality
from concentrator.status import SiteStatus
from station.channels import ChannelId
from station.health import MASSES, SLOW_CHANNELS, STALE_AFTER_NS, Health, HealthReading
from station.samples import SampleBlock
from station.status import NO_FLAGS, ChannelStatus, Flag
from station.times import SECOND_NS

SAMPLE_NS = 10 * SECOND_NS

# A subframe's overhead is that of 40 samples, so readings go together unless a flag changes.
_SAMPLES_TO_A_SUBFRAME = 60
# A vault that is open for a moment must not fall between two blocks.
_HOLD_NS = 10 * SECOND_NS
_FEWEST_TO_LOOK_DEAD = 20
# Whoever centres a mass from afar should not wait ten minutes to see it.
_MASS_STEP_PERCENT = 25


class Site:
    """The health of one digitizer's site, from the digitizer itself, its line and the inputs."""

    def __init__(
        self, name: ChannelId, health: Health, line: LineQuality, clip_counts: int
    ) -> None:
        """Set up a site whose slow channels take all of `name` but its channel code."""
        self.name = name
        self.flags = NO_FLAGS
        """The flags that come from its inputs and its line."""
        self._health = health
        self._line = line
        self.inputs: Sequence[Input] = ()
        self._clip_counts = clip_counts
        self._raised_ns: dict[int, int] = {}
        self._readings: dict[HealthReading, tuple[float, int]] = {}  # the value, and when it came
        self._pending: dict[HealthReading, list[int]] = {}
        self._pending_from_ns = self._next_sample_ns = 0
        self._flags_sent = NO_FLAGS
        self._masses_sent: dict[HealthReading, float] = {}

    def update(self, now_ns: int) -> None:
        """Gather new readings, and the inputs' and line's flags. Call about once a second."""
        new_readings, self._health.new_readings = self._health.new_readings, {}
        new_readings[HealthReading.LINE_ERRORS] = self._line.error_count
        for each in self.inputs:
            new_readings |= each.readings
            self._raised_ns[each.flags] = now_ns
        self._readings |= {reading: (value, now_ns) for reading, value in new_readings.items()}
        self.flags = Flag.DEAD_CHANNEL if self._line.state == "outage" else NO_FLAGS
        for flags, raised_ns in self._raised_ns.items():
            if now_ns - raised_ns <= _HOLD_NS:
                self.flags |= flags

    def flagged(self, block: SampleBlock, is_current: bool, may_rest: bool = False) -> SampleBlock:
        """Return a block flagged as clipped or dead if it is, and if current with the site's flags.

        The site's present state says nothing about a block that is resent. A channel that
        `may_rest`, as a calibration coil's does around its signal, is not dead for being flat.
        """
        low, high = int(block.samples.min()), int(block.samples.max())
        flags = self.flags if is_current else NO_FLAGS
        if max(high, -low) >= self._clip_counts:
            flags |= Flag.CLIPPED
        # Mass positions and other slow channels may rightly stand still.
        is_flat = low == high and len(block) >= max(_FEWEST_TO_LOOK_DEAD, int(block.rate_hz))
        if is_flat and block.rate_hz >= 10 and not may_rest:
            flags |= Flag.DEAD_CHANNEL if low else Flag.DEAD_CHANNEL | Flag.ZEROED_DATA
        if not flags:
            return block
        return replace(block, status=replace(block.status, flags=block.status.flags | flags))

    def readings(self, now_ns: int) -> dict[HealthReading, float]:
        """Return the latest value of each reading, leaving out those that are stale."""
        latest = self._readings.items()
        return {r: value for r, (value, at_ns) in latest if now_ns - at_ns < STALE_AFTER_NS}

    def ages_s(self, now_ns: int) -> dict[HealthReading, float]:
        """Return how long ago each reading came."""
        return {r: (now_ns - at_ns) / SECOND_NS for r, (_, at_ns) in self._readings.items()}

    def sample(self, time_ns: int, now_ns: int) -> list[SampleBlock]:
        """Note the readings as those of `time_ns`. Returns the slow blocks that should go now."""
        readings, status = self.readings(now_ns), self._health.clock_status(self.flags)
        due: list[SampleBlock] = []
        if time_ns != self._next_sample_ns or readings.keys() != self._pending.keys():
            due += self._take_pending(status)
            self._pending_from_ns = time_ns
        for reading, value in readings.items():
            counts = round(value * SLOW_CHANNELS[reading][1])
            self._pending.setdefault(reading, []).append(min(max(counts, -(2**31)), 2**31 - 1))
        self._next_sample_ns = time_ns + SAMPLE_NS
        is_full = self._next_sample_ns % (_SAMPLES_TO_A_SUBFRAME * SAMPLE_NS) == 0
        masses = {each: readings[each] for each in MASSES if each in readings}
        sent = self._masses_sent
        has_moved = any(
            m not in sent or abs(masses[m] - sent[m]) > _MASS_STEP_PERCENT for m in masses
        )
        if is_full or has_moved or status.flags != self._flags_sent:
            due += self._take_pending(status)
            self._flags_sent, self._masses_sent = status.flags, masses
        return due

    def flush(self) -> list[SampleBlock]:
        """Return the slow channels' pending samples as blocks, due or not."""
        return list(self._take_pending(self._health.clock_status(self.flags)))

    def _take_pending(self, status: ChannelStatus) -> Iterator[SampleBlock]:
        pending, self._pending = self._pending, {}
        for reading, counts in pending.items():
            channel = replace(self.name, channel=SLOW_CHANNELS[reading][0])
            rate_hz, samples = Fraction(SECOND_NS, SAMPLE_NS), np.array(counts, np.int32)
            yield SampleBlock(channel, self._pending_from_ns, rate_hz, samples, status)

    def status(self, now_ns: int) -> SiteStatus:
        """Return the site's flags in words, and its readings."""
        return SiteStatus(
            site=self.name.site,
            flags=self._health.clock_status(self.flags).flags.words(),
            readings={str(r): round(float(value), 3) for r, value in self.readings(now_ns).items()},
        )
