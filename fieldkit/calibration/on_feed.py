"""Recording a calibration from a live feed, and fitting it."""

import time
from collections.abc import Callable, Sequence
from dataclasses import replace

from drivers.commands import Command
from fieldkit.calibration.fitting import fit_unlisted
from fieldkit.calibration.live import AFTERWARDS_NS
from fieldkit.calibration.result import Calibration
from fieldkit.live.feed import UnitState
from fieldkit.raw_files.decoding import without_repeats
from station.channels import ChannelId
from station.errors import InputError
from station.samples import SampleBlock, join
from station.times import SECOND_NS

Fit = Callable[[Sequence[SampleBlock], Sequence[SampleBlock]], Calibration]
"""Given the coil's signal and one channel's response to it, the result."""

_LETTERS = {"Z": "Z", "N": "N1", "E": "E2", "ALL": "ZNE12"}
# Of the first batch, more than this may be an earlier calibration from the unit's memory.
_LEAD_NS = 20 * SECOND_NS
# The console, a backlog and a step's wait for the minute all come before the signal.
_BEGINS_WITHIN_S = 150
_LONGEST_STALL_S = 180


class FeedCalibration:
    """One calibration, followed through the blocks of a feed.

    Make it, give the command, and hand it every batch until `seconds_left` is zero.
    """

    def __init__(self, unit: UnitState, command: Command) -> None:
        """Check that the command could be given and measured, or raise InputError."""
        if unit.no_commands_because:
            raise InputError(f"{unit.name} takes no commands: {unit.no_commands_because}")
        letters = _LETTERS[command.component]
        # Masses are M, and a DM24's other inputs are Y.
        sensed = (each for each in unit.channels if each.channel[1:2] not in ("M", "Y"))
        self.outputs = [each for each in sensed if each.channel[-1] in letters]
        if not self.outputs:
            raise InputError(f"--component: {unit.name} records no {command.component}")
        self._continuous = set(unit.channels)
        self._length_ns = command.longest_s * SECOND_NS + AFTERWARDS_NS
        self._responses: list[SampleBlock] = []
        self._signal: list[SampleBlock] = []
        self._start_ns: int | None = None
        self._began_ns: int | None = None
        self._ends_ns: dict[ChannelId, int] = {}
        self._made_s = self._moved_s = time.monotonic()

    def take(self, blocks: Sequence[SampleBlock]) -> None:
        """Keep what belongs to the calibration from a batch, which may hold other units' too."""
        if self._start_ns is None:
            if not (ends_ns := [each.end_ns for each in blocks if each.channel in self.outputs]):
                return
            self._start_ns = max(ends_ns) - _LEAD_NS
        for block in blocks:
            if block.end_ns <= self._start_ns:
                continue
            if block.channel in self.outputs:
                self._responses.append(block)
                if block.end_ns > self._ends_ns.get(block.channel, self._start_ns):
                    self._ends_ns[block.channel], self._moved_s = block.end_ns, time.monotonic()
            elif self._is_coil(block.channel):
                self._signal.append(block)
                self._began_ns = min(block.start_ns, self._began_ns or block.start_ns)

    def _is_coil(self, channel: ChannelId) -> bool:
        is_here = any(channel.site == each.site for each in self.outputs)
        return is_here and channel not in self._continuous and channel.channel[1:2] == "C"

    @property
    def seconds_left(self) -> float:
        """How much is still to be recorded. It is zero too once it is plain that none will come."""
        if time.monotonic() - self._moved_s > _LONGEST_STALL_S:
            return 0
        if self._start_ns is not None and self._began_ns is None:
            data_s = (max(self._ends_ns.values()) - self._start_ns) / SECOND_NS
            if min(data_s, time.monotonic() - self._made_s) > _BEGINS_WITHIN_S:
                return 0
        return self._lacking_s()

    def _lacking_s(self) -> float:
        if self._began_ns is None:
            return self._length_ns / SECOND_NS
        # A channel that has died must not hold up the others.
        reached_ns = max(min(self._ends_ns.values()), max(self._ends_ns.values()) - AFTERWARDS_NS)
        return max(0, self._began_ns + self._length_ns - reached_ns) / SECOND_NS

    @property
    def blocks(self) -> list[SampleBlock]:
        """All that has been recorded of the coil's signal and of the outputs."""
        return join(without_repeats([*self._signal, *self._responses]))

    def results(self, fit: Fit = fit_unlisted) -> dict[ChannelId, Calibration]:
        """Fit each output to what has come so far. One that cannot be fitted says why."""
        runs, results = self.blocks, {}
        lacking_s = self._lacking_s() - AFTERWARDS_NS / SECOND_NS
        for channel in self.outputs:
            response = [run for run in runs if run.channel == channel]
            coils = [run for run in runs if run.channel.site == channel.site]
            result = _fitted([run for run in coils if self._is_coil(run.channel)], response, fit)
            if lacking_s > 0 and result.signal != "none":
                short = f"The recording ended up to {lacking_s:.0f} s before the signal did."
                result = replace(result, explanation=f"{result.explanation} {short}")
            results[channel] = result
        return results


def _fitted(coils: list[SampleBlock], response: list[SampleBlock], fit: Fit) -> Calibration:
    if not response:
        return Calibration("none", "undetermined", "The channel sent nothing.", "Check the line.")
    if not coils:
        step = (
            "A DM24 sends it as stream C, in place of X: check that X is output on this tap, and "
            "that the stream is listed, with an id such as HCZ."
        )
        return Calibration("none", "undetermined", "No calibration signal came.", step)
    coil = max(coils, key=lambda run: (run.rate_hz == response[0].rate_hz, run.rate_hz)).channel
    try:
        return fit([run for run in coils if run.channel == coil], response)
    except InputError as error:
        return Calibration("none", "undetermined", f"No fit was made: {error}.", "Repeat it.")
