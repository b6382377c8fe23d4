"""Sample blocks from the waveform files that ObsPy reads."""

import glob
import io
import math
import warnings
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple, TypeAlias

import numpy as np
import obspy
from numpy.typing import NDArray

from seismology.waveforms.units import ValueRange, choose_scales
from station.channels import ChannelId
from station.errors import FormatError, InputError, file_errors
from station.runtime.logs import warn
from station.samples import SampleBlock, join
from station.times import exact_rate, span_ns

_METADATA_SUFFIXES = {".xml", ".json", ".md", ".csv", ".toml", ".png", ".pdf"}

WaveformSource: TypeAlias = Sequence[Path] | obspy.Stream
STREAM = Path("the stream")
"""Stands for the file, in messages about traces that were given in memory."""


class FileTrace(NamedTuple):
    """An ObsPy trace, with its channel id and the file that it came from."""

    path: Path
    channel: ChannelId
    trace: Any
    """The ObsPy Trace."""


def read_waveforms(paths: WaveformSource) -> list[SampleBlock]:
    """Read whole counts from files, folders, SDS roots or a Stream, in order of channel and time.

    Adjoining traces are joined; gaps and overlaps stay, and NaN is a gap.
    """
    traces = _all_traces(paths)
    for each in (ValueRange.of(*trace) for trace in traces):
        if not (each.is_whole and each.is_counts):
            raise InputError(
                f"{each.path}: {each.channel} holds values that are not whole 32-bit counts; "
                "use the raw recording, from before any filter or response removal"
            )
    return join(to_blocks(traces, {}))


def read_rescaled(paths: WaveformSource) -> tuple[list[SampleBlock], dict[ChannelId, float]]:
    """Read as `read_waveforms` does, but take any values, and also return the factors used.

    Fractions of a count are rounded. Channels in other units are multiplied to fill 32 bits, so
    they keep their shapes and lose their gain.
    """
    traces = _all_traces(paths)
    scales = choose_scales(ValueRange.of(*each) for each in traces)
    return join(to_blocks(traces, scales)), scales


def _all_traces(paths: WaveformSource) -> list[FileTrace]:
    if isinstance(paths, obspy.Stream):
        traces = stream_traces(paths)
    else:
        traces = [each for path in waveform_files(paths) for each in try_to_read(path, paths)]
    if not traces:
        raise no_samples(paths)
    return traces


def no_samples(paths: WaveformSource) -> InputError:
    """Return the error for a source that holds no usable samples."""
    names = [STREAM] if isinstance(paths, obspy.Stream) else paths
    return InputError(f"{', '.join(map(str, names))}: no usable waveform samples")


def waveform_files(paths: Sequence[Path]) -> Iterator[Path]:
    """Yield the named files, and the files under named folders that are not hidden or metadata."""
    for path in paths:
        if not path.is_dir():
            yield path
            continue
        for file in sorted(path.rglob("*")):
            hidden = any(part.startswith(".") for part in file.relative_to(path).parts)
            if not hidden and file.is_file() and file.suffix.lower() not in _METADATA_SUFFIXES:
                yield file


def try_to_read(path: Path, named: Sequence[Path]) -> list[FileTrace]:
    """Read a file's traces, and raise InputError only if it is one of the `named` files.

    A file that was only found in a folder may be anything, and is passed over with a warning.
    """
    try:
        return read_traces(path)
    except InputError as error:
        if path in named:
            raise
        warn(f"{error}; left out")
        return []


def read_traces(
    path: Path, records: bytes | None = None, is_quiet: bool = False, **window: Any
) -> list[FileTrace]:
    """Read the traces of a whole file, or of some miniSEED `records` from it."""
    if records is None:
        _refuse_unless_data(path)
    with warnings.catch_warnings(record=True) as complaints:
        warnings.simplefilter("always", UserWarning)
        try:
            if records is None:
                # ObsPy expands wildcards and fetches URLs. A resolved path holds no "://".
                stream = obspy.read(glob.escape(str(path.resolve())))
            else:
                stream = obspy.read(io.BytesIO(records), "MSEED", **window)
        except Exception as error:  # Each of ObsPy's readers has exceptions of its own.
            if str(error).startswith("Unknown format"):
                raise InputError(f"{path}: not in a waveform format that ObsPy reads") from None
            raise InputError(f"{path}: damaged waveforms: {' '.join(str(error).split())}") from None
    faults = [" ".join(str(each.message).split()) for each in complaints[:1]]
    return stream_traces(stream, path, faults, is_quiet)


def stream_traces(
    stream: obspy.Stream, path: Path = STREAM, faults: Sequence[str] = (), is_quiet: bool = False
) -> list[FileTrace]:
    """Take the waveforms of a Stream, and log `faults` and each trace that has to be left out."""
    traces, faults = [], list(faults)
    for trace in filter(_is_waveform, stream):
        if _is_missing(trace).all():
            faults.append(f"{trace.id} from {trace.stats.starttime} is all masked or NaN; left out")
            continue
        try:
            traces.append(FileTrace(path, ChannelId.parse(trace.id), trace))
        except FormatError as error:
            faults.append(f"{error}; left out")
    for fault in [] if is_quiet else faults:
        warn(f"{path}: {fault}")
    return traces


def _refuse_unless_data(path: Path) -> None:
    with file_errors(path, "read"), path.open("rb") as file:
        head = file.read(100)
    if not head:
        raise InputError(f"{path}: the file is empty")
    if b"obspy.core.stream" in head:
        raise InputError(f"{path}: a Python pickle, which could run code; convert it to miniSEED")


def to_blocks(traces: Sequence[FileTrace], scales: Mapping[ChannelId, float]) -> list[SampleBlock]:
    """Convert traces to blocks of counts, scaled by channel and split at their gaps."""
    return [
        block
        for _, channel, trace in traces
        for block in _blocks(channel, trace, scales.get(channel, 1))
    ]


def _is_waveform(trace: Any) -> bool:
    """Tell whether a trace holds samples. Log channels hold text and have no rate."""
    rate_hz = trace.stats.sampling_rate
    has_numbers = len(trace) > 0 and trace.data.dtype.kind in "iuf"
    return has_numbers and math.isfinite(rate_hz) and exact_rate(rate_hz) > 0


def _is_missing(trace: Any) -> NDArray[np.bool_]:
    """Mark the samples that are masked, NaN or infinite."""
    return np.asarray(np.ma.getmaskarray(trace.data) | ~np.isfinite(np.ma.getdata(trace.data)))


def _blocks(channel: ChannelId, trace: Any, scale: float) -> Iterator[SampleBlock]:
    rate_hz = exact_rate(trace.stats.sampling_rate)
    values = np.ma.getdata(trace.data)
    edges = np.flatnonzero(np.diff(_is_missing(trace), prepend=True, append=True))
    for first, stop in edges.reshape(-1, 2).tolist():
        samples = values[first:stop]
        if scale != 1 or samples.dtype.kind == "f":
            samples = np.rint(samples.astype(np.float64) * scale)
        start_ns = trace.stats.starttime.ns + span_ns(first, rate_hz)
        yield SampleBlock(channel, start_ns, rate_hz, samples.astype(np.int32, copy=False))
