"""A concentrator's frame store as a source of samples."""

import statistics
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace

from concentrator.inversions import Inversions
from concentrator.settings import ConcentratorSettings
from fieldkit.raw_files.decoding import without_repeats
from framestore import FrameReader
from framestore.segment import scan_segment
from station.cd11.subframe import samples_of
from station.channels import cd11_codes
from station.errors import FormatError, InputError
from station.ranges import RangeSet
from station.renaming import Renames
from station.runtime.disk import Disk
from station.runtime.logs import warn
from station.runtime.problems import Problems
from station.samples import SampleBlock, join
from station.status import Flag
from station.times import DAY_NS, iso


class StationBuffer:
    """Reads spans of a concentrator's buffer, whether or not the concentrator runs."""

    def __init__(
        self, settings: ConcentratorSettings, renames: Renames, disk: Disk | None = None
    ) -> None:
        self._settings, self._renames, self._disk = settings, renames, disk or Disk()
        self._reader = FrameReader(self._disk, settings.store)
        self._networks = {cd11_codes(channel): channel.network for channel in settings.recorded}

    def latest_ns(self) -> int:
        """Return the end of the newest samples."""
        layout = self._reader.layout
        entries = [
            e for n in layout.segment_numbers()[-2:] for e in scan_segment(layout, n).entries
        ]
        if not (ends_ns := [entry.end_ns for entry in entries[-50:]]):
            raise InputError(
                f"{self._settings.store}: holds no frames yet; let the concentrator run a while"
            )
        # The last frames may be resent ones, or come from a wrong clock.
        return max(each for each in ends_ns if each < statistics.median_low(ends_ns) + DAY_NS)

    def times_ns(self) -> RangeSet:
        """Return the times that the frames cover."""
        return self._reader.times_ns()

    def since_inversion_ns(self, start_ns: int, end_ns: int) -> int:
        """Return when a channel's sign was last changed within a span, or else its start."""
        problems = Problems(self._settings.station)
        changes_ns = Inversions(self._disk, self._settings.store, problems).changes_ns()
        if within_ns := [each for each in changes_ns if start_ns < each < end_ns]:
            start_ns = max(within_ns)
            warn(f"using the data since {iso(start_ns)}, when a channel's sign was changed")
        return start_ns

    def between(self, start_ns: int, end_ns: int) -> list[SampleBlock]:
        """Return the samples in a span."""
        blocks = []
        for stored in self._reader.between(start_ns, end_ns):
            wanted = [each for each in stored.body.readable() if each.codes in self._networks]
            for each, samples in zip(wanted, samples_of(wanted), strict=True):
                with suppress(FormatError):
                    blocks.append(each.to_block(self._networks[each.codes], samples))
        runs = (run.between(start_ns, end_ns) for run in joined_runs(blocks, self._renames))
        return list(filter(len, runs))


def joined_runs(blocks: Sequence[SampleBlock], renames: Renames) -> list[SampleBlock]:
    """Join and rename a digitizer's blocks, without those that came twice.

    Runs are broken where a calibration starts or ends, so that its flag marks only itself.
    """
    distinct = list(without_repeats(blocks))
    runs = join(block for block in distinct if Flag.CALIBRATING not in block.status.flags)
    runs += join(block for block in distinct if Flag.CALIBRATING in block.status.flags)
    runs = [replace(run, channel=renames.channel(str(run.channel))) for run in runs]
    return sorted(runs, key=lambda run: (run.channel, run.start_ns))
