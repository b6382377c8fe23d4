"""Runs of samples from ObsPy's traces, and from the files that only ObsPy reads or unpacks."""

import glob
import math
import re
import warnings
from collections import Counter
from fractions import Fraction
from pathlib import Path
from typing import Any

import obspy
from obspy.core.util.decorator import uncompress_file

from station.errors import InputError
from station.recordings.files import HEAD_BYTES, read_portions
from station.recordings.rates import intended_rate
from station.recordings.runs import Portion, RawRun
from station.recordings.windows import read_window
from station.runtime.logs import warn
from station.times import exact_rate

# Its values may still look like counts, but ObsPy notes each step in a trace's header.
_CHANGES_UNITS = re.compile(
    r": (remove_response|remove_sensitivity|simulate|normalize|differentiate|integrate)\("
)
_MENDED_HERE = "Sample spacing read from SAC file"
_SAC_ROUNDING_S = 0.51e-6


class UnknownFormatError(InputError):
    """A file is in no format that holds waveforms."""


def read_whole(path: Path) -> Portion:
    """Read a file in any of ObsPy's formats, or an archive of such files. Raises InputError."""
    whole = Portion()
    for each in _read_unpacked(str(path), path):
        whole.runs += each.runs
        whole.problems += each.problems
    return whole


@uncompress_file  # type: ignore[untyped-decorator]
def _read_unpacked(unpacked: str, path: Path) -> list[Portion]:
    head = read_window(Path(unpacked), 0, HEAD_BYTES).data
    if not head:
        raise InputError(f"{path}: the file is empty")
    if b"obspy.core.stream" in head[:100]:
        raise InputError(f"{path}: a Python pickle, which could run code; convert it to miniSEED")
    if (portions := read_portions(Path(unpacked), head)) is not None:
        return [portion for portion, _ in portions]
    with warnings.catch_warnings(record=True) as complaints:
        warnings.simplefilter("always", UserWarning)
        try:
            # ObsPy expands wildcards and fetches URLs. A resolved path holds no "://".
            stream = obspy.read(glob.escape(str(Path(unpacked).resolve())), check_compression=False)
        except Exception as error:  # Each of ObsPy's readers has exceptions of its own.
            if str(error).startswith("Unknown format"):
                raise UnknownFormatError(
                    f"{path}: not in a waveform format that ObsPy reads"
                ) from None
            raise InputError(f"{path}: damaged waveforms: {' '.join(str(error).split())}") from None
    faults = [" ".join(str(each.message).split()) for each in complaints]
    return [Portion(stream_runs(stream, path), [f for f in faults if _MENDED_HERE not in f][:1])]


def stream_runs(stream: obspy.Stream, path: Path) -> list[RawRun]:
    """Take the waveforms of a Stream, and warn of a rate that is in doubt."""
    traces = [trace for trace in stream if _is_waveform(trace)]
    nameless_count = Counter(trace.id for trace in traces)["..."]
    runs, doubts = [], set()
    for number, trace in enumerate(traces, 1):
        stats = trace.stats
        rate_hz, doubt = _rate(stats)
        doubts |= {doubt} if doubt else set()
        codes = stats.network, stats.station, stats.location, stats.channel
        trace_id = ".".join(code.replace(".", "_") for code in codes)
        # Formats such as SEG-Y have no codes, and tell their channels apart only by their order.
        if trace_id == "..." and nameless_count > 1:
            trace_id = f".{number}.."
        is_converted = any(map(_CHANGES_UNITS.search, stats.get("processing", ())))
        source = "" if stats.station else f"{trace_id!r} of {path}"
        runs.append(
            RawRun(
                trace_id,
                stats.starttime.ns,
                rate_hz,
                trace.data,
                source=source,
                is_converted=is_converted,
                trace_number=number,
            )
        )
    for doubt in sorted(doubts):
        warn(f"{path}: {doubt}")
    return runs


def _is_waveform(trace: Any) -> bool:
    """Tell whether a trace holds samples. Log channels hold text and have no rate."""
    rate_hz = trace.stats.sampling_rate
    has_numbers = len(trace) > 0 and trace.data.dtype.kind in "iuf"
    return has_numbers and math.isfinite(rate_hz) and exact_rate(rate_hz) > 0


def _rate(stats: Any) -> tuple[Fraction, str | None]:
    # ObsPy rounds SAC's interval to the microsecond. The header's is stale after resampling.
    stated_s = float(stats.get("sac", {}).get("delta", 0))
    is_current = stated_s > 0 and abs(stated_s - stats.delta) < _SAC_ROUNDING_S
    return intended_rate(1 / stated_s if is_current else float(stats.sampling_rate))
