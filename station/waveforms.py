"""Sample blocks from the waveform files that ObsPy reads."""

import glob
import logging
import math
import warnings
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import obspy

from station.channels import ChannelId
from station.errors import FormatError, InputError, reason
from station.samples import SampleBlock, join
from station.times import exact_rate, span_ns

_log = logging.getLogger(__name__)

_RESCALED_PEAK_BITS = 30
_MOST_SHARED_RATIO = 2**16
_LEAST_ROUNDED_SPREAD = 10
_METADATA_SUFFIXES = {".xml", ".json", ".md", ".csv", ".toml", ".png", ".pdf"}


def read_waveforms(paths: Sequence[Path], *, rescale_floats: bool = False) -> list[SampleBlock]:
    """The samples in files, folders and SDS roots, in order of channel and time.

    Adjoining traces are joined; gaps and overlaps stay, and NaN is a gap. Samples that are not
    whole counts are refused, unless `rescale_floats` is set. Then fractional counts are rounded,
    and channels in physical units share one factor that fills 32 bits: they keep their shapes and
    their ratios, and lose their gain.
    """
    by_channel: dict[ChannelId, list[tuple[Path, Any]]] = {}
    for path in paths:
        for file, trace in _read_folder(path) if path.is_dir() else _read_file(path):
            try:
                by_channel.setdefault(ChannelId.parse(trace.id), []).append((file, trace))
            except FormatError as error:
                _log.warning("%s: %s; left out", file, error)
    blocks: list[SampleBlock] = []
    scales = {channel: _scale(traces, rescale_floats) for channel, traces in by_channel.items()}
    shared = min((scale for scale in scales.values() if scale != 1), default=1.0)
    for channel, traces in by_channel.items():
        # A channel far below the rest is in other units, and would be rounded away.
        is_alike = scales[channel] != 1 and scales[channel] <= shared * _MOST_SHARED_RATIO
        scale = shared if is_alike else scales[channel]
        for _, trace in traces:
            blocks.extend(_blocks(channel, trace, scale))
    if not blocks:
        raise InputError(f"{', '.join(map(str, paths))}: no usable waveform samples")
    return join(blocks)


def _read_folder(folder: Path) -> Iterator[tuple[Path, Any]]:
    for file in sorted(folder.rglob("*")):
        hidden = any(part.startswith(".") for part in file.relative_to(folder).parts)
        if hidden or not file.is_file() or file.suffix.lower() in _METADATA_SUFFIXES:
            continue
        try:
            yield from _read_file(file)
        except InputError as error:
            _log.warning("%s; left out", error)


def _read_file(path: Path) -> list[tuple[Path, Any]]:
    try:
        with path.open("rb") as file:
            head = file.read(100)
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {reason(error)}") from None
    if not head:
        raise InputError(f"{path}: the file is empty")
    if b"obspy.core.stream" in head:
        raise InputError(f"{path}: a Python pickle, which could run code; convert it to miniSEED")
    with warnings.catch_warnings(record=True) as complaints:
        warnings.simplefilter("always", UserWarning)
        try:
            # ObsPy expands wildcards and fetches URLs. A resolved path holds no "://".
            stream = obspy.read(glob.escape(str(path.resolve())))
        except Exception as error:  # Each of ObsPy's readers has exceptions of its own.
            if str(error).startswith("Unknown format"):
                raise InputError(f"{path}: not in a waveform format that ObsPy reads") from None
            raise InputError(f"{path}: damaged waveforms: {' '.join(str(error).split())}") from None
    if complaints:
        _log.warning("%s: %s", path, " ".join(str(complaints[0].message).split()))
    return [(path, trace) for trace in stream if _is_waveform(trace)]


def _is_waveform(trace: Any) -> bool:
    """Log channels hold text and have no rate."""
    rate_hz = trace.stats.sampling_rate
    return trace.data.dtype.kind in "iuf" and math.isfinite(rate_hz) and exact_rate(rate_hz) > 0


def _scale(traces: Sequence[tuple[Path, Any]], rescale_floats: bool) -> float:
    """The factor that turns one channel's values into 32-bit counts."""
    peak = 0.0
    whole = True
    for file, trace in traces:
        if trace.data.dtype == np.int32:
            peak = max(peak, -float(trace.data.min(initial=0)), float(trace.data.max(initial=0)))
            continue
        values = np.ma.masked_invalid(trace.data).compressed().astype(np.float64)
        peak = max(peak, np.abs(values).max(initial=0))
        if np.array_equal(values, np.rint(values).clip(-(2**31), 2**31 - 1)):
            continue
        whole = whole and peak < 2**31 - 1 and values.std() >= _LEAST_ROUNDED_SPREAD
        if not rescale_floats:
            raise InputError(
                f"{file}: {trace.id} holds values that are not whole 32-bit counts; "
                "use the raw recording, from before any filter or response removal"
            )
    return 1.0 if whole else 2.0 ** (_RESCALED_PEAK_BITS - math.frexp(peak)[1])


def _blocks(channel: ChannelId, trace: Any, scale: float) -> Iterator[SampleBlock]:
    rate_hz = exact_rate(trace.stats.sampling_rate)
    values = np.ma.masked_invalid(trace.data, copy=False)
    edges = np.flatnonzero(np.diff(np.ma.getmaskarray(values), prepend=True, append=True))
    for first, stop in edges.reshape(-1, 2).tolist():
        samples = values.data[first:stop]
        if scale != 1 or samples.dtype.kind == "f":
            samples = np.rint(samples.astype(np.float64) * scale)
        start_ns = trace.stats.starttime.ns + span_ns(first, rate_hz)
        yield SampleBlock(channel, start_ns, rate_hz, samples.astype(np.int32, copy=False))
