"""What the benchmarks share. They read /proc, and so need Linux."""

import os
import time
from collections.abc import Callable
from pathlib import Path

from sim.noise import SeededNoise
from station.metadata.spits import spits_sensors


def reference_data() -> Path:
    return Path(os.environ.get("ARRAYSTATION_REFERENCE_DATA", "../shared/data"))


def spits_noise(seed: int = 1) -> SeededNoise:
    return SeededNoise({sensor.channel: sensor.rate_hz for sensor in spits_sensors()}, seed)


def best_times_s(
    ours: Callable[[], object], theirs: Callable[[], object], rounds: int = 3
) -> tuple[float, float]:
    """The least CPU time of each, taken in turn so that both meet the same load."""
    times_s = []
    for work in [ours, theirs] * rounds:
        start_s = time.process_time()
        work()
        times_s.append(time.process_time() - start_s)
    return min(times_s[::2]), min(times_s[1::2])


def memory_mb(pid: int, field: str = "VmRSS") -> float:
    """`VmHWM` is the peak."""
    lines = Path(f"/proc/{pid}/status").read_text().splitlines()
    return next(int(line.split()[1]) for line in lines if line.startswith(field)) * 1024 / 1e6


def cpu_s(pid: int) -> float:
    fields = Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()
    return (int(fields[11]) + int(fields[12])) / os.sysconf("SC_CLK_TCK")


def with_children(pid: int) -> list[int]:
    tasks = Path(f"/proc/{pid}/task").iterdir()
    return [pid, *(int(each) for task in tasks for each in (task / "children").read_text().split())]
