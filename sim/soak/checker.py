"""Comparing an archive with what the digitizers produced.

It shares no code with the archive's writer: ObsPy reads the files. A sample is its channel, its
time stamp and its value.
"""

import io
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, field
from enum import IntEnum
from pathlib import Path

import numpy as np
import obspy
from numpy.typing import ArrayLike, NDArray

from station.samples import SampleBlock

Samples = NDArray[np.complex128]

_RECORD_BYTES = 512
_DAY_US = 86_400 * 10**6


class Fate(IntEnum):
    """What it means if a sample is missing from the archive."""

    LOST = 0
    UNRECOVERABLE = 1
    """It never reached the concentrator, and could not be asked for again."""
    UNSYNCED = 2
    """It reached the concentrator just before that lost its memory, and could not be asked for."""


@dataclass
class SampleCounts:
    """What became of the samples that were sent, and which other promises were broken."""

    samples_sent: int = 0
    samples_archived: int = 0
    samples_unrecoverable: int = 0
    samples_at_risk: int = 0
    """The most that `samples_unsynced` could have been."""
    samples_unsynced: int = 0
    samples_lost: int = 0
    samples_invented: int = 0
    duplicates: int = 0
    violations: list[str] = field(default_factory=list)

    @property
    def passed(self) -> bool:
        """Whether nothing was lost, invented or archived twice, and no promise was broken."""
        return not (
            self.samples_lost or self.samples_invented or self.duplicates or self.violations
        )


def check_archive(
    produced: Iterable[tuple[SampleBlock, ArrayLike]], day_files: Iterable[tuple[Path, bytes]]
) -> SampleCounts:
    """Compare day files with the blocks that were produced, sample by sample.

    Each block comes with its `Fate`, or with one for each of its samples.
    """
    totals = SampleCounts()
    made: dict[str, list[Samples]] = defaultdict(list)
    fates: dict[str, list[NDArray[np.int8]]] = defaultdict(list)
    for block, fate in produced:
        channel = str(block.channel)
        made[channel].append(samples_of(block))
        fates[channel].append(np.full(len(block), fate, np.int8))
    held: dict[str, list[Samples]] = defaultdict(list)
    for path, data in day_files:
        held[channel_of(path)] += _read_day_file(path, data, totals.violations)
    for channel in sorted(made.keys() | held.keys()):
        ours, theirs = (
            np.concatenate([np.empty(0, complex), *side[channel]]) for side in (made, held)
        )
        _compare(ours, np.concatenate([np.empty(0, np.int8), *fates[channel]]), theirs, totals)
    return totals


def _compare(made: Samples, fates: NDArray[np.int8], held: Samples, totals: SampleCounts) -> None:
    distinct, numbers = np.unique(np.concatenate([made, held]), return_inverse=True)
    times_made = np.bincount(numbers[: len(made)], minlength=len(distinct))
    times_held = np.bincount(numbers[len(made) :], minlength=len(distinct))
    is_missing = times_held[numbers[: len(made)]] == 0
    totals.samples_sent += len(made)
    totals.samples_archived += int((~is_missing).sum())
    missing = np.bincount(fates[is_missing], minlength=len(Fate)).tolist()
    totals.samples_unrecoverable += missing[Fate.UNRECOVERABLE]
    totals.samples_unsynced += missing[Fate.UNSYNCED]
    totals.samples_at_risk += int((fates == Fate.UNSYNCED).sum())
    totals.samples_lost += missing[Fate.LOST]
    totals.samples_invented += int(times_held[times_made == 0].sum())
    totals.duplicates += int((times_held - times_made)[times_made > 0].clip(0).sum())


def count_not_forwarded(
    day_files: Iterable[tuple[Path, bytes]], forwarded: Iterable[SampleBlock]
) -> int:
    """Count the archived samples that are not among some blocks."""
    received: dict[str, list[Samples]] = defaultdict(lambda: [np.empty(0, complex)])
    for block in forwarded:
        received[str(block.channel)].append(samples_of(block))
    count = 0
    for path, data in day_files:
        archived = np.concatenate([np.empty(0, complex), *_read_day_file(path, data, [])])
        theirs = np.concatenate(received[channel_of(path)])
        count += int(np.isin(archived, theirs, invert=True).sum())
    return count


def channel_of(day_file: Path) -> str:
    """Return the channel id in a day file's name."""
    return day_file.name.partition(".D.")[0]


def samples_of(block: SampleBlock) -> Samples:
    """Return a block's samples in the form in which they are compared."""
    return _samples(block.start_ns, float(block.rate_hz), block.samples)


def _samples(start_ns: int, rate_hz: float, values: NDArray[np.int32]) -> Samples:
    """Return each sample as a complex number: its time in microseconds, and its counts.

    Both are exact in that form, which NumPy can sort.
    """
    times_us = start_ns // 1000 + np.rint(np.arange(len(values)) * 1e6 / rate_hz)
    return np.asarray(times_us + 1j * values, np.complex128)


def _read_day_file(path: Path, data: bytes, violations: list[str]) -> list[Samples]:
    if not data or len(data) % _RECORD_BYTES:
        violations.append(f"{path.name}: {len(data)} bytes are not whole records")
        return []
    # The start time's fields, from the year down, sort as bytes.
    starts = [data[offset + 20 : offset + 30] for offset in range(0, len(data), _RECORD_BYTES)]
    if starts != sorted(starts):
        violations.append(f"{path.name}: its records are out of order")
    runs = []
    for trace in obspy.read(io.BytesIO(data), format="MSEED"):
        start = trace.stats.starttime
        runs.append(run := _samples(start.ns, trace.stats.sampling_rate, trace.data))
        in_one_day = run[0].real // _DAY_US == run[-1].real // _DAY_US
        if path.name != f"{trace.id}.D.{start.year}.{start.julday:03}" or not in_one_day:
            violations.append(f"{path.name}: holds {trace}")
    return runs
