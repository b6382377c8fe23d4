"""A real station and NDC, with an outage back-filled, asked by ObsPy and by Chromium.

They take seconds to start, and checks change them. So each test has its own, for several checks.
"""

import io
import json
import os
import re
import shutil
import signal
import socket
from contextlib import AsyncExitStack
from pathlib import Path
from urllib.request import urlopen

import numpy as np
import obspy
import pytest
from obspy.clients import fdsn
from obspy.clients.seedlink import Client
from obspy.clients.seedlink.easyseedlink import EasySeedLinkClient
from playwright.sync_api import expect, sync_playwright
from prometheus_client.parser import text_string_to_metric_families

from ndc.catalogue.events import EventStore
from sim.bench import free_address
from sim.demo import arrays
from sim.demo.motion import earthquakes
from sim.demo.testbed import Testbed
from sim.digitizers.kinds import DigitizerKind
from sim.ground import GroundMotion
from sim.links import PRESETS
from station.metadata.presets import Preset
from station.times import SECOND_NS
from tests.support.builders import T0_NS
from tests.support.event_builders import an_event
from tests.support.processes import paused, worker_pid
from tests.support.waiting import PATIENCE_S, background_loop, until


class Demo:
    """The demo's testbed on an event loop of its own, given its samples by the test."""

    def __init__(self, folder, run):
        self.testbed = Testbed(folder, arrays.built_in(DigitizerKind.GURALP_SCREAM, Preset.SPITS))
        self.run, self.stack = run, AsyncExitStack()
        self.end_ns, self.taken_earlier = T0_NS, 0
        quake = next(earthquakes(T0_NS + 60 * SECOND_NS))
        self._ground = GroundMotion(self.testbed.array.sensors, 1, [quake])

    async def start(self):
        testbed = self.testbed
        await self.stack.enter_async_context(testbed.set_up(PRESETS["lan"], with_health=True))
        self.metrics = free_address()
        config = testbed.concentrator.config
        config.write_text(f'metrics = "{self.metrics}"\n{config.read_text()}')
        await testbed.start()
        testbed.publish_endpoints()
        endpoints = json.loads((testbed.folder / "endpoints.json").read_text())
        self.web, self.seedlink = endpoints["web"], endpoints["seedlink"]
        await self.record(100)
        await testbed.drain()

    async def back_fill_an_outage(self):
        testbed = self.testbed
        testbed.link.cut()
        await self.record(60)
        # Frames from before a restart are back-fill at once, and go newest first.
        await testbed.concentrator.ask("flush")
        await testbed.concentrator.stop()
        self.taken_earlier = testbed.samples_sent
        testbed.concentrator.start()
        testbed.link.restore()
        await testbed.concentrator.until("connect", testbed.stations[0].is_wired)
        await self.record(20)
        await testbed.drain()

    async def record(self, seconds):
        for _ in range(seconds // 10):
            start_ns, self.end_ns = self.end_ns, self.end_ns + 10 * SECOND_NS
            self.testbed.digitize(self._ground.blocks(start_ns, self.end_ns))
            self.testbed.flush_digitizers()
            await self.testbed.concentrator.until("take the samples", self._has_all)

    def _has_all(self, status):
        return self.taken_earlier + status.samples_taken >= self.testbed.samples_sent

    def archived(self, name="SPB1"):
        stream = obspy.read(f"{self.testbed.folder}/archive/2*/NO/{name}/HH?.D/*")
        return stream.merge(-1).sort()


@pytest.fixture
def demo(tmp_path):
    with background_loop() as run:
        demo = Demo(tmp_path, run)
        try:
            run(demo.start())
            run(demo.back_fill_an_outage())
            yield demo
        finally:
            run(demo.stack.aclose())
    assert "Traceback" not in demo.testbed.ndc.log.read_text()


def assert_same(stream, archived):
    assert len(archived) == 3 and len(archived[0]) >= 180 * 80
    for ours, theirs in zip(stream.sort().merge(-1).sort(), archived, strict=True):
        assert (ours.id, ours.stats.starttime) == (theirs.id, theirs.stats.starttime)
        assert np.array_equal(ours.data, theirs.data)


def window(demo):
    return obspy.UTCDateTime(ns=T0_NS), obspy.UTCDateTime(ns=demo.end_ns)


@pytest.mark.filterwarnings("ignore:Checksum differs only")
def test_the_data_services_and_the_metrics(demo):
    check_both_ends_have_the_metrics_that_the_example_rules_use(demo)
    check_obspys_clients_get_what_the_archive_holds(demo)
    check_obspys_stream_gets_back_fill_and_then_live_data_past_a_stalled_client(demo)


def test_the_pages_in_chromium(demo, page):
    check_every_page_fits_a_phone_and_loads_nothing_foreign(demo, page)
    check_the_overview_follows_events_and_tells_of_a_lost_server(demo, page)


def check_obspys_clients_get_what_the_archive_holds(demo):
    archived, (host, port) = demo.archived(), demo.seedlink.split(":")
    request = "NO", "SPB1", "*", "HH?", *window(demo)
    client = fdsn.Client(demo.web, timeout=PATIENCE_S)
    assert_same(client.get_waveforms(*request), archived)
    inventory = client.get_stations(station="SPB1", channel="HHZ", level="response")
    response = inventory[0][0][0].response
    (counts_per_nm,) = abs(response.get_evalresp_response_for_frequencies([1.0], "DISP")) / 1e9
    sensor = next(s for s in demo.testbed.array.sensors if str(s.channel) == "NO.SPB1..HHZ")
    assert counts_per_nm == pytest.approx(1 / sensor.nm_per_count)
    assert_same(Client(host, int(port), PATIENCE_S).get_waveforms(*request), archived)
    start, end = (each.strftime("%Y/%m/%d %H:%M:%S") for each in window(demo))
    message = f"BEGIN IMS2.0\nTIME {start} TO {end}\nSTA_LIST SPB1\nCHAN_LIST HH*\nWAVEFORM\nSTOP"
    with urlopen(f"{demo.web}/autodrm", message.encode(), PATIENCE_S) as answer:
        assert_same(obspy.read(io.BytesIO(answer.read()), format="GSE2"), archived)


def check_obspys_stream_gets_back_fill_and_then_live_data_past_a_stalled_client(demo):
    stream, stalled = obspy.Stream(), socket.socket()
    stalled.settimeout(PATIENCE_S)
    stalled.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 1024)
    stalled.connect((demo.testbed.seedlink.host, demo.testbed.seedlink.port))
    stalled.sendall(b"DATA 1\r" + b"INFO ALL\r" * 1000)

    class Listener(EasySeedLinkClient):
        def on_data(self, trace):
            stream.append(trace)
            if (count := sum(map(len, stream))) == 3 * 180 * 80:
                demo.run(demo.record(10))
            elif count == 3 * 190 * 80:
                raise EOFError  # terminate() would first wait out the time-out.

    listener = Listener(demo.seedlink, autoconnect=False)
    listener.conn.timeout = PATIENCE_S
    listener.connect()
    listener.select_stream("NO", "SPB1", "HH?")
    listener.conn.streams[0].seqnum = 0
    with stalled, pytest.raises(EOFError):
        listener.run()
    starts = [trace.stats.starttime for trace in stream.select(channel="HHZ")]
    assert starts != sorted(starts), "the outage should have been back-filled out of order"
    demo.run(demo.testbed.drain())
    assert_same(stream, demo.archived())


