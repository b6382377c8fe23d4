"""`scope` on a simulated digitizer's real line: in a browser, in a terminal and in a pipe."""

import asyncio
import os
import re
import signal
import subprocess
import time
from contextlib import suppress
from urllib.parse import urlsplit

import aiohttp
import numpy as np
import obspy
import pytest
from playwright.sync_api import expect

from fieldkit.visit.logbook import Logbook
from station.formats.toml_text import digitizer_toml
from station.times import SECOND_NS
from tests.support.benches import RATE_HZ, Bench
from tests.support.builders import T0_NS, block
from tests.support.layout import FAULTS_OF_LAYOUT
from tests.support.processes import ARRAYSTATION, paused, started
from tests.support.scopes import served_scope
from tests.support.waiting import until
from tests.support.worlds import unit_of

# Each button that a glove could miss, that is out of the window, or whose words spill out of it.
POOR_BUTTONS = """() => [...document.querySelectorAll("button, #tiles li")].filter((e) => {
    const box = e.getBoundingClientRect();
    const isSmall = e.matches("button") && Math.min(box.width, box.height) < 48;
    const isOut = box.right > innerWidth || (box.bottom > innerHeight && !e.closest("#sheet-body"));
    return e.checkVisibility() && (isSmall || isOut || e.scrollWidth > e.clientWidth);
}).map((e) => e.outerHTML)"""


@pytest.fixture
def bench(tmp_path, logbook):
    """A DM24 whose data begins now. Its `file` is as `probe` would print it."""
    now_s = (time.time_ns() - T0_NS) // SECOND_NS
    with Bench(unit_of("guralp-serial", "A0", "ZNE"), tmp_path, now_s) as connected:
        connected.file = tmp_path / "probed.toml"
        connected.file.write_text(digitizer_toml(connected.table))
        yield connected


def sampling_until(bench, is_reached):
    def sample_and_look():
        if not bench.is_sending:
            bench.sample(2)
        return is_reached()

    return until(sample_and_look, every_s=0.2)


def press(page, *names):
    for name in names:
        within = page.locator("#sheet") if page.locator("#sheet").is_visible() else page
        within.locator("button:visible", has_text=re.compile(f"^{name}")).first.click()


def assert_fits_every_screen(page):
    for width, height in (360, 640), (800, 480), (1366, 768):
        page.set_viewport_size({"width": width, "height": height})
        assert page.evaluate(FAULTS_OF_LAYOUT) + page.evaluate(POOR_BUTTONS) == []


def logged(kind):
    return [each for each in Logbook("", True).entries() if each.kind == kind]


def test_a_visit_on_the_page(bench, open_page, tmp_path):
    bench.unit.sensor.lock()
    page, errors, asked = open_page(800), [], []
    page.on("pageerror", lambda error: errors.append(error))
    page.on("request", lambda request: asked.append(urlsplit(request.url).netloc))
    with served_scope(bench.file, "--dir", tmp_path / "saved") as (process, next_address):
        page.goto(address := next_address())
        sampling_until(bench, lambda: "+100 +100 +100" in page.inner_text("#tiles"))
        sampling_until(bench, lambda: "FLAT: BHZ, BHN, BHE" in page.inner_text("#banner"))
        assert_fits_every_screen(page)

        press(page, "Command", "Unlock")
        expect(page.locator("#sheet-title")).to_have_text("A0: unlock.")
        assert_fits_every_screen(page)
        page.click("#sheet-close")
        press(page, "Command", "Unlock")
        expect(page.locator("#sheet-title")).to_have_text("A0: unlock.")
        assert bench.unit.sensor.is_locked
        press(page, "Yes")
        (entry,) = sampling_until(bench, lambda: logged("command"))
        assert not bench.unit.sensor.is_locked and "UNLOCK" in entry.lines
        expect(page.locator("#progress")).to_contain_text("Unlock: done")
        press(page, "Command", "Last command")
        expect(page.locator("#sheet-body")).to_contain_text("UNLOCK")
        press(page, "Back", "Record")
        until(lambda: logged("recording"))

        page.reload()
        expect(page.locator("#record")).to_contain_text("Stop")
        press(page, "Pause", "Bigger")
        expect(page.locator("#fit")).to_be_visible()
        assert_fits_every_screen(page)
        press(page, "Go live", "View", "Spectrogram")
        expect(page.locator("#plot")).to_have_attribute("aria-label", "spectrogram of A0 BH: 2 min")
        press(page, "View", "Spectrum")
        sampling_until(bench, lambda: "in counts" in page.inner_text("#words"))
        press(page, "Gain")
        assert_fits_every_screen(page)
        press(page, "CMG-3TB", "DM24")
        sampling_until(bench, lambda: "by nominal CMG-3TB" in page.inner_text("#words"))
        page.click("#note")
        page.fill("textarea", "<b>Wet</b> floor")
        press(page, "Keep the note")
        assert until(lambda: logged("note"))[0].text == "<b>Wet</b> floor"

        expect(page.locator("#dead")).to_contain_text("NO DATA for")
        with paused(process.pid):
            expect(page.locator("#lost")).to_be_visible()
        expect(page.locator("#lost")).to_be_hidden()
        process.send_signal(signal.SIGINT)
        assert process.wait() == 0
        expect(page.locator("#lost")).to_contain_text("scope has stopped")
    assert errors == [] and set(asked) == {urlsplit(address).netloc}
    assert logged("health") and "Saved" in logged("recording")[-1].text


