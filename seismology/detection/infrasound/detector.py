"""The detector for one infrasound array: samples in, detections out, with no I/O and no clock."""

from collections.abc import Iterable

from seismology.arrays.array import Array
from seismology.beams.alignment import BlockAligner
from seismology.beams.cleaning import FLAT_S
from seismology.beams.grid import Grid
from seismology.detection.infrasound.bands import choose_bands
from seismology.detection.infrasound.history import DEPTH_S, PressureHistory
from seismology.detection.infrasound.scan import scan_window
from seismology.detection.infrasound.signals import SignalTracker
from seismology.detection.model import Detection
from station.samples import SampleBlock
from station.times import MINUTE_NS, nearest_sample

FALSE_ALARMS_PER_DAY = 0.2
"""How often noise that is unrelated from site to site may pass the threshold."""

_HOP_TICKS = 10
_DAY_S = 86_400
_FURTHEST_AHEAD_NS = 10 * MINUTE_NS


class InfrasoundDetector:
    """Detects and measures sound in one array's pressure samples, which are fed as they come.

    A detection's `snr` is the square root of its best window's F statistic: the beam's amplitude
    over that of the noise on the beam.
    """

    def __init__(self, array: Array) -> None:
        """Take an array whose `verticals` are pressure sensors; InputError if no band suits it."""
        self.array = array
        self.channels = frozenset(sensor.channel for sensor in array.sensors)
        self.bands = choose_bands(array)
        self._grid = Grid(array.rate_hz)
        self._hop = _HOP_TICKS * self._grid.samples_per_tick
        windows_per_day = len(self.bands) * _DAY_S * float(array.rate_hz) / self._hop
        self._chance = FALSE_ALARMS_PER_DAY / windows_per_day
        self._aligner = BlockAligner(array)
        self._run: tuple[PressureHistory, SignalTracker] | None = None
        self._next = self._last_data = -(2**62)

    def feed(self, blocks: Iterable[SampleBlock], until_ns: int) -> list[Detection]:
        """Take all the data that there is before `until_ns`, and return the new detections.

        Samples after `until_ns` wait for a later call; those before an earlier `until_ns` are late
        and ignored.
        """
        for block in blocks:
            if block.start_ns < until_ns + _FURTHEST_AHEAD_NS:
                self._aligner.add(block)
        # The last sample may yet be filled from a block that starts a moment after `until_ns`.
        known = nearest_sample(until_ns, self._grid.rate_hz) - 1
        return self._advance(known - self._grid.samples(FLAT_S + self._aligner.ahead_s))

    def finish(self) -> list[Detection]:
        """Return the detections that were waiting for more data, now that there is none."""
        return self._advance(2**62)

    def _advance(self, known: int) -> list[Detection]:
        """Process each whole hop of absolute time that ends by sample index `known`."""
        detections: list[Detection] = []
        while self._next + self._hop <= known:
            data = self._aligner.next_data(self._next)
            if self._run is None:
                if data is None or data - data % self._hop + self._hop > known:
                    break
                self._next = data - data % self._hop
                history = PressureHistory(self.array, self._next)
                self._run = history, SignalTracker(self.array, history)
            self._next += self._hop
            detections += self._step(*self._run)
            if data is not None and data < self._next:
                self._last_data = self._next
            elif self._next - self._last_data > self._grid.samples(DEPTH_S):
                self._run = None
        return detections

    def _step(self, history: PressureHistory, tracker: SignalTracker) -> list[Detection]:
        history.advance(self._aligner, _HOP_TICKS)
        stop = history.stop - history.margin
        found = (scan_window(history, band, stop, self._chance) for band in self.bands)
        tracker.add([each for each in found if each is not None])
        return tracker.close(history.stop + self._hop)
