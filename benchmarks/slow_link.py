"""The real services over an emulated VSAT link, in real time, while they work off a backlog.

python -m benchmarks.slow_link [SECONDS]
"""

import asyncio
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

from benchmarks.measuring import spits_noise
from framestore import FrameReader
from sim.demo import arrays
from sim.demo.recording import slices
from sim.demo.testbed import Testbed
from sim.digitizers.kinds import DigitizerKind
from sim.links import VSAT
from station.runtime.disk import Disk
from station.times import SECOND_NS


async def _run(testbed: Testbed, seconds: int) -> None:
    noise = spits_noise()
    async with testbed.set_up(VSAT, with_health=True):
        await testbed.start()
        assert testbed.link is not None
        testbed.link.cut()
        done_ns = time.time_ns() // SECOND_NS * SECOND_NS
        for step, _ in slices(noise.blocks(done_ns - 4 * seconds * SECOND_NS, done_ns)):
            testbed.digitize(step)
            await testbed.catch_up()
        # For a minute after it is closed a frame counts as live, so the backlog has to age.
        for second in range(65 + 30 + seconds):
            if second == 65:
                testbed.link.restore()
            await asyncio.sleep(1 - time.time() % 1)
            start_ns, done_ns = done_ns, time.time_ns() // SECOND_NS * SECOND_NS
            testbed.digitize(noise.blocks(start_ns, done_ns))


def main(seconds: int = 400) -> None:
    with tempfile.TemporaryDirectory() as folder:
        testbed = Testbed(Path(folder), arrays.built_in(DigitizerKind.GURALP_SERIAL))
        asyncio.run(_run(testbed, seconds))
        closed_ns = {
            s.frame.sequence: s.stored_ns for s in FrameReader(Disk(), testbed.concentrator.store)
        }
        first, *arrived = FrameReader(Disk(), testbed.ndc.store / "stations" / "SPITS")
    span_s = (arrived[-1].stored_ns - first.stored_ns) / SECOND_NS
    share = sum(len(stored.frame.raw) for stored in arrived) / 125 / span_s / VSAT.kbit_s
    arrived_ns = {stored.frame.sequence: stored.stored_ns for stored in arrived}
    delays_s = [
        (arrived_ns.get(sequence, 2**63) - time_ns) / SECOND_NS
        for sequence, time_ns in closed_ns.items()
        if first.stored_ns < time_ns < arrived[-1].stored_ns - 15 * SECOND_NS
    ]
    print(f"frames used {share:.1%} of {VSAT.kbit_s:g} kbit/s for {span_s:.0f} s")
    print(f"{len(closed_ns) - len(arrived) - 1} frames were still waiting at the end")
    in_time = np.mean(np.less_equal(delays_s, 10))
    print(f"{in_time:.0%} of {len(delays_s)} live frames came within 10 s of being closed")
    print(f"median delay {np.median(delays_s):.1f} s, longest {max(delays_s):.1f} s")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
