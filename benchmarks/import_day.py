"""Importing a day of SPITS, from a station's store and as miniSEED, with the NDC stopped.

The time is from the command's start to its end, and so includes the search for events. The memory
is the greatest sum over its processes. The baseline is verifying the day's signatures on one core.

python -m benchmarks.import_day [HOURS]
"""

import json
import subprocess
import sys
import tempfile
import time
from contextlib import suppress
from itertools import islice
from pathlib import Path

from benchmarks.measuring import memory_mb, with_children
from framestore import FrameReader
from sim.ground import GroundMotion, SimulatedEvent
from sim.network.recorded import RecordedStation, write_store
from station.cd11.trust import Trust
from station.metadata.spits import spits_sensors
from station.runtime.disk import Disk
from station.times import DAY_NS, HOUR_NS, MINUTE_NS, SECOND_NS

_START_NS = 20_000 * DAY_NS
_FRAMES_FOR_BASELINE = 360


def _run(*arguments: object) -> tuple[float, float, dict[str, int]]:
    command = [sys.executable, "-m", "arraystation", "import", *map(str, arguments), "--json"]
    began_s, most_mb = time.monotonic(), 0.0
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL) as process:
        while process.poll() is None:
            with suppress(OSError, StopIteration):  # A process may end while it is looked at.
                most_mb = max(most_mb, sum(map(memory_mb, with_children(process.pid))))
            time.sleep(0.05)
        return time.monotonic() - began_s, most_mb, json.load(process.stdout)


def _verification_s(store: Path, trust: Trust, frame_count: int) -> float:
    frames = list(islice(FrameReader(Disk(), store), _FRAMES_FOR_BASELINE))
    began_s = time.process_time()
    for stored in frames:
        trust.judge("SPITS", stored.frame, stored.body)
    return (time.process_time() - began_s) * frame_count / len(frames)


def main(hours: int = 24) -> None:
    sensors, end_ns = spits_sensors(), _START_NS + hours * HOUR_NS
    times_ns = range(_START_NS + 5 * MINUTE_NS, end_ns, 15 * MINUTE_NS)
    events = [SimulatedEvent(t, 37 * n % 360, 80 + n, 12) for n, t in enumerate(times_ns)]
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        station = RecordedStation(folder, "SPITS", sensors, GroundMotion(sensors, 1, events).blocks)
        store = write_store(station.frames(_START_NS, end_ns), folder / "buffer")
        # The first search after an install compiles the detector.
        _run(station.write_ndc(folder / "first"), min((store / "segments").glob("*.frames")))
        frame_count = (end_ns - _START_NS) // (10 * SECOND_NS)
        baseline_s = _verification_s(store, Trust.load(station.trust), frame_count)
        print(f"{len(events)} earthquakes; verifying alone takes {baseline_s:.1f} s")
        signed = station.write_ndc(folder / "signed")
        for title, config, path in [
            ("a store", signed, store),
            ("the same again", signed, store),
            ("miniSEED", station.write_ndc(folder / "unsigned"), folder / "signed" / "archive"),
        ]:
            took_s, most_mb, result = _run(config, path)
            print(
                f"{title}: {took_s:.1f} s, {took_s / baseline_s:.1f} times the baseline, "
                f"{most_mb:.0f} MB; {result}"
            )


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
