"""Where the checks get their samples."""

from collections.abc import Sequence
from pathlib import Path

from station.samples import SampleBlock
from station.times import MINUTE_NS
from station.waveforms import read_waveforms


def load_blocks(paths: Sequence[Path], minutes: float | None = None) -> list[SampleBlock]:
    """The samples in waveform files; with `minutes`, only that many of the latest."""
    blocks = read_waveforms(paths, rescale_floats=True)
    if minutes is None:
        return blocks
    end_ns = max(block.end_ns for block in blocks)
    parts = (block.between(end_ns - round(minutes * MINUTE_NS), end_ns) for block in blocks)
    return [part for part in parts if len(part)]
