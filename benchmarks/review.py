"""How quickly an analyst's browser is answered at a live NDC, and how much that holds the NDC up.

python -m benchmarks.review

Five SPITS-sized stations, 105 channels in all, send a 10 s frame each second. An event that all of
them recorded is reviewed in Chromium, with every channel in view. Each time runs from the key to
the finished drawing. Then 100,000 events are searched, of which 20,000 have been reviewed.
"""

import asyncio
import shutil
import sqlite3
import statistics
import tempfile
import time
from collections import defaultdict
from contextlib import closing
from dataclasses import replace
from pathlib import Path
from random import Random
from threading import Event as Signal

from playwright.sync_api import sync_playwright

from benchmarks.busy_services import delays_s
from benchmarks.serving import ServedNdc
from ndc.accounts import Accounts
from ndc.catalogue.events import REVIEWS_NOTE, EventStore
from ndc.catalogue.reviews import ReviewStatus, ReviewStore, Revision
from seismology.events import Event
from seismology.review.draft import Draft
from station.metadata.spits import spits_sensors
from station.metadata.writing import write_sensors
from station.times import MINUTE_NS

_STATIONS, _HISTORY_FRAMES, _TIMED_FRAMES, _ROUNDS = 5, 40, 25, 5
_EVENTS, _REVIEWED = 100_000, 20_000
_PASSWORD = "only for this benchmark"
_SEARCHES = [
    "/events?min_magnitude=5.9",
    "/events?sort=-magnitude",
    "/events?sort=region",
    "/events?region=svalbard",
    "/events?latitude_deg=70&longitude_deg=20&radius_km=500",
    "/events?station=00&sort=-stations&kind=unreviewed",
    "/fdsnws/event/1/query?format=text&latitude=70&longitude=20&maxradius=2",
    "/fdsnws/event/1/query?format=text&orderby=magnitude&limit=50",
]
# Seconds in the page itself, from some keys until the page has no more to wait for or to draw.
_TIMED = """async (keys) => {
    const began = performance.now();
    const is = (selector) => document.querySelector(selector);
    for (const key of keys)
        document.body.dispatchEvent(new KeyboardEvent("keydown", { key, bubbles: true }));
    do await new Promise(requestAnimationFrame);
    while (!is("body[data-waiting='0'] #section[data-ready=true]") || is("#fk[data-ready=false]"));
    return (performance.now() - (keys.length ? began : 0)) / 1000;
}"""


def _review(ndc: ServedNdc, event: Event, is_measured: Signal) -> dict[str, list[float]]:
    times_s: dict[str, list[float]] = defaultdict(list)
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"))
        page = browser.new_page(viewport={"width": 1600, "height": 6400})
        page.goto(f"http://{ndc.web}/review/queue")
        page.fill("[name=name]", "analyst")
        page.fill("[name=password]", _PASSWORD)
        page.keyboard.press("Enter")
        page.wait_for_selector("text=Start reviewing")
        while len(times_s["relocating"]) < _ROUNDS or not is_measured.is_set():
            page.goto(f"http://{ndc.web}/review/event/{event.id}")
            opening_s = page.evaluate(_TIMED, "")
            times_s["opening, beams"].append(opening_s)
            every = ["e", *["ArrowDown"] * 10] * (_STATIONS - 1) + ["e", "c"]
            times_s["opening, with every channel"].append(opening_s + page.evaluate(_TIMED, every))
            if page.evaluate("() => section.scrollHeight > section.clientHeight"):
                raise SystemExit("not every channel is in view")
            for key in "][":
                times_s["filtering every channel"].append(page.evaluate(_TIMED, key))
            page.evaluate(_TIMED, "n")
            times_s["f-k"].append(page.evaluate(_TIMED, "f"))
            times_s["moving a pick"].append(page.evaluate(_TIMED, ">"))
            times_s["relocating"].append(page.evaluate(_TIMED, "l"))
            if page.locator("#stale, #message.refused:visible").count() or not page.is_visible(
                "#fk dl"
            ):
                raise SystemExit(f"the review failed: {page.inner_text('#message')}")
            page.click("text=Discard")
        browser.close()
    return times_s


