"""Running a calibration through the concentrator, and getting its recording from the buffer."""

import time
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import replace

from concentrator import control
from concentrator.maintenance import MaintenanceLog
from concentrator.settings import ConcentratorSettings
from drivers.commands import Command
from drivers.guralp.base import is_calibration_stream
from fieldkit.sources import read_buffer
from station.channels import ChannelId
from station.disk import Disk
from station.errors import InputError
from station.samples import SampleBlock, join
from station.times import MINUTE_NS, SECOND_NS, parse_time_ns

# The sensor's ringing afterwards is part of the evidence, and the last frame has to close.
_AFTERWARDS_NS = 50 * SECOND_NS
_ASK_EVERY_S = 0.5
_LONGEST_STALL_S = 180


class CalibrationRun:
    def __init__(self, settings: ConcentratorSettings, digitizer: str, order: Command) -> None:
        """Before the command is given: it is refused if its result could not be read."""
        self._settings, self._digitizer, self._order = settings, digitizer, order
        tables = {table.name: table for table in settings.digitizers}
        if digitizer not in tables:
            raise InputError(f"there is no digitizer {digitizer!r}, only {', '.join(tables)}")
        if tables[digitizer].driver != "guralp-serial":
            raise InputError(
                f"{digitizer} takes no commands; record a calibration, and use 'calibrate fit'"
            )
        streams = tables[digitizer].streams
        self.outputs = [
            channel
            for stream, channel in streams.items()
            if stream[-2] in ("ZNE" if order.component == "ALL" else order.component)
        ]
        if not self.outputs:
            raise InputError(f"--component: {digitizer} records no {order.component}")
        coils = [channel for stream, channel in streams.items() if is_calibration_stream(stream)]
        if not coils:
            stream, like = next(iter(streams)), self.outputs[0]
            name = replace(like, channel=f"{like.channel[0]}CZ")
            raise InputError(
                f"the calibration signal of {digitizer} is not recorded; add "
                f'"{stream[:-2]}C{stream[-1]}" = "{name}" to its streams, and restart'
            )
        self._coil = coils[0]
        self._start_ns = self._data_time_ns()

    def _data_time_ns(self) -> int:
        lines = control.ask(self._settings.store, "status")["digitizers"]
        channels = [
            c for line in lines if line["name"] == self._digitizer for c in line["channels"]
        ]
        times = [c["latest_time"] for c in channels if c["id"] in map(str, self.outputs)]
        if not any(times):
            raise InputError(
                f"{self._digitizer} has sent no samples yet; see 'arraystation status'"
            )
        return parse_time_ns(min(filter(None, times)))

    def latest_samples(self) -> list[SampleBlock]:
        blocks = {each.channel: each for each in read_buffer(self._settings, minutes=1)}
        return [blocks[channel] for channel in self.outputs if channel in blocks]

    def log(self, user: str, result: str) -> None:
        with suppress(OSError):
            MaintenanceLog(Disk(), self._settings.store).record(
                time.time_ns(), user, "result", result
            )

    def wait(self, progress: Callable[[int], None]) -> None:
        """Once the command is taken. `progress` is told of each minute of data still to come."""
        told_minutes = None
        moved_s, latest_ns = time.monotonic(), self._data_time_ns()
        end_ns = latest_ns + self._order.longest_s * SECOND_NS + _AFTERWARDS_NS
        while latest_ns < end_ns:
            if told_minutes != (told_minutes := -((latest_ns - end_ns) // MINUTE_NS)):
                progress(told_minutes)
            time.sleep(_ASK_EVERY_S)
            if (now_ns := self._data_time_ns()) > latest_ns:
                moved_s, latest_ns = time.monotonic(), now_ns
            elif time.monotonic() - moved_s > _LONGEST_STALL_S:
                raise InputError(
                    f"{self._digitizer} has stopped sending; see 'arraystation status'"
                )

    def recordings(self) -> Iterator[tuple[ChannelId, list[SampleBlock], list[SampleBlock]]]:
        """Each component, with the signal and its answer."""
        minutes = (self._data_time_ns() - self._start_ns) / MINUTE_NS + 1
        blocks = [
            each.between(self._start_ns, each.end_ns)
            for each in read_buffer(self._settings, minutes)
        ]
        signal = join(each for each in blocks if len(each) and each.channel == self._coil)
        for channel in self.outputs:
            yield (
                channel,
                signal,
                join(each for each in blocks if len(each) and each.channel == channel),
            )