def test_only_the_holder_of_the_token_on_scopes_own_page_is_let_in(bench, cli):
    async def talk(address, origin, *messages):
        replies = []
        async with aiohttp.ClientSession() as client:
            live = f"http://{urlsplit(address).netloc}/live"
            async with client.ws_connect(live, origin=origin) as line:
                for message in messages:
                    with suppress(ConnectionError, TypeError):  # A refusal closes the line.
                        await line.send_json(message)
                        replies.append(await line.receive_json())
        return replies

    with served_scope(bench.file) as (_, next_address):
        address, lock = next_address(), {"ask": {"action": "lock"}}
        own, token = f"http://{urlsplit(address).netloc}", {"token": address.partition("=")[2]}
        assert urlsplit(address).hostname == "127.0.0.1"
        for origin in None, "http://127.0.0.1:1":
            with pytest.raises(aiohttp.WSServerHandshakeError, match="403"):
                asyncio.run(talk(address, origin, token))
        welcome, *replies = asyncio.run(talk(address, own, token, {"answer": True}, [], lock))
        assert [list(each) for each in replies] == [["problem"], ["problem"], ["question"]]
        assert next_address() != address
        for greeting in token, {"key": None}, {"key": "ø"}, lock:
            (reply,) = asyncio.run(talk(address, own, greeting, lock, {"answer": True}))
            assert list(reply) == ["refused"]
        assert asyncio.run(talk(address, own, {"key": welcome["key"]})) == [welcome]
        assert "such as 'scope'" in cli("check", "tap", bench.file, status=2).stderr
    assert logged("command") == []


def test_a_killed_scope_leaves_a_recording_that_reads(bench, tmp_path):
    with served_scope(bench.file, "--record", "--dir", tmp_path / "saved") as (process, address):
        address()
        (path,) = (tmp_path / "saved").iterdir()
        sampling_until(bench, lambda: path.stat().st_size > 3 * 512)
        process.kill()
    for trace in obspy.read(path):
        start_s = (trace.stats.starttime.ns - T0_NS) / SECOND_NS
        assert np.array_equal(
            trace.data, block(start_s, len(trace) / RATE_HZ, rate=RATE_HZ).samples
        )
    assert str(path) in logged("recording")[0].text


def test_a_running_stations_sites_can_be_chosen_and_commanded(station, open_page, cli, logbook):
    for site in "A0", "A1":
        station.plug_in(site)
    station.configure("A0", "A1")
    station.start("concentrator")
    assert "only A0, A1" in cli("scope", station.config, "--sensor", "B9", status=2).stderr
    with served_scope(station.config, "--sensor", "a1") as (_, next_address):
        (page := open_page(360)).goto(next_address())
        expect(page.locator("#sensor")).to_contain_text("A1 BH")
        station.record(10)
        expect(page.locator("#plot")).to_have_attribute(
            "aria-label", "traces of A1 BH: 30 s, no filter"
        )
        expect(page.locator("#tiles")).to_contain_text("13.0 V")
        page.click("#sensor")
        expect(page.locator("#sheet-title")).to_have_text("Site")
        press(page, "A0 BH")
        expect(page.locator("#sensor")).to_contain_text("A0 BH")
        page.reload()
        expect(page.locator("#sensor")).to_contain_text("A0 BH")
        press(page, "Command", "Lock")
        expect(page.locator("#sheet-title")).to_have_text("A0: lock.")
        press(page, "Yes")
        until(lambda: logged("command"))
    assert [each.unit.sensor.is_locked for each in station.benches.values()] == [True, False]
    assert "lock" in cli("log", station.config).stdout


def test_the_terminal_takes_keys_and_a_dropped_link_closes_the_recording(bench, tmp_path):
    (near, far), seen = os.openpty(), bytearray()
    os.set_blocking(near, False)

    def has_shown(words):
        with suppress(BlockingIOError):
            seen.extend(os.read(near, 65536))
        return words in seen

    words = (
        *ARRAYSTATION,
        "scope",
        bench.file,
        "--terminal",
        "--record",
        "--dir",
        tmp_path / "saved",
    )
    environment = os.environ | {"TERM": "vt102", "COLUMNS": "80", "LINES": "24"}
    with started(*words, stdin=far, stdout=far, stderr=far, env=environment) as process:
        os.close(far)
        sampling_until(bench, lambda: has_shown(b"counts"))
        os.write(near, b"\x1b[C\x1bOSl")  # An arrow and F4 come before the key.
        until(lambda: has_shown(b"A0: lock."))
        os.write(near, b"y\r")
        sampling_until(bench, lambda: has_shown(b"") and logged("command"))
        os.close(near)
        process.send_signal(signal.SIGHUP)
        assert process.wait() == 0
    assert seen.isascii() and bench.unit.sensor.is_locked
    assert "Saved" in logged("recording")[-1].text


def test_a_pipe_gets_plain_lines_and_its_end_ends_scope(bench):
    words, lines = (*ARRAYSTATION, "scope", bench.file, "--terminal"), []
    with started(*words, stdin=subprocess.DEVNULL, stdout=subprocess.PIPE, text=True) as process:

        def has_ranges():
            lines.append(process.stdout.readline())
            return lines[-1].count(" to ") == 3

        sampling_until(bench, has_ranges)
        process.stdout.close()
        sampling_until(bench, lambda: process.poll() is not None)
    assert process.returncode == 0 and "\x1b" not in "".join(lines)
    low, _, high = lines[-1].split()[2:5]
    assert -1000 <= int(low) < -800 < 800 < int(high) <= 1002
