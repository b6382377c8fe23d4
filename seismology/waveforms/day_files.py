"""SDS day files, which are too many to read ahead, and are known by name and first record."""

import re
from dataclasses import dataclass
from datetime import UTC, datetime
from functools import partial
from pathlib import Path
from typing import Self

import numpy as np

from seismology.waveforms.parts import Chunk, judge, tell_of_problems, to_flagged_block
from seismology.waveforms.timing import merge_extents
from station.channels import ChannelId
from station.errors import FormatError, InputError
from station.recordings.miniseed import CUT_SHORT, decode_miniseed, is_miniseed
from station.recordings.rates import round_rate
from station.recordings.windows import decode_windows, read_window
from station.renaming import Renames
from station.runtime.logs import warn
from station.samples import Extent, SampleBlock
from station.times import DAY_NS, MINUTE_NS, from_datetime

_NAME = re.compile(r".*\.D\.(\d{4}\.\d{3})")
_HEAD_BYTES = 2**13
_CHUNK_BYTES = 2**18
# The last record of a day file may run on into the next day.
_SPILL_NS = 10 * MINUTE_NS


@dataclass(frozen=True, slots=True)
class SdsDayFile:
    """One channel's day in an SDS archive."""

    file: Path
    extent: Extent
    """The whole day, whatever of it the file holds."""

    @classmethod
    def of(cls, path: Path, renames: Renames) -> Self | None:
        """Describe a day file, or return None if the file is not one, or holds no counts."""
        if not (name := _NAME.fullmatch(path.name)):
            return None
        try:
            day_ns = from_datetime(datetime.strptime(name[1], "%Y.%j").replace(tzinfo=UTC))
            head = read_window(path, 0, _HEAD_BYTES)._replace(is_last=True)
            runs = decode_miniseed(head)[0].runs if is_miniseed(head.data) else []
            if not runs or (first := runs[0]).values.dtype != np.int32:
                return None
            channel = renames.channel(first.trace_id)
        except (FormatError, InputError, ValueError):
            return None
        if abs(first.start_ns - day_ns - DAY_NS // 2) > DAY_NS:
            return None
        renames.tell_of_repairs(path)
        start_ns = min(day_ns, first.start_ns)
        return cls(path, Extent(channel, round_rate(first.rate_hz), start_ns, day_ns + DAY_NS))

    def overlaps(self, start_ns: int, end_ns: int) -> bool:
        """Tell whether the file may hold samples in a span."""
        return self.extent.start_ns < end_ns and start_ns < self.extent.end_ns + _SPILL_NS

    def index(self, renames: Renames) -> tuple[list[tuple[Chunk, list[Extent]]], set[ChannelId]]:
        """Read every record's header. Return each chunk's extents, and the channels that drift."""
        chunks, drifting, offset = [], set(), 0
        headers = partial(decode_miniseed, with_samples=False)
        try:
            for portion, stop in decode_windows(self.file, headers, _CHUNK_BYTES):
                runs, _ = judge(portion, renames)
                extents, own = merge_extents(run.extent(channel) for channel, run in runs)
                chunks.append((Chunk(self.file, offset, stop), extents))
                self._tell([each for each in portion.problems if not extents])
                drifting |= own
                offset = stop
        except InputError as error:
            warn(f"{error}; left out")
        return chunks, drifting | merge_extents(e for _, own in chunks for e in own)[1]

    def read(self, chunk: Chunk, renames: Renames) -> list[SampleBlock]:
        """Read a chunk, with the flags of calibration and of a wrong clock."""
        runs, problems = judge(chunk.read(), renames)
        self._tell(problems)
        return [to_flagged_block(channel, run, {}) for channel, run in runs]

    def _tell(self, problems: list[str]) -> None:
        # The last record may be half written.
        tell_of_problems(self.file, [each for each in problems if CUT_SHORT not in each])
