"""How much 50 SeedLink clients, 10 pages and a day-long download delay reception and detection.

python -m benchmarks.busy_services [FRAMES]

One SPITS-sized station sends a 10 s frame each second, first to an idle NDC and then to a busy one.
"""

import asyncio
import multiprocessing
import statistics
import sys
import tempfile
import time
from collections import Counter
from dataclasses import replace
from pathlib import Path

import aiohttp
import numpy as np

from benchmarks.serving import FRAME_NS, ServedNdc
from ndc.archive.sds import day_file_path
from station.formats.miniseed import RecordQuality, pack
from station.runtime.conversation import Socket
from station.times import DAY_NS, iso

_WARM_UP_FRAMES = 15
_PAGES = ["/"] * 4 + ["/stations/00"] * 3 + ["/stations/00?site=SPA0", "/detections", "/events"]


def _write_day(ndc: ServedNdc, day: int) -> None:
    for block in ndc.ground.blocks(ndc.next_ns - 6 * FRAME_NS, ndc.next_ns):
        channel, samples = replace(block.channel, network="00"), np.tile(block.samples, 1440)
        whole = replace(block, channel=channel, start_ns=day * DAY_NS, samples=samples)
        (path := day_file_path(ndc.folder / "archive", channel, day)).parent.mkdir(parents=True)
        path.write_bytes(pack(whole, RecordQuality(True, 100)))


async def _load(web: Socket, seedlink: Socket, day: int, is_ready, must_stop, results) -> None:
    counts: Counter[str] = Counter()

    async def listen(number: int) -> None:
        reader, writer = await asyncio.open_connection(seedlink.host, seedlink.port)
        writer.write(b"SLPROTO 4.0\rSTATION *\rDATA ALL\rEND\r" if number % 2 else b"DATA 1\r")
        if number < 5:
            await asyncio.Event().wait()  # These never read.
        while data := await reader.read(65_536):
            counts["SeedLink MB"] += len(data) / 1e6
        raise ConnectionError("a SeedLink client was dropped")

    async def fetch(session: aiohttp.ClientSession, path: str, what: str, pause_s: float) -> None:
        while True:
            async with session.get(f"http://{web}{path}", raise_for_status=True) as response:
                async for data in response.content.iter_any():
                    counts[f"{what} MB"] += len(data) / 1e6
            counts[f"{what}s"] += 1
            await asyncio.sleep(pause_s)

    query = f"/fdsnws/dataselect/1/query?start={iso(day * DAY_NS)}&end={iso((day + 1) * DAY_NS)}"
    async with aiohttp.ClientSession() as session:
        work = [*map(listen, range(50)), *(fetch(session, path, "page", 2) for path in _PAGES)]
        work += [fetch(session, query, "download", 0), asyncio.to_thread(must_stop.wait)]
        tasks = list(map(asyncio.create_task, work))
        is_ready.set()
        done, _ = await asyncio.wait(tasks, return_when=asyncio.FIRST_COMPLETED)
        results.put(dict(counts) if done == {tasks[-1]} else repr(done))
        for task in tasks:
            task.cancel()


def _run_load(*arguments) -> None:
    asyncio.run(_load(*arguments))


async def delays_s(ndc: ServedNdc, count: int) -> dict[str, list[float]]:
    found_s: dict[str, list[float]] = {"reception": [], "detection": []}
    for _ in range(count):
        ndc.send_frames()
        sent_s, end = time.monotonic(), iso(ndc.next_ns)
        for what in found_s:

            def is_done(status, what=what, end=end):
                station = status.stations[0]
                part = station if what == "reception" else station.detector
                return part is not None and part.latest_time == end

            await ndc.service.until(what, is_done)
            found_s[what].append(time.monotonic() - sent_s)
        await asyncio.sleep(sent_s + 1 - time.monotonic())
    return found_s


async def _measure(folder: Path, frame_count: int) -> None:
    ndc = ServedNdc(folder, 1, _WARM_UP_FRAMES + 2 * frame_count)
    _write_day(ndc, day := ndc.next_ns // DAY_NS - 1)
    context = multiprocessing.get_context("spawn")
    is_ready, must_stop, results = context.Event(), context.Event(), context.Queue()
    arguments = ndc.web, ndc.seedlink, day, is_ready, must_stop, results
    async with ndc.running():
        await delays_s(ndc, _WARM_UP_FRAMES)
        idle = await delays_s(ndc, frame_count)
        context.Process(target=_run_load, args=arguments, daemon=True).start()
        await asyncio.to_thread(is_ready.wait, 60)
        busy = await delays_s(ndc, frame_count)
        must_stop.set()
        served = await asyncio.to_thread(results.get, timeout=60)
    if isinstance(served, str):
        sys.exit(f"the load failed: {served}")
    print("served:", ", ".join(f"{count:,.0f} {what}" for what, count in sorted(served.items())))
    for what in idle:
        for name, measure in [("median", statistics.median), ("worst", max)]:
            before_s, after_s = measure(idle[what]), measure(busy[what])
            print(
                f"{what}, {name}: {before_s:.3f} s idle, {after_s:.3f} s busy, "
                f"{after_s - before_s:+.3f} s"
            )


def main(frame_count: int = 20) -> None:
    with tempfile.TemporaryDirectory() as folder:
        asyncio.run(_measure(Path(folder), frame_count))


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
