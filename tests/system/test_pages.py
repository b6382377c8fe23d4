"""A real NDC's pages in Chromium, behind nginx under a path prefix, and with TLS.

The NDC takes seconds to start, so each test has its own, for several checks.
"""

import re
import shutil
from contextlib import contextmanager
from dataclasses import replace
from urllib.request import urlopen

import obspy
import pytest
from obspy.clients import fdsn
from playwright.sync_api import expect

from ndc.catalogue.detections import Catalogue
from ndc.catalogue.events import EventStore
from ndc.status import ask_ndc
from sim.bench import free_address
from tests.support.carried import GROUND, Site, at, recorded_station
from tests.support.field_builders import write_blocks
from tests.support.layout import FAULTS_OF_LAYOUT
from tests.support.processes import ARRAYSTATION, started
from tests.support.waiting import PATIENCE_S, is_listening, until
from tests.support.web_certificates import TLS_KEYS, make_web_certificate

PREFIX = "/seismic/ndc"
NGINX = """
daemon off; master_process off; pid nginx.pid; events {{}}
http {{
    access_log off;
    client_body_temp_path .; proxy_temp_path .; fastcgi_temp_path .; uwsgi_temp_path .;
    scgi_temp_path .;
    server {{
        listen {address};
        location / {{ return 404; }}
        location {prefix}/ {{ proxy_pass {target}; }}
    }}
}}
"""


@contextmanager
def running_ndc(folder, cli, services=""):
    """SPITS with ten minutes of data and two earthquakes, and a station that has sent nothing."""
    web, more = free_address(), '[[station]]\nname = "QUIET"\nnetwork = "XX"\n'
    tables = f'{more}[services]\nweb = "{web}"\n{services}'
    config = recorded_station(folder).write_ndc(folder / "ndc", tables)
    config.write_text(f'listen = "{free_address()}"\n{config.read_text()}')
    site = Site(config, cli)
    site.web = web
    with started(*ARRAYSTATION, "ndc", config):
        until(lambda: ask_ndc(site.settings.store))
        site.take(write_blocks(GROUND(at(0), at(600)), folder / "data.mseed"), "--station", "SPITS")
        until(lambda: is_listening(web))
        yield site


@contextmanager
def nginx(tool, folder, target):
    address = free_address()
    (config := folder / "nginx.conf").write_text(
        NGINX.format(address=address, prefix=PREFIX, target=target)
    )
    program = shutil.which("nginx", path="/usr/sbin") or tool("nginx")
    with started(program, "-e", "stderr", "-p", folder, "-c", config):
        until(lambda: is_listening(address))
        yield f"http://{address}{PREFIX}"


def test_every_page_works_behind_a_proxy_that_strips_its_prefix_or_not(
    tmp_path, cli, tool, open_page
):
    with running_ndc(tmp_path, cli, f'web_prefix = "{PREFIX}/"\n') as site:
        for width, target in [(1280, f"http://{site.web}"), (390, f"http://{site.web}/")]:
            with nginx(tool, tmp_path, target) as base:
                check_a_tour_of_all_pages(open_page(width), base)
                check_the_data_services_know_the_prefix(base)


def test_live_lists_and_failures_over_tls(tmp_path, cli, tool, open_page):
    (tmp_path / "ndc").mkdir()
    make_web_certificate(tool, tmp_path / "ndc")
    with running_ndc(tmp_path, cli, TLS_KEYS) as site:
        base = f"https://{site.web}"
        for check in [
            check_a_list_waits_for_its_reader,
            check_the_overviews_lists_wait_only_under_the_pointer,
            check_a_plot_says_that_it_loads_and_tries_again,
            check_a_failed_page_tries_again,
        ]:
            # Nobody has signed the test's certificate. test_web_tls.py verifies it.
            page = open_page(1280, ignore_https_errors=True)
            check(page, base, site)
            page.close()


@pytest.mark.parametrize(
    "planted",
    [
        "<svg><text y='20'>SPA0</text><text x='20' y='25'>SPA1</text></svg>",
        "<table><tr><td>P</td><td hidden>S</td></tr></table>",
        f"<p>{'W' * 99}</p>",
    ],
)
def test_the_check_of_the_layout_finds_a_planted_fault(open_page, planted):
    (page := open_page(390)).set_content(f"<!doctype html>{planted}")
    assert page.evaluate(FAULTS_OF_LAYOUT)


