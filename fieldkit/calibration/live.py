"""Running a calibration through the concentrator, and getting its recording from the buffer."""

import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress

from concentrator.calibration_channels import calibration_channels
from concentrator.maintenance import MaintenanceLog
from concentrator.settings import ConcentratorSettings
from concentrator.status import ask_concentrator
from drivers.commands import Command
from fieldkit.sources import read_buffer
from station.channels import ChannelId
from station.errors import InputError
from station.runtime import control
from station.runtime.disk import Disk
from station.samples import SampleBlock, join
from station.times import MINUTE_NS, SECOND_NS, parse_time_ns

AFTERWARDS_NS = 50 * SECOND_NS
"""How long after the signal the sensor's ringing is part of the evidence."""

_ASK_EVERY_S = 0.5
_LONGEST_STALL_S = 180
# A digitizer with a backlog first sends data from before the command.
_LONGEST_BACKLOG_S = 120
# The buffer is read back from its end, which moves on meanwhile.
_SPARE_MINUTES = 10


class CalibrationRun:
    """One calibration of a digitizer's sensor, followed from the command to its recording."""

    def __init__(self, settings: ConcentratorSettings, digitizer: str, command: Command) -> None:
        """Check, before the command is given, that its result could be read back."""
        self._settings, self._digitizer, self._command = settings, digitizer, command
        self._coil, self.outputs = calibration_channels(settings, digitizer, command)
        self._start_ns = self._data_time_ns()

    def _latest_ns(self, channels: Sequence[ChannelId]) -> int | None:
        """Return the time that all these channels have reached, ignoring any that sent nothing."""
        lines = ask_concentrator(self._settings.store).digitizers
        states = [c for line in lines if line.name == self._digitizer for c in line.channels]
        times = [c.latest_time for c in states if c.id in map(str, channels)]
        return min(map(parse_time_ns, filter(None, times)), default=None)

    def _data_time_ns(self) -> int:
        if (latest_ns := self._latest_ns(self.outputs)) is None:
            raise InputError(
                f"{self._digitizer} has sent no samples yet; see 'arraystation status'"
            )
        return latest_ns

    def latest_samples(self) -> list[SampleBlock]:
        """Return each output channel's latest block from the last minute of the buffer."""
        blocks = {each.channel: each for each in read_buffer(self._settings, minutes=1)}
        return [blocks[channel] for channel in self.outputs if channel in blocks]

    def log(self, user: str, result: str) -> None:
        """Record the result in the station's maintenance log, if that can be written."""
        with suppress(OSError):
            log = MaintenanceLog(Disk(), self._settings.store)
            log.record(time.time_ns(), user, "result", result)

    def wait(self, progress: Callable[[int], None]) -> None:
        """Wait, once the command is accepted, until the signal and its ringing are recorded.

        `progress` is called with the minutes of data still to come, whenever that number changes.
        """
        told_minutes = None
        taken_s = moved_s = time.monotonic()
        began_ns = latest_ns = self._data_time_ns()
        length_ns = self._command.longest_s * SECOND_NS + AFTERWARDS_NS
        while (left_ns := began_ns + length_ns - latest_ns) > 0:
            if told_minutes != (told_minutes := -(-left_ns // MINUTE_NS)):
                progress(told_minutes)
            has_begun = (self._latest_ns([self._coil]) or 0) > self._start_ns
            time.sleep(_ASK_EVERY_S)
            if (now_ns := self._data_time_ns()) > latest_ns:
                moved_s, latest_ns = time.monotonic(), now_ns
            elif time.monotonic() - moved_s > _LONGEST_STALL_S:
                raise InputError(
                    f"{self._digitizer} has stopped sending; see 'arraystation status'"
                )
            if not has_begun and time.monotonic() - taken_s < _LONGEST_BACKLOG_S:
                began_ns = latest_ns

    def recordings(self) -> Iterator[tuple[ChannelId, list[SampleBlock], list[SampleBlock]]]:
        """Yield each output channel, with the calibration signal and its response to that."""
        control.ask(self._settings.store, "flush")  # Frames may be waiting for a silent channel.
        minutes = (self._data_time_ns() - self._start_ns) / MINUTE_NS + _SPARE_MINUTES
        buffered = read_buffer(self._settings, minutes)
        blocks = [each.between(self._start_ns, each.end_ns) for each in buffered]
        signal = join(each for each in blocks if len(each) and each.channel == self._coil)
        for channel in self.outputs:
            yield channel, signal, join(b for b in blocks if len(b) and b.channel == channel)