def _fill(folder: Path, model: Event) -> None:
    random, events = Random(1), []
    for number in range(_EVENTS):
        origin = replace(
            model.origin,
            time_ns=model.origin.time_ns - (number + 100) * 10 * MINUTE_NS,
            latitude_deg=random.uniform(-80, 85),
            longitude_deg=random.uniform(-180, 180),
        )
        sizes = tuple(
            replace(each, value=round(random.uniform(0, 6), 2)) for each in model.magnitudes
        )
        events.append(Event(f"b{number}", origin, model.arrivals[:4], sizes))
    with EventStore(folder / "events.sqlite") as store:
        store.save(events)
    drafts = map(Draft.of_automatic, random.sample(events, _REVIEWED))
    revisions = [
        Revision(ReviewStatus.REVIEWED, "analyst", 1, d.decided(True, "analyst", 1, 2), d)
        for d in drafts
    ]
    with ReviewStore(folder / "reviews.sqlite") as reviews:
        reviews.save(revisions)
    with EventStore(folder / "events.sqlite") as store:
        store.keep_note(REVIEWS_NOTE, [_REVIEWED, 1])  # As if the NDC had taken them up long ago.


def _whole_read_s(folder: Path) -> float:
    """What a search that had to look into each event's JSON would take at least."""
    began_s = time.monotonic()
    with closing(sqlite3.connect(folder / "events.sqlite")) as sql:
        sql.execute(
            "SELECT max(json_extract(event, '$.origin.latitude_deg')) FROM events"
        ).fetchall()
    return time.monotonic() - began_s


def _answer_s(ndc: ServedNdc, path: str) -> float:
    began_s = time.monotonic()
    if len(ndc.get(path)) < 500:
        raise SystemExit(f"{path} found nothing")
    return time.monotonic() - began_s


async def _measure(folder: Path) -> None:
    ndc = ServedNdc(folder, _STATIONS, _HISTORY_FRAMES + 2 * _TIMED_FRAMES)
    for name in ndc.names:  # With responses, so that each relocation measures magnitudes too.
        sensors = [replace(s, channel=replace(s.channel, network=name)) for s in spits_sensors()]
        write_sensors(sensors, folder / f"{name}.xml", flat_to_acceleration=True)
    with Accounts(folder / "accounts.sqlite") as accounts:
        accounts.add("analyst", _PASSWORD)
    async with ndc.running():
        for _ in range(_HISTORY_FRAMES):
            ndc.send_frames()
        await delays_s(ndc, 5)
        idle = await delays_s(ndc, _TIMED_FRAMES)
        with EventStore(folder / "events.sqlite", read_only=True) as store:
            event = max(store.events()[:3], key=lambda each: len(each.stations))
        reviewing = asyncio.create_task(asyncio.to_thread(_review, ndc, event, done := Signal()))
        busy = await delays_s(ndc, _TIMED_FRAMES)
        done.set()
        times_s = await reviewing
    print(f"an event with {len(event.arrivals)} picks at {len(event.stations)} stations")
    for what, each_s in times_s.items():
        first_s, median_s, worst_s = each_s[0], statistics.median(each_s), max(each_s)
        print(f"{what}: first {first_s:.2f} s, median {median_s:.2f} s, worst {worst_s:.2f} s")
    for what in idle:
        for name, measure in [("median", statistics.median), ("worst", max)]:
            before_s, after_s = measure(idle[what]), measure(busy[what])
            print(f"{what}, {name}: {before_s:.3f} s idle, {after_s:.3f} s under review")
    _fill(folder, event)
    whole_s = min(_whole_read_s(folder) for _ in range(3))
    print(f"reading one value from each of {_EVENTS:,} events' JSON: {whole_s:.2f} s")
    async with ndc.running():
        await asyncio.to_thread(ndc.get, "/events")
        for path in _SEARCHES:  # Each only once, since a page is kept for a while.
            took_s = await asyncio.to_thread(_answer_s, ndc, path)
            print(f"{path}: {took_s:.3f} s, {took_s / whole_s:.2f} of that")


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        asyncio.run(_measure(Path(folder)))


if __name__ == "__main__":
    main()
