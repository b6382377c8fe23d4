"""Peak memory of `arraystation check all` on days of SPITS: an SDS root, a folder and one file.

python -m benchmarks.check_memory [DAYS ...]

The data are one healthy hour, repeated. Ten days need 2.5 GB in the temporary folder.
"""

import io
import json
import os
import subprocess
import sys
import tempfile
import time
from contextlib import suppress
from pathlib import Path

import numpy as np
import obspy

from benchmarks.measuring import memory_mb
from sim.field_faults import START_NS, field_station
from station.metadata.writing import write_sensors
from station.times import DAY_NS, to_datetime

LAYOUTS = "SDS root", "folder", "one file"


def write_days(folder: Path, days: int, layout: str) -> Path:
    """Write the waveforms and their StationXML, a day of one channel at a time."""
    station = field_station(1, [], minutes=61)
    write_sensors(station.sensors, folder / "spits.xml")
    data = folder / "data"
    for block in station.blocks:
        count, channel = 3600 * int(block.rate_hz), block.channel
        hour, tail = block.samples[:count].copy(), block.samples[count:]
        # The last minute fades into the first, so that the hours join without a step.
        share = np.linspace(0, 1, len(tail))
        hour[: len(tail)] = np.rint(share * hour[: len(tail)] + (1 - share) * tail)
        trace = obspy.Trace(np.tile(hour, 24), {"sampling_rate": float(block.rate_hz)})
        trace.id = str(channel)
        for day in range(days):
            day_ns = (START_NS // DAY_NS + day) * DAY_NS
            date = to_datetime(day_ns)
            trace.stats.starttime = obspy.UTCDateTime(ns=day_ns)
            sds = f"{date:%Y}/{channel.network}/{channel.site}/{channel.channel}.D"
            names = f"{sds}/{channel}.D.{date:%Y.%j}", f"{channel}.{day}.mseed", "all.mseed"
            path = data / names[LAYOUTS.index(layout)]
            path.parent.mkdir(parents=True, exist_ok=True)
            trace.write(records := io.BytesIO(), format="MSEED")
            with path.open("ab") as file:
                file.write(records.getvalue())
    return data / "all.mseed" if layout == "one file" else data


def measure(days: int, layout: str) -> str:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        data = write_days(folder, days, layout)
        command = [Path(sys.executable).with_name("arraystation"), "check", "all", data, "--json"]
        command += ["--inventory", folder / "spits.xml", "-o", folder / "report.html"]
        environment = os.environ | {"ARRAYSTATION_LOGBOOK": str(folder / "logbook")}
        began_s, peak_mb = time.monotonic(), 0.0
        with (folder / "result.json").open("w") as output:
            child = subprocess.Popen(
                command, stdout=output, stderr=subprocess.DEVNULL, env=environment
            )
            # The peak that wait4 gives would include this process's, from before the exec.
            while child.poll() is None:
                with suppress(StopIteration, OSError):
                    peak_mb = memory_mb(child.pid, "VmHWM")
                time.sleep(0.05)
        faults = json.loads((folder / "result.json").read_text())["faults"]
    return (
        f"{days} days, {layout}: peak {peak_mb:.0f} MB, {time.monotonic() - began_s:.0f} s, "
        f"{len(faults)} faults"
    )


def main(*lengths_days: int) -> None:
    for days in lengths_days or (1, 10):
        for layout in LAYOUTS:
            print(measure(days, layout), flush=True)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
