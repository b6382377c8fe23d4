"""A real NDC that watches a site, and its pages in Chromium."""

import csv
import re
import time
from contextlib import contextmanager

import pytest
from playwright.sync_api import expect

from ndc.status import ask_ndc
from sim.bench import free_address
from station.runtime import control
from station.times import SECOND_NS, iso
from tests.support.layout import FAULTS_OF_LAYOUT
from tests.support.processes import ARRAYSTATION, started
from tests.support.thresholds import SITE, SmallArray, WatchingNdc, write_watching_ndc
from tests.support.waiting import is_listening, until


@contextmanager
def watching_ndc(folder):
    """The site had an event of mb 5.5. The data goes on past now, however long the test takes."""
    origin_s, web = int(time.time()) // 60 * 60 - 1200, free_address()
    arrays = [SmallArray(n, events=[(0, 5.5)], origin_s=origin_s) for n in ("AA", "BB", "CC")]
    more = f'{SITE}alarm_above = 3\nalarm_after_min = 5\n[services]\nweb = "{web}"\n'
    config = write_watching_ndc(folder, arrays, more, f'listen = "{free_address()}"\n')
    with WatchingNdc(config) as receiving:
        receiving.workers = {}
        for each in arrays:
            receiving.feed(each.name, each.blocks(200, 1400))
    with started(*ARRAYSTATION, "ndc", config):
        until(lambda: control.ask(folder / "frames", "flush") is not None)
        until(lambda: not ask_ndc(folder / "frames").flushing and is_listening(web))
        yield f"http://{web}", origin_s


def test_the_traces_the_map_and_the_alarm(tmp_path, cli, open_page):
    with watching_ndc(tmp_path) as (base, origin_s):
        for width in (1280, 390):
            tour(open_page(width), base, origin_s)
        page = open_page(1280)
        page.goto(base)
        expect(page.locator("li:has-text('Test site') .level2")).to_contain_text(
            "above 3 for 100 %"
        )
        assert (
            "Test site threshold, WARNING" in cli("status", tmp_path / "ndc.toml", status=1).stdout
        )


def tour(page, base, origin_s):
    complaints = []
    page.on("pageerror", lambda error: complaints.append(error))

    def follow(selector):
        with page.expect_navigation():
            page.click(selector)
        expect(page.locator(".plot:not([data-state=drawn])")).to_have_count(0)
        assert page.evaluate(FAULTS_OF_LAYOUT) == [], page.url

    page.goto(base)
    follow("nav >> text=Threshold")
    expect(page.locator(".plot .caption")).to_contain_text(re.compile(r"5\.[78] at most"))
    expect(page.locator(".marks text")).to_have_text("mb 5.5 here")
    follow("h2 >> text=Test site")
    expect(page.locator(".plot li")).to_contain_text("It may have been at the site")
    follow("h3:has-text('BB') >> text=The limit without it")
    expect(page.locator(".plot .caption")).to_contain_text("without BB")
    with page.expect_download() as arriving:
        page.click("text=Download as CSV")
    with arriving.value.path().open() as file:
        rows = {row["time"]: row for row in csv.DictReader(file)}
    row = rows[f"{iso(origin_s * SECOND_NS)[:19]}Z"]
    assert row["stations"] == "2" and float(row["magnitude"]) == pytest.approx(5.77, abs=0.05)
    follow("text=map of that time")
    assert page.locator("#plot").evaluate("image => image.naturalHeight") > 900
    follow("text=Newest")
    page.fill("[name=without]", "<b>XX")
    page.click("button:text('Show')")
    expect(page.locator(".progress")).to_contain_text("no station '<b>XX' has readings then")
    assert complaints == []
