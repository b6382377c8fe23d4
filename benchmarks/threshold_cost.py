"""What an NDC spends on watching ten sites from ten arrays, and on a map of the globe.

python -m benchmarks.threshold_cost
"""

import tempfile
import time
from dataclasses import replace
from pathlib import Path

import numpy as np

from ndc.sources import Sources
from ndc.threshold.limits import NdcLimits
from ndc.threshold.site_checks import site_state
from ndc.workers.protocol import NETWORK
from seismology.plots.threshold import map_png
from seismology.threshold.maps import MapGrid
from sim.network.recorded import DirectNdc
from station.cd11.data import build_data_frame
from station.cd11.subframe import Subframe
from station.metadata.arces import arces_sensors
from station.metadata.spits import spits_sensors
from station.metadata.writing import write_sensors
from station.samples import SampleBlock
from station.times import MINUTE_NS, SECOND_NS, parse_time_ns

_START_NS, _FRAME_NS = parse_time_ns("2026-03-01T00:00:00Z"), 10 * SECOND_NS
_MINUTES, _WARM_UP_MINUTES = 60, 30
# Roughly where the treaty's arrays and the known test sites are.
_ARRAYS = [
    (78, 16), (69, 25), (49, 14), (62, -114), (65, -147),
    (47, 82), (-20, 134), (13, 2), (37, 128), (19, 99),
]  # fmt: skip
_SITES = [
    (73.4, 54.8), (49.9, 78.8), (41.6, 88.7), (41.3, 129.1), (27.1, 71.7),
    (28.8, 64.9), (37.1, -116), (24.1, 5), (51.4, 179.2), (-30, 131.6),
]  # fmt: skip


def network():
    """Five copies each of SPITS and ARCES, with all their channels."""
    found = {}
    for number, (latitude, longitude) in enumerate(_ARRAYS):
        sensors = (spits_sensors, arces_sensors)[number % 2]()
        centre = sensors[0]
        stretch = np.cos(np.radians(centre.latitude_deg)) / np.cos(np.radians(latitude))
        found[f"A{number}"] = [
            replace(
                each,
                channel=replace(each.channel, site=f"A{number}{each.channel.site[2:]}"),
                latitude_deg=latitude + each.latitude_deg - centre.latitude_deg,
                longitude_deg=longitude + stretch * (each.longitude_deg - centre.longitude_deg),
            )
            for each in sensors
        ]
    return found


def write_config(folder, arrays, more=""):
    (folder / "trust").mkdir(exist_ok=True)
    for name, sensors in arrays.items():
        write_sensors(sensors, folder / f"{name}.xml")
        more += f'[[station]]\nname = "{name}"\nnetwork = "NO"\ninventory = "{name}.xml"\n'
        more += 'accept = ["unsigned"]\n'
    for number, (latitude, longitude) in enumerate(_SITES):
        more += f'[[threshold.site]]\nname = "Site {number}"\nalarm_above = 4\n'
        more += f"latitude = {latitude}\nlongitude = {longitude}\n"
    (folder / "ndc.toml").write_text(more)
    return folder / "ndc.toml"


def frame(name, sensors, start_ns, random):
    noise = (random.normal(0, 300, int(10 * s.rate_hz)).astype(np.int32) for s in sensors)
    blocks = (SampleBlock(s.channel, start_ns, s.rate_hz, next(noise)) for s in sensors)
    subframes = [Subframe.build(each, None) for each in blocks]
    return build_data_frame(name, start_ns // _FRAME_NS, start_ns, _FRAME_NS, subframes, None)


def main() -> None:
    arrays, random = network(), np.random.default_rng(1)
    with tempfile.TemporaryDirectory() as name, DirectNdc(write_config(Path(name), arrays)) as ndc:
        watching, ndc.workers = ndc.workers["threshold"][NETWORK], {"a": ndc.workers["archive"]}
        limits, task_s, checks_s = NdcLimits(Sources(ndc.settings)), 0.0, 0.0
        for number, time_ns in enumerate(
            range(_START_NS, _START_NS + _MINUTES * MINUTE_NS, _FRAME_NS)
        ):
            if time_ns == _START_NS + _WARM_UP_MINUTES * MINUTE_NS:
                task_s = checks_s = 0.0
            for station, sensors in arrays.items():
                ndc.core.intakes[station].take(
                    frame(station, sensors, time_ns, random), ndc.provider
                )
            ndc.now_ns = time_ns + _FRAME_NS
            ndc.wait(1)
            first_s = time.process_time()
            for _ in range(50):  # The worker looks for work five times a second.
                while watching.step(ndc.now_ns):
                    pass
            task_s += (middle_s := time.process_time()) - first_s
            for site in ndc.settings.threshold.sites if number % 3 == 0 else ():
                state = site_state(limits, site, ndc.now_ns, 0)
            checks_s += time.process_time() - middle_s
        assert not watching.problems.counts and state.magnitude
        span_s = 60 * (_MINUTES - _WARM_UP_MINUTES)
        print(
            f"{len(_SITES)} sites from {len(arrays)} arrays of {sum(map(len, arrays.values()))} "
            f"channels: {task_s / span_s:.2%} of a core, and {checks_s / span_s:.2%} to check"
        )
        watching.close()
        size_mb = ndc.settings.threshold.file.stat().st_size / 1e6
        print(f"The traces grow by {size_mb * 1440 / _MINUTES:.0f} MB a day")
        for minute in (10, 20, 30, 40):
            first_s, time_s = time.perf_counter(), _START_NS // SECOND_NS + 60 * minute
            found = limits.map(MapGrid.over(None, 2), time_s)
            known = np.isfinite(found.limit(limits.choices()).magnitudes).mean()
            middle_s = time.perf_counter()
            map_png(found, limits.choices())
            print(
                f"The globe at 2°, read and mapped: {middle_s - first_s:.2f} s, with a limit in "
                f"{known:.0%} of the cells; drawing it takes {time.perf_counter() - middle_s:.2f} s"
            )


if __name__ == "__main__":
    main()