def check_both_ends_have_the_metrics_that_the_example_rules_use(demo):
    def get(address):
        with urlopen(address, timeout=PATIENCE_S) as answer:
            return answer.read().decode()

    def scrape():
        """The NDC's figures may be a second old, and a frame is verified before it is synced."""
        for address in addresses:
            for family in text_string_to_metric_families(get(f"{address}/metrics")):
                values.update({(s.name, *s.labels.values()): s.value for s in family.samples})
        return (
            values.get(("arraystation_subframes_total", "SPITS", "verified")) == verified
            and values.get(("arraystation_backfill_frames", "SPITS")) == status.frames_to_come
        )

    values, addresses = {}, (demo.web, f"http://{demo.metrics}")
    status = demo.run(demo.testbed.ndc.ask()).stations[0]
    verified = status.subframes["verified"]
    assert verified >= 18 * 21 and until(scrape)
    assert [get(f"{address}/healthz") for address in addresses] == ["ok\n"] * 2
    assert values["arraystation_station_up", "SPITS"] == 1
    assert values["arraystation_backfill_frames", "SPITS"] == 0
    assert (
        values["arraystation_samples_taken_total", "SPITS"]
        == demo.testbed.samples_sent - demo.taken_earlier
    )
    rules = (Path(__file__).parents[2] / "deploy/alert-rules.yml").read_text()
    only_in_trouble = {"arraystation_site_flag", "arraystation_outbox_waiting_messages"}
    assert set(re.findall(r"arraystation_\w+", rules)) - only_in_trouble <= {k[0] for k in values}


@pytest.fixture
def page(tool):
    chromium = shutil.which("chromium-browser") or tool("chromium")
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=chromium, args=["--disable-quic"])
        page = browser.new_page(viewport={"width": 375, "height": 740})
        page.set_default_timeout(PATIENCE_S * 1000)
        expect.set_options(timeout=PATIENCE_S * 1000)
        yield page
        browser.close()


def check_every_page_fits_a_phone_and_loads_nothing_foreign(demo, page):
    complaints, addresses = [], []
    page.on("pageerror", lambda error: complaints.append(error))
    page.on("console", lambda message: complaints.append(message.text))
    page.on("request", lambda request: addresses.append(request.url))
    with EventStore(demo.testbed.folder / "events.sqlite") as store:
        store.save([an_event()])

    def follow(selector):
        page.click(selector)
        page.wait_for_load_state()
        assert page.evaluate("document.documentElement.scrollWidth") <= 375, page.url

    page.goto(demo.web)
    expect(page.locator("[data-label=Signatures]")).to_have_text("✓ verified")
    follow(".stations a")
    expect(page.locator("#map .site")).to_have_count(9)
    expect(page.locator(".timeline")).to_have_count(21)
    until(lambda: page.locator(".trace path").first.bounding_box()["width"] > 150)
    follow("nav >> text=Detections")
    follow("tbody a >> nth=-1")
    assert page.locator("#plot").evaluate("image => image.naturalWidth") > 300
    follow("nav >> text=Events")
    follow("a[href='/events/abc']")
    assert page.locator("ellipse").count() == 2
    follow("nav >> text=Report")
    assert not complaints and all(each.startswith(demo.web) for each in addresses)


def check_the_overview_follows_events_and_tells_of_a_lost_server(demo, page):
    page.goto(demo.web)
    (demo.testbed.folder / "inputs/SPA0-vault").write_text("1")
    demo.run(
        demo.testbed.concentrator.until(
            "see the vault", lambda s: "vault open" in str(s), PATIENCE_S
        )
    )
    demo.run(demo.record(10))
    expect(page.locator("[data-label=Tamper]")).to_have_text("✕ vault open: SPA0")

    ndc = demo.testbed.ndc.process
    with paused(ndc.pid):  # Or the services might be back before the page has asked again.
        os.kill(worker_pid(ndc, "services"), signal.SIGKILL)
        expect(page.get_by_role("alert")).to_contain_text("Lost contact with the server")
    expect(page.get_by_role("alert")).to_be_hidden()
