"""Getting a calibration that was ordered over the link back from the NDC's archive."""

import time
from collections.abc import Iterator, Sequence
from dataclasses import replace

from arraystation.cli.common.output import note
from drivers.commands import Command
from fieldkit.calibration.live import AFTERWARDS_NS
from ndc.archive.reading import find
from ndc.remote.command_queue import QueuedCommand
from ndc.serving.codes import exactly
from ndc.settings import NdcSettings, StationSettings
from station.channels import ChannelId
from station.errors import InputError
from station.ranges import RangeSet
from station.samples import SampleBlock, join
from station.times import MINUTE_NS, SECOND_NS, iso, parse_time_ns

# The digitizer's console, and any backlog of its own, come before the signal.
_BEGINS_WITHIN_NS = 3 * MINUTE_NS
_LOOK_EVERY_S = 1
_GAP_NS = SECOND_NS // 10


class ArchivedCalibration:
    """The recording of one calibration that a station has reported as started."""

    def __init__(
        self, settings: NdcSettings, station: StationSettings, done: QueuedCommand
    ) -> None:
        def as_archived(text: str) -> ChannelId:
            name = ChannelId.parse(text)
            return replace(name, network=station.network_of(name.site))

        self._archive = settings.archive
        self._coil = as_archived(done.result["coil"])
        self.outputs = list(map(as_archived, done.result["outputs"]))
        self.start_ns = parse_time_ns(done.result["from"])
        order = Command.model_validate(done.signed.order.arguments["order"])
        self._length_ns = order.longest_s * SECOND_NS + AFTERWARDS_NS

    def _read(self, channel: ChannelId, end_ns: int) -> list[SampleBlock]:
        holdings = find(self._archive, [exactly(channel, self.start_ns, end_ns)])
        return join(run for each in holdings for run in each.runs())

    def _end_ns(self) -> tuple[int, int]:
        """Return when the recording ends, and when the coil's signal does."""
        latest_ns = self.start_ns + _BEGINS_WITHIN_NS
        signal = self._read(self._coil, latest_ns)
        end_ns = (signal[0].start_ns if signal else latest_ns) + self._length_ns
        return end_ns, end_ns - AFTERWARDS_NS if signal else self.start_ns

    def missing_ns(self) -> int:
        """Return how much of the recording the channel lacks that lacks most."""
        end_ns, signal_end_ns = self._end_ns()
        missing_ns = []
        for channel in (*self.outputs, self._coil):
            held = RangeSet((run.start_ns, run.end_ns) for run in self._read(channel, end_ns))
            wanted = RangeSet([(self.start_ns, end_ns)])
            if channel == self._coil:
                # A step's signal may be a minute shorter than the longest that it can be.
                wanted = RangeSet([(held.lowest, signal_end_ns - MINUTE_NS)] if held else [])
                wanted |= RangeSet(held.gaps())
            missing_ns.append(sum(b - a for a, b in wanted - held if b - a > _GAP_NS))
        return max(missing_ns)

    def wait(self, patience_min: float) -> None:
        """Wait until the recording is archived, or raise InputError once nothing more comes."""
        told_minutes, least_ns, moved_s = None, None, time.monotonic()
        while missing_ns := self.missing_ns():
            if least_ns is None or missing_ns < least_ns:
                least_ns, moved_s = missing_ns, time.monotonic()
            elif time.monotonic() - moved_s > 60 * patience_min:
                raise InputError(
                    f"{missing_ns / SECOND_NS:.0f} s of the calibration from "
                    f"{iso(self.start_ns)[:19]} have not reached the archive; once they have, use "
                    "'export' and 'calibrate fit'"
                )
            if told_minutes != (told_minutes := -(-min(missing_ns, self._length_ns) // MINUTE_NS)):
                note(f"about {told_minutes} min to go")
            time.sleep(_LOOK_EVERY_S)

    def recordings(
        self,
    ) -> Iterator[tuple[ChannelId, Sequence[SampleBlock], Sequence[SampleBlock]]]:
        """Yield each output channel, with the calibration signal and its response to that."""
        end_ns = self._end_ns()[0]
        signal = self._read(self._coil, end_ns)
        for channel in self.outputs:
            yield channel, signal, self._read(channel, end_ns)