def check_a_tour_of_all_pages(page, base):
    complaints, addresses = [], []
    page.on("pageerror", lambda error: complaints.append(error))
    page.on("console", lambda message: complaints.append(message.text))
    page.on("request", lambda request: addresses.append(request.url))

    def follow(selector):
        with page.expect_navigation():
            page.click(selector)
        look()

    def look():
        expect(page.locator(".plot:not([data-state=drawn])")).to_have_count(0)
        assert page.evaluate(FAULTS_OF_LAYOUT) == [], page.url
        links = page.evaluate("[...document.links].map((link) => link.href)")
        assert all(each.startswith(f"{base}/") for each in links), page.url
        assert not any(re.search(r"\d{15}", each) for each in links), "a time is not ISO 8601"

    def download(selector):
        with page.expect_download() as arriving:
            page.click(selector)
        return arriving.value.path()

    page.goto(f"{base}/")
    look()
    follow(".stations a:text-is('SPITS')")

    follow("nav >> text=Detections")
    page.click("summary:text('Search')")
    page.select_option("[name=phase]", "P")
    page.fill("[name=start]", "2025-11-01T00:05:00")
    follow("button:text('Search')")
    assert page.url == f"{base}/detections?start=2025-11-01T00:05:00&phase=P"
    follow("thead >> text=SNR")
    expect(page.locator("tbody tr")).to_have_count(1)
    follow("tbody a")
    width = page.locator("#plot").evaluate("image => image.naturalWidth")
    assert 0.7 < page.locator("#plot").bounding_box()["width"] / width <= 1
    assert len(obspy.read(download("text=miniSEED"))) == 5

    follow("nav >> text=Events")
    follow("tbody a >> nth=0")
    expect(page.locator("h1")).to_contain_text("Svalbard Region")
    assert page.locator(".coast").first.bounding_box()["width"] > 100
    expect(page.locator(".marks text")).to_have_text([re.compile("^P"), re.compile("^S")])
    page.click("#terms summary")
    expect(page.get_by_text("An onset in the coda")).to_be_visible()
    for name in ("QuakeML", "IMS1.0"):
        assert len(obspy.read_events(download(f"text={name}"))[0].picks) == 2

    follow("#picks a")
    expect(page.locator("#waveform")).to_contain_text("filtered 2 to 8 Hz")
    page.fill("[name=start]", "2025-11-01T00:00:00")
    page.fill("[name=end]", "2025-11-01T00:10:00")
    page.fill("[name=band]", "1-")
    follow("button:text('Show')")
    (canvas := page.locator("#waveform .canvas")).scroll_into_view_if_needed()
    box = canvas.bounding_box()
    page.mouse.move(box["x"] + box["width"] * 0.5, box["y"] + 50)
    page.mouse.down()
    page.mouse.move(box["x"] + box["width"] * 0.2, box["y"] + 50)
    with page.expect_navigation():
        page.mouse.up()
    look()
    times = [obspy.UTCDateTime(page.input_value(f"[name={key}]")).ns for key in ("start", "end")]
    assert times == pytest.approx([at(120), at(300)], abs=3e9, rel=0)
    expect(page.locator("#waveform")).to_contain_text("filtered above 1 Hz")
    expect(page.locator("#spectrum")).to_contain_text("The response is removed")
    (trace,) = obspy.read(download("text=Download as miniSEED"))
    assert trace.stats.starttime.ns <= times[0] and trace.stats.endtime.ns >= times[1] - 5e7
    page.go_back()
    expect(page.locator("[name=end]")).to_have_value("2025-11-01T00:10:00Z")
    for _ in range(7):
        follow("text=Zoom in")

    follow("nav >> text=Channels")
    follow(".sites a >> nth=-1")

    follow("nav >> text=Report")
    page.fill("[name=month]", "2025-12")
    follow("button:text('Show')")
    expect(page.locator("h1")).to_contain_text("2025-12-01")
    assert download("a:text-is('summary')").read_text().splitlines()[1].startswith("SPITS,")

    follow("nav >> text=Data")
    expect(page.locator("#client")).to_have_text(f'Client("{base}")')
    page.fill("[name=start]", "2025-11-01 00:01")
    page.fill("[name=end]", "2025-11-01 00:02")
    page.fill("[name=channels]", "*.SPB1.*.*, *.SPB2.*.*")
    assert len(obspy.read(download("button:text('Download')"))) == 2
    for link in page.evaluate("[...document.querySelectorAll('main a')].map((a) => a.href)"):
        assert page.request.get(link).status == 200, link
    assert not complaints and all(each.startswith(f"{base}/") for each in addresses)
    page.close()


