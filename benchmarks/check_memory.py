"""Peak memory of `check all` on days of SPITS: an SDS root, a folder, one file and a buffer.

python -m benchmarks.check_memory [DAYS ...]

The data are one healthy hour, repeated. Between the parts that are judged in full, one channel is
dead for an hour and another has a gap. Ten days need 2.5 GB in the temporary folder.
"""

import io
import json
import os
import subprocess
import sys
import tempfile
import time
from contextlib import suppress
from dataclasses import replace
from itertools import product
from pathlib import Path

import numpy as np
import obspy

from benchmarks.measuring import memory_mb
from concentrator.settings import ConcentratorSettings
from framestore.segment import StoredFrame
from framestore.writer import FrameStore
from sim.field_faults import START_NS, field_station
from station.cd11.data import build_data_frame
from station.cd11.fields import encode_time
from station.cd11.subframe import Subframe
from station.metadata.writing import write_sensors
from station.runtime.disk import Disk
from station.runtime.settings import load_settings
from station.samples import SampleBlock, join
from station.times import DAY_NS, HOUR_NS, SECOND_NS, iso, to_datetime

LAYOUTS = "SDS root", "folder", "one file", "buffer"
FIRST_NS = START_NS // DAY_NS * DAY_NS
DEAD, GAPPED, FAULTY_HOUR = "NO.SPB2..HHZ", "NO.SPA1..HHZ", 7
FRAME_NS = 10 * SECOND_NS


def hours_of(folder: Path) -> list[SampleBlock]:
    """Write the StationXML, and return an hour of each channel that can follow itself."""
    station = field_station(1, [], minutes=61)
    write_sensors(station.sensors, folder / "spits.xml")
    hours = []
    for block in station.blocks:
        count = 3600 * int(block.rate_hz)
        hour, tail = block.samples[:count].copy(), block.samples[count:]
        # The last minute fades into the first, so that the hours join without a step.
        share = np.linspace(0, 1, len(tail))
        hour[: len(tail)] = np.rint(share * hour[: len(tail)] + (1 - share) * tail)
        hours.append(replace(block, samples=hour))
    return hours


def recorded(hour: SampleBlock, number: int) -> SampleBlock:
    """Return a channel's samples in the hour of this number, with any fault."""
    block = replace(hour, start_ns=FIRST_NS + number * HOUR_NS)
    if number == FAULTY_HOUR and str(hour.channel) == DEAD:
        noise = np.random.default_rng(1).integers(-5, 6, len(hour), np.int32)
        return replace(block, samples=noise)
    has_gap = number == FAULTY_HOUR and str(hour.channel) == GAPPED
    return block.between(block.start_ns + FRAME_NS * has_gap, block.end_ns)


def write_files(folder: Path, days: int, layout: str) -> Path:
    data = folder / "data"
    for hour, day in product(hours_of(folder), range(days)):
        channel, date = hour.channel, to_datetime(FIRST_NS + day * DAY_NS)
        sds = f"{date:%Y}/{channel.network}/{channel.site}/{channel.channel}.D"
        names = f"{sds}/{channel}.D.{date:%Y.%j}", f"{channel}.{day}.mseed", "all.mseed"
        path = data / names[LAYOUTS.index(layout)]
        path.parent.mkdir(parents=True, exist_ok=True)
        for run in join(recorded(hour, 24 * day + number) for number in range(24)):
            start = obspy.UTCDateTime(ns=run.start_ns)
            trace = obspy.Trace(run.samples, {"sampling_rate": run.rate_hz, "starttime": start})
            trace.id = str(channel)
            trace.write(records := io.BytesIO(), format="MSEED")
            with path.open("ab") as file:
                file.write(records.getvalue())
    return data / "all.mseed" if layout == "one file" else data


def subframes_of(hours: list[SampleBlock], number: int) -> list[list[Subframe]]:
    frames: list[list[Subframe]] = [[] for _ in range(HOUR_NS // FRAME_NS)]
    for block in (part for hour in hours for part in recorded(hour, number).split(FRAME_NS)):
        frames[block.start_ns % HOUR_NS // FRAME_NS].append(Subframe.build(block, None))
    return frames


def write_buffer(folder: Path, days: int) -> Path:
    hours = hours_of(folder)
    streams = ", ".join(f'S{n:03}Z2 = "{each.channel}"' for n, each in enumerate(hours))
    (path := folder / "concentrator.toml").write_text(
        'station = "SPITS"\n[[digitizer]]\nname = "all"\ndriver = "guralp-serial"\n'
        f'port = "/dev/null"\nstreams = {{ {streams} }}\n'
    )
    store = FrameStore(Disk(), load_settings(path, ConcentratorSettings).store, 10**11)
    healthy = subframes_of(hours, 0)
    for number in range(24 * days):
        # Compressing every hour anew would take longer than the check.
        own = subframes_of(hours, number) if number == FAULTY_HOUR else healthy
        for index, same in enumerate(own):
            start_ns = FIRST_NS + number * HOUR_NS + index * FRAME_NS
            raws = (each.raw.replace(each.time_field, encode_time(start_ns), 1) for each in same)
            subframes = list(map(Subframe.parse, raws))
            sequence = (start_ns - FIRST_NS) // FRAME_NS + 1
            frame = build_data_frame("SPITS", sequence, start_ns, FRAME_NS, subframes, None)
            store.add(StoredFrame(frame, start_ns, start_ns + FRAME_NS, start_ns))
    store.sync()
    return path


def measure(days: int, layout: str) -> str:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        data = (
            write_buffer(folder, days) if layout == "buffer" else write_files(folder, days, layout)
        )
        command = [Path(sys.executable).with_name("arraystation"), "check", "all", data, "--json"]
        command += ["--inventory", folder / "spits.xml", "-o", folder / "report.html"]
        command += ["--start", iso(FIRST_NS)]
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
    found = ", ".join(f"{each['fault']} {' '.join(each['channels'])}" for each in faults)
    return (
        f"{days} days, {layout}: peak {peak_mb:.0f} MB, {time.monotonic() - began_s:.0f} s, "
        f"faults: {found}"
    )


def main(*lengths_days: int) -> None:
    for days in lengths_days or (1, 10):
        for layout in LAYOUTS:
            print(measure(days, layout), flush=True)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
