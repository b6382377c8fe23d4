"""Decode large GCF files, against ObsPy's C reader in the same run.

    python benchmarks/gcf_decoding.py [--blocks N]

Both go from a path to joined traces. Exits 1 if ObsPy is faster on any file.
"""

import argparse
import sys
import tempfile
import time
from collections.abc import Callable
from fractions import Fraction
from functools import partial
from pathlib import Path

import numpy as np
import obspy

from drivers.guralp.gcf import MAX_RECORDS, SLOT_BYTES, encode_block, extended_system_word
from fieldkit.raw_files.decoding import decode_files
from station.times import SECOND_NS

_START_NS = 1_700_000_000 * SECOND_NS
_RATE_HZ = 50
_REPEATS = 5
# By the number of differences in a record.
_LARGEST_STEP = {4: 100, 2: 20_000, 1: 1_000_000}
_CASES = {"8-bit": [4], "16-bit": [2], "32-bit": [1], "mixed": [4, 2, 1]}


def write_file(path: Path, blocks: int, compressions: list[int]) -> None:
    """Three components in turn, as a digitizer sends them."""
    random, system = np.random.default_rng(1), extended_system_word("BENCH")
    starts_ns = dict.fromkeys("ZNE", _START_NS)
    with path.open("wb") as file:
        for number, compression in enumerate(random.choice(compressions, blocks).tolist()):
            component, count = "ZNE"[number % 3], MAX_RECORDS * compression
            samples = random.integers(0, _LARGEST_STEP[compression], count, np.int32)
            block = encode_block(
                system, f"6018{component}2", starts_ns[component], Fraction(_RATE_HZ), samples
            )
            file.write(block.ljust(SLOT_BYTES, b"\0"))
            starts_ns[component] += count // _RATE_HZ * SECOND_NS


def seconds(work: Callable[[], object]) -> float:
    start_s = time.perf_counter()
    work()
    return time.perf_counter() - start_s


def compare(path: Path) -> tuple[float, float]:
    """The best times of ours and of ObsPy's, taken in turn so that both meet the same load."""
    ours, theirs = partial(decode_files, [path]), partial(obspy.read, str(path), format="GCF")
    for trace, reference in zip(ours().traces, theirs().sort(), strict=True):
        np.testing.assert_array_equal(trace.samples, reference.data)
    times_s = [(seconds(ours), seconds(theirs)) for _ in range(_REPEATS)]
    return min(first for first, _ in times_s), min(second for _, second in times_s)


def main() -> int:
    parser = argparse.ArgumentParser(description="GCF decoding against ObsPy's C reader.")
    parser.add_argument("--blocks", type=int, default=30_000, help="blocks of 1 KiB in each file")
    blocks = parser.parse_args().blocks
    ratios = []
    print("differences  ours (s)  ObsPy (s)  times as fast")
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "large.gcf"
        for name, compressions in _CASES.items():
            write_file(path, blocks, compressions)
            ours_s, theirs_s = compare(path)
            ratios.append(theirs_s / ours_s)
            print(f"{name:11}  {ours_s:8.3f}  {theirs_s:9.3f}  {ratios[-1]:13.2f}")
    return int(min(ratios) < 1)


if __name__ == "__main__":
    sys.exit(main())
