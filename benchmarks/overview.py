"""How long the overview takes, with 100 live stations and a month of history for each.

python -m benchmarks.overview [STATIONS]

Each station has 21 channels, three gaps a day in each, and 50 detections a day. Requests begin
once every station has been heard, and go on while all send a frame every 10 s, at the same instant.
The NDC draws the overview each second, asked or not, so the age of each answer is measured too.
"""

import asyncio
import re
import statistics
import sys
import tempfile
import time
from dataclasses import replace
from pathlib import Path
from random import Random

from benchmarks.serving import ServedNdc
from ndc.archive.history.day import Day, SpanKey
from ndc.catalogue.detections import Catalogue
from seismology.detection.model import Detection
from station.metadata.spits import spits_sensors
from station.runtime.disk import Disk
from station.times import DAY_NS, MINUTE_NS, SECOND_NS, parse_time_ns

_DAYS, _GAPS_A_DAY, _DETECTIONS_A_DAY = 31, 3, 50
_FRAMES, _REQUESTS_TO_A_FRAME = 3, 20


class _UnsyncedDisk(Disk):
    def replace(self, path: Path, data: bytes) -> None:
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(data)


def _write_history(ndc: ServedNdc, name: str, random: Random) -> None:
    channels = [str(replace(sensor.channel, network=name)) for sensor in spits_sensors()]
    for number in range(ndc.next_ns // DAY_NS - _DAYS, ndc.next_ns // DAY_NS + 1):
        day, start_ns = Day(), number * DAY_NS
        for channel in channels:
            spans = day.spans[SpanKey("D", channel, "80")]
            spans.add(start_ns, min(start_ns + DAY_NS, ndc.next_ns))
            for gap_ns in (start_ns + random.randrange(DAY_NS) for _ in range(_GAPS_A_DAY)):
                spans.remove(gap_ns, gap_ns + MINUTE_NS)
        day.save(_UnsyncedDisk(), ndc.folder / "frames/stations" / name / "history", number)
    times_ns = range(ndc.next_ns - _DAYS * DAY_NS, ndc.next_ns, DAY_NS // _DETECTIONS_A_DAY)
    with Catalogue(ndc.folder / "catalogue.sqlite") as catalogue:
        catalogue.add(name, (Detection(each, 6, "beam", 90, 0.12, 0.7, "P") for each in times_ns))


def _time_and_age_s(ndc: ServedNdc, path: str) -> tuple[float, float]:
    began_s = time.monotonic()
    page = ndc.get(path)
    return time.monotonic() - began_s, _age_s(page)


def _age_s(page: bytes) -> float:
    """At most: the page's clock has whole seconds."""
    shown = re.search(rb'id="clock">(.{19})', page)[1].decode()
    return (time.time_ns() - parse_time_ns(shown)) / SECOND_NS


def _are_all_measured(ndc: ServedNdc) -> bool:
    return ndc.get("/metrics").count(b"_availability_ratio{") == len(ndc.names)


async def _measure(folder: Path, count: int) -> None:
    ndc, random, answers = ServedNdc(folder, count, 1), Random(1), []
    for name in ndc.names:
        _write_history(ndc, name, random)
    async with ndc.running():
        ndc.send_frames()
        await ndc.service.until(
            "detect", lambda status: all(s.detector.latest_time for s in status.stations)
        )
        await ndc.service.until("measure", lambda _: _are_all_measured(ndc))
        for _ in range(_FRAMES):
            ndc.send_frames()
            for _ in range(_REQUESTS_TO_A_FRAME):
                answers.append(await asyncio.to_thread(_time_and_age_s, ndc, "/"))
                await asyncio.sleep(10 / _REQUESTS_TO_A_FRAME - answers[-1][0])
        if ndc.get("/").count(b" %</td>") != count:
            sys.exit("the overview lacks some stations' availability")
        month_s, _ = await asyncio.to_thread(_time_and_age_s, ndc, "/stations/00?span=30d")
    times_s, ages_s = zip(*answers, strict=True)
    print(
        f"overview of {count} stations, {len(times_s)} requests: first {times_s[0] * 1000:.0f} ms, "
        f"median {statistics.median(times_s) * 1000:.0f} ms, worst {max(times_s) * 1000:.0f} ms; "
        f"at most {max(ages_s):.1f} s old"
    )
    print(f"a station's page with 30 days, for the first time: {month_s * 1000:.0f} ms")


def main(count: int = 100) -> None:
    with tempfile.TemporaryDirectory() as folder:
        asyncio.run(_measure(Path(folder), count))


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
