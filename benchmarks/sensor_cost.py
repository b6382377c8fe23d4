"""What following the sensors costs an NDC, and that `check changes` needs no more for more days.

python -m benchmarks.sensor_cost
"""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from ndc.archive.samples import ArchivedSamples
from ndc.sensors.task import SensorTask
from ndc.settings import NdcSettings
from sim.long_archive import LongArchive
from station.metadata.spits import spits_sensors
from station.metadata.writing import write_sensors
from station.runtime.problems import Problems
from station.runtime.settings import load_settings
from station.times import DAY_NS, HOUR_NS, iso, parse_time_ns

_START_NS = parse_time_ns("2026-03-01T00:00:00Z")
_DAYS = 3
_CONFIG = '[[station]]\nname = "SPITS"\nnetwork = "NO"\ninventory = "stations.xml"\n'


def peak_mb(*words: object) -> float:
    command = sys.executable, "-m", "arraystation", *map(str, words)
    process = subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
    _, status, usage = os.wait4(process.pid, 0)
    assert status == 0, status
    return usage.ru_maxrss * 1024 / 1e6


def main() -> None:
    with tempfile.TemporaryDirectory() as name:
        folder, sensors, now_ns = Path(name), spits_sensors(), _START_NS
        write_sensors(sensors, folder / "stations.xml")
        (config := folder / "ndc.toml").write_text(_CONFIG)
        settings, source = (
            load_settings(config, NdcSettings),
            LongArchive(sensors, now_ns, _DAYS, 1),
        )
        task, task_s = SensorTask(settings, lambda: now_ns, Problems("sensors")), 0.0
        while now_ns < _START_NS + _DAYS * DAY_NS:
            source.write(settings.archive, [(now_ns, now_ns := now_ns + 2 * HOUR_NS)])
            task_s -= time.process_time()
            while task.advance(now_ns, False):
                pass
            task_s += time.process_time()
        task.close()
        archive, reading_s = ArchivedSamples(settings.archive), -time.process_time()
        for sensor in sensors:
            sum(map(len, archive.blocks(sensor.channel, _START_NS, now_ns)))
        reading_s += time.process_time()
        print(task.progress()["sensor_checks"]["SPITS"].text, "channels of SPITS at 80 Hz")
        print(f"the task: {task_s / reading_s:.1f} times the processor time of decoding the days")
        print(f"  which is {100 * task_s / _DAYS / 86_400:.4f} % of one processor")
        print(f"  and {settings.sensor_history.stat().st_size / _DAYS / 1e3:.0f} kB a day")
        for days in (1, _DAYS):
            peak = peak_mb("check", "changes", config, "--end", iso(_START_NS + days * DAY_NS))
            print(f"check changes on {days} of the days: {peak:.0f} MB")


if __name__ == "__main__":
    main()
