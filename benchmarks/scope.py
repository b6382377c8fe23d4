"""How far `scope`'s traces are behind the digitizer, its bytes in a terminal, and its memory.

python -m benchmarks.scope [SECONDS [DAYS]]

A simulated digitizer with three channels at 80 Hz sends a block of each every second, for SECONDS
in each trial. A delay runs from the moment at which the digitizer has made a block to the frame in
which Chromium has drawn the block's last sample. The terminal is a pseudo-terminal, and its bytes
are counted after the first screenful. For the memory, a session with three such channels takes DAYS
in virtual time, while it records, and draws each view now and then.
"""

import os
import select
import shutil
import statistics
import sys
import tempfile
import time
from collections.abc import Iterator, Sequence
from contextlib import closing, contextmanager
from dataclasses import replace
from pathlib import Path
from random import Random
from threading import Event, Thread

from playwright.sync_api import Page, sync_playwright

from benchmarks.measuring import memory_mb, spits_noise
from fieldkit.scope.pictures import plot_picture, status_picture
from station import ChannelId, SampleBlock
from station.formats.toml_text import digitizer_toml
from station.times import SECOND_NS
from tests.support.benches import Bench
from tests.support.processes import ARRAYSTATION, started
from tests.support.scopes import ScriptedScope, served_scope
from tests.support.services import RunningStation
from tests.support.waiting import until
from tests.support.worlds import unit_of

_SETTLE_S = 8
_BYTES_PER_S_AT_9600_BAUD = 960
_NOTE_EACH_FRAME = """() => {
    window.frames_drawn = [];
    document.getElementById("plot").addEventListener("drawn", ({ detail: plot }) => {
        const ends = (plot.rows ?? []).map(({ name, lows }) => [name, plot.start_ms
            + ((lows.findLastIndex((low) => low !== null) + 1) * (plot.end_ms - plot.start_ms)) / plot.columns]);
        requestAnimationFrame(() => setTimeout(() => frames_drawn.push([Date.now(), Object.fromEntries(ends)])));
    });
}"""  # noqa: E501


def _noise(channels: Sequence[ChannelId], start_ns: int, seconds: int) -> list[SampleBlock]:
    blocks = spits_noise().blocks(start_ns, start_ns + seconds * SECOND_NS)
    return [replace(each, channel=c) for each, c in zip(blocks, channels, strict=False)]


@contextmanager
def _sampling(bench: Bench) -> Iterator[list[tuple[float, SampleBlock]]]:
    """Sample in real time, and give the list of the blocks, each with when it was made."""
    made: list[tuple[float, SampleBlock]] = []
    bench.unit.recorder, stop = lambda _, block: made.append((time.time(), block)), Event()

    def run() -> None:
        random, start_ns = Random(1), time.time_ns() // SECOND_NS * SECOND_NS
        # The jitter keeps the blocks from falling in step with any timer.
        while not stop.wait(start_ns / SECOND_NS + 1 + random.uniform(0, 0.5) - time.time()):
            bench.digitize(_noise(bench.unit.channels, start_ns, 1))
            start_ns += SECOND_NS

    (thread := Thread(target=run)).start()
    try:
        yield made
    finally:
        stop.set()
        thread.join()


def _print_delays(name: str, page: Page, place: Path, bench: Bench, seconds: int) -> None:
    with served_scope(place) as (process, next_address), _sampling(bench) as made:
        page.goto(next_address())
        page.evaluate(_NOTE_EACH_FRAME)
        began_s = time.time() + _SETTLE_S
        page.wait_for_timeout(1000 * (_SETTLE_S + seconds + 3))
        frames, peak_mb = page.evaluate("frames_drawn"), memory_mb(process.pid, "VmHWM")
    delays_s = []
    for made_s, block in made:
        if began_s <= made_s < began_s + seconds:
            code, last_ms = block.channel.channel, block.time_of(len(block) - 1) / 1e6
            drawn_ms = (ms for ms, ends in frames if ends.get(code, 0) >= last_ms)
            delays_s.append(next(drawn_ms, float("inf")) / 1000 - made_s)
    print(
        f"{name}: {len(delays_s)} blocks are drawn after a median of "
        f"{statistics.median(delays_s):.2f} s, and at worst {max(delays_s):.2f} s; {peak_mb:.0f} MB"
    )


def _print_bytes(place: Path, bench: Bench, term: str, size: tuple[int, int], seconds: int) -> None:
    near, far = os.openpty()
    environment = os.environ | {"TERM": term, "COLUMNS": str(size[0]), "LINES": str(size[1])}
    words, count = (*ARRAYSTATION, "scope", place, "--terminal"), 0
    with _sampling(bench), started(*words, stdin=far, stdout=far, stderr=far, env=environment):
        os.read(near, 1)
        began_s = time.monotonic() + _SETTLE_S
        while time.monotonic() < began_s + seconds:
            if select.select([near], [], [], 0.1)[0]:
                count += len(os.read(near, 65536)) * (time.monotonic() > began_s)
    os.close(near)
    os.close(far)
    share = count / seconds / _BYTES_PER_S_AT_9600_BAUD
    print(f"{term}, {size[0]}x{size[1]}: {count / seconds:.0f} bytes/s, {share:.0%} of 9600 baud")


def _print_memory(folder: Path, days: int) -> None:
    with closing(ScriptedScope(folder)) as scope:
        path, blocks = scope.session.start_recording(), _noise(scope.viewer.sensor.channels, 0, 5)
        for hour in range(1, 24 * days + 1):
            for start_s in range(3600 * (hour - 1), 3600 * hour, 5):
                start_ns = scope.start_ns + start_s * SECOND_NS
                scope.send(*(replace(each, start_ns=start_ns) for each in blocks), after_s=5)
            for scope.viewer.view in "traces", "spectrum", "spectrogram":
                status_picture(scope.viewer), plot_picture(scope.viewer, 900)
            # A real hour gives the disk its time.
            until(lambda hour=hour: scope.session.recording.sample_count == hour * 3600 * 80 * 3)
            if hour == 2 or hour % 24 == 0:
                saved_mb = path.stat().st_size / 1e6
                print(f"after {hour} h: {memory_mb(os.getpid()):.0f} MB, {saved_mb:.0f} MB saved")


def main(seconds: int = 60, days: int = 3) -> None:
    with tempfile.TemporaryDirectory() as name, sync_playwright() as playwright:
        os.environ["ARRAYSTATION_LOGBOOK"] = str((folder := Path(name)) / "logbook")
        chromium = shutil.which("chromium-browser") or shutil.which("chromium")
        browser = playwright.chromium.launch(executable_path=chromium)
        page = browser.new_page(viewport={"width": 1366, "height": 768})
        for kind in "guralp-serial", "nanometrics-serial", "guralp-scream":
            with Bench(unit_of(kind, "A0", "ZNE"), folder) as bench:
                (place := folder / "probed.toml").write_text(digitizer_toml(bench.table))
                _print_delays(kind, page, place, bench, seconds)
        with RunningStation(folder) as station:
            station.plug_in("A0", unit=unit_of("guralp-serial", "A0", "ZNE"))
            station.configure("A0")
            station.start("concentrator")
            _print_delays("a concentrator", page, station.config, station.benches["A0"], seconds)
        browser.close()
        with Bench(unit_of("guralp-serial", "A0", "ZNE"), folder) as bench:
            place.write_text(digitizer_toml(bench.table))
            for term, size in ("xterm", (80, 24)), ("xterm", (200, 60)), ("dumb", (80, 24)):
                _print_bytes(place, bench, term, size, seconds)
        _print_memory(folder, days)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
