"""Sample blocks from waveform files, all read into memory."""

import obspy

from seismology.waveforms.parts import (
    Runs,
    WaveformSource,
    no_samples,
    read_file,
    read_stream,
    to_block,
)
from seismology.waveforms.timing import merge_extents, on_even_grid, tell_of_drift, tell_of_slips
from seismology.waveforms.units import ValueRange, choose_scales, value_ranges
from station.channels import ChannelId
from station.errors import InputError
from station.recordings.files import files_to_read
from station.renaming import Renames
from station.samples import SampleBlock

__all__ = ["WaveformSource", "read_rescaled", "read_waveforms"]


def read_waveforms(paths: WaveformSource, renames: Renames | None = None) -> list[SampleBlock]:
    """Read whole counts from files, folders, SDS roots or a Stream, in order of channel and time.

    Adjoining traces are joined; gaps and overlaps stay, and NaN and fill values are gaps.
    """
    runs, ranges = _read(paths, renames or Renames())
    for each in ranges:
        if not (each.is_whole and each.is_counts):
            raise InputError(
                f"{each.path}: {each.channel} holds values that are not whole 32-bit counts; "
                "use the raw recording, from before any filter or response removal"
            )
    return _even_blocks(runs, {})


def read_rescaled(
    paths: WaveformSource, renames: Renames | None = None
) -> tuple[list[SampleBlock], dict[ChannelId, float]]:
    """Read as `read_waveforms` does, but take any values, and also return the factors used.

    Fractions of a count are rounded. Channels in other units are multiplied to fill 32 bits, so
    they keep their shapes and lose their gain.
    """
    runs, ranges = _read(paths, renames or Renames())
    scales = choose_scales(ranges)
    return _even_blocks(runs, scales), scales


def _read(paths: WaveformSource, renames: Renames) -> tuple[Runs, list[ValueRange]]:
    if isinstance(paths, obspy.Stream):
        parts = read_stream(paths, renames)
    else:
        parts = (each for path in files_to_read(paths) for each in read_file(path, paths, renames))
    runs: Runs = []
    ranges: list[ValueRange] = []
    for part, own in parts:
        runs += own
        ranges += value_ranges(part.file, own)
    if not runs:
        raise no_samples(paths)
    return runs, ranges


def _even_blocks(runs: Runs, scales: dict[ChannelId, float]) -> list[SampleBlock]:
    extents, drifting = merge_extents(run.extent(channel) for channel, run in runs)
    tell_of_drift(drifting)
    tell_of_slips(extents)
    return on_even_grid((to_block(*each, scales) for each in runs), drifting, -(2**63), 2**63)
