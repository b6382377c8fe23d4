"""The real SPITS concentrator on a full buffer, in real time: start-up, memory, CPU and writes.

python -m benchmarks.station_footprint [SECONDS]      (needs 4 GB of temporary disk)
"""

import asyncio
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from benchmarks.measuring import cpu_s, memory_mb, spits_noise
from framestore import FrameStore, StoredFrame
from framestore.budget import DEFAULT_BUDGET_BYTES
from sim.demo import arrays
from sim.demo.testbed import Testbed
from sim.digitizers.kinds import DigitizerKind
from station.cd11.data import build_data_frame
from station.cd11.subframe import Subframe
from station.keys.key_folder import KeyFolder
from station.runtime.disk import Disk
from station.times import SECOND_NS

_FRAME_NS = 10 * SECOND_NS
_BASELINE = (
    "import asyncio, numpy, pydantic, typer, cryptography.x509, os;"
    "from benchmarks.measuring import memory_mb; print(memory_mb(os.getpid()))"
)


def _fill(testbed: Testbed) -> int:
    keys = KeyFolder(testbed.folder / "keys", "SPITS").ring()
    subframes = [Subframe.build(b, keys.station_key) for b in spits_noise().blocks(0, _FRAME_NS)]
    count = DEFAULT_BUDGET_BYTES // sum(len(subframe.raw) for subframe in subframes)
    store = FrameStore(Disk(), testbed.concentrator.store, DEFAULT_BUDGET_BYTES)
    store.is_needed = lambda segment: False
    first_ns = (time.time_ns() // _FRAME_NS - count) * _FRAME_NS
    for number in range(count):
        start_ns = first_ns + number * _FRAME_NS
        frame = build_data_frame("SPITS", number, start_ns, _FRAME_NS, subframes, keys.station_key)
        store.add(StoredFrame(frame, start_ns, start_ns + _FRAME_NS, 0))
    store.sync()
    return store.held.size


def _written_bytes(pid: int) -> int:
    """What reached the block layer, in whole pages."""
    lines = Path(f"/proc/{pid}/io").read_text().splitlines()
    return next(int(line.split()[1]) for line in lines if line.startswith("write_bytes"))


async def _run(testbed: Testbed, seconds: int) -> None:
    noise = spits_noise()
    async with testbed.set_up(with_health=True):
        frames = _fill(testbed)
        # With its link down, the station must keep everything: its hardest state.
        started_s = time.monotonic()
        testbed.concentrator.start()
        await testbed.concentrator.until("start", bool)
        start_up_s = time.monotonic() - started_s
        assert testbed.concentrator.process is not None
        pid = testbed.concentrator.process.pid
        done_ns = time.time_ns() // SECOND_NS * SECOND_NS
        for second in range(-20, seconds):
            if second == 0:
                before = cpu_s(pid), _written_bytes(pid)
            await asyncio.sleep(1 - time.time() % 1)
            start_ns, done_ns = done_ns, time.time_ns() // SECOND_NS * SECOND_NS
            testbed.digitize(noise.blocks(start_ns, done_ns))
        used_s, written_bytes = cpu_s(pid) - before[0], _written_bytes(pid) - before[1]
        peak_mb = memory_mb(pid, "VmHWM")
    started_s = time.monotonic()
    baseline_mb = float(subprocess.check_output([sys.executable, "-c", _BASELINE]))
    baseline_s = time.monotonic() - started_s
    print(f"buffer: {frames:,} frames, {frames / 8640:.1f} days, left as by a kill")
    print(
        f"start-up: {start_up_s:.2f} s, {start_up_s / baseline_s:.1f} times importing its libraries"
    )
    print(
        f"peak memory: {peak_mb:.1f} MB, {peak_mb / baseline_mb:.2f} times importing its libraries"
    )
    print(f"CPU: {used_s / seconds:.2%} of one core")
    print(f"written: {written_bytes / seconds * 86_400 / 1e6:,.0f} MB a day")


def main(seconds: int = 300) -> None:
    with tempfile.TemporaryDirectory() as folder:
        asyncio.run(
            _run(Testbed(Path(folder), arrays.built_in(DigitizerKind.GURALP_SERIAL)), seconds)
        )


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