def check_the_data_services_know_the_prefix(base):
    client, start = fdsn.Client(base, timeout=PATIENCE_S), obspy.UTCDateTime(ns=at(0))
    assert len(client.get_events()) == 2
    assert len(client.get_waveforms("*", "SPB1", "*", "*", start, start + 10)[0]) == 201
    with urlopen(f"{base}/fdsnws/station/1/application.wadl", timeout=PATIENCE_S) as reply:
        assert f'base="{PREFIX}/fdsnws/station/1/"'.encode() in reply.read()
    with pytest.raises(OSError, match="400") as refused:
        urlopen(f"{base}/fdsnws/event/1/query?bad=1", timeout=PATIENCE_S)
    with refused.value as reply:
        assert f"from {PREFIX}/fdsnws/event/1/application.wadl".encode() in reply.read()


def add_detection(site, time_s):
    with Catalogue(site.settings.catalogue) as catalogue:
        catalogue.add("SPITS", [replace(site.detections()[0], time_ns=at(time_s))])


def check_a_list_waits_for_its_reader(page, base, site):
    page.goto(f"{base}/detections")
    page.click("summary:text('Search')")
    page.fill("[name=min_snr]", "12")
    rows = page.locator("tbody tr").all_text_contents()
    add_detection(site, 3600)
    expect(page.locator("#news")).to_be_visible()
    assert page.locator("tbody tr").all_text_contents() == rows
    expect(page.locator("[name=min_snr]")).to_be_focused()
    expect(page.locator("[name=min_snr]")).to_have_value("12")
    page.click("#news")
    expect(page.locator("tbody tr").first).to_contain_text("01:00:00")
    assert page.locator("tbody tr").all_text_contents()[1:] == rows
    expect(page.locator("#news")).to_be_hidden()


def check_the_overviews_lists_wait_only_under_the_pointer(page, base, site):
    page.goto(base)
    events = page.locator("[data-list]:has(a[href*='/events/']) tbody tr")
    events.first.hover()
    with EventStore(site.settings.events.file) as store:
        store.save([replace(site.events()[0], id="another")])
    add_detection(site, 7200)
    expect(page.get_by_text("2025-11-01 02:00:00")).to_be_visible()
    expect(page.locator("#news")).to_be_visible()
    assert events.count() == 2
    page.locator(".stations tbody tr").first.hover()
    expect(events).to_have_count(3)

    def with_the_stations_swapped(route):
        text = re.sub(r"SPITS|QUIET", lambda m: swap[m[0]], route.fetch().text())
        route.fulfill(body=text.replace("</h1>", " swapped</h1>"), content_type="text/html")

    names = page.locator(".stations tbody th a")
    order = names.all_text_contents()
    swap = dict(zip(order, order[::-1], strict=True))
    page.route(f"{base}/", with_the_stations_swapped)
    expect(page.locator("h1")).to_contain_text("swapped")
    assert names.all_text_contents() == order
    page.mouse.move(0, 0)
    expect(names).to_have_text(order[::-1])
    page.unroute_all(behavior="ignoreErrors")


def check_a_plot_says_that_it_loads_and_tries_again(page, base, site):
    detection = f"/detections/SPITS/{site.detections()[0].time_ns}"
    for path, plot, pattern in [
        (f"/channels?id={site.archive()[0].id}", "#waveform", "**/waveform?*"),
        (detection, ".plot", "**/plot.png"),
    ]:
        held = []
        page.route(pattern, lambda route, _, held=held: held.append(route))
        with page.expect_request(pattern):
            page.goto(base + path, wait_until="domcontentloaded")
        expect(page.locator(plot)).to_have_text("Loading the plot…", use_inner_text=True)
        until(lambda held=held: page.title() and held)
        page.route(pattern, lambda route: route.fulfill(status=502, body="Bad Gateway"))
        held[0].abort()
        expect(page.locator(plot)).to_contain_text("status 502. Trying again.")
        page.unroute_all(behavior="wait")
        expect(page.locator(plot)).to_have_attribute("data-state", "drawn")
        expect(page.locator(f"{plot} :is(.curve, img)")).to_be_visible()
    page.goto(f"{base}/channels/{site.archive()[0].id}?band=2-80")
    expect(page.locator("#waveform .progress")).to_have_text(re.compile(r"below 10 Hz\.$"))


def check_a_failed_page_tries_again(page, base, site):
    day_file = next(site.settings.archive.glob("2*/*/SPB1/*/*"))
    aside = day_file.rename(site.folder / "aside")
    day_file.mkdir()
    assert page.goto(f"{base}/channels/{day_file.name.partition('.D.')[0]}").status == 503
    day_file.rmdir()
    aside.rename(day_file)
    expect(page.locator("#waveform .curve")).to_be_visible()
