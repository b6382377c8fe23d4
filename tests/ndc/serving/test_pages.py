"""The searches, downloads and plots of the pages, asked for by plain HTTP."""

import csv
import io
import re
from dataclasses import replace
from fractions import Fraction
from http.client import HTTPConnection
from urllib.parse import quote

import lxml.html
import numpy as np
import obspy
import pytest
from obspy.io.quakeml.core import _validate

from ndc.catalogue.detections import Catalogue
from ndc.catalogue.events import EventStore
from ndc.monitoring.snapshot import Snapshots
from ndc.serving.web import search, traces
from ndc.serving.web.addresses import TimeWindow
from ndc.serving.web.server import WebServer
from ndc.serving.web.spectrum import spectrum_view
from seismology.detection.model import Detection
from seismology.events import Magnitude
from sim.bench import free_address
from station.metadata.inventory import read_sensors
from station.metadata.writing import write_sensors
from tests.support.builders import at, block
from tests.support.centres import CHANNELS, Centre
from tests.support.event_builders import an_event
from tests.support.waiting import PATIENCE_S, background_loop

ODD_ID = 'a/../"<b>\r\nX: é'
ONSET_NS = at(30) + 123_456_789
# The data begins at 22:13:20, and has a gap from 40 s to 50 s after that.
WINDOW = "start=2023-11-14T22:13:20Z&end=2023-11-14T22:15:20Z"
VERTICAL = "/channels/XX.A0..BHZ"


def event_at(name, time_s, latitude_deg, longitude_deg, size, station="ARCES"):
    event = an_event(name, at(time_s), station)
    origin = replace(event.origin, latitude_deg=latitude_deg, longitude_deg=longitude_deg)
    return replace(event, origin=origin, magnitudes=(Magnitude("ML", size),) if size else ())


def with_noise(start_s, channel):
    """A sigma of 1000 counts, on an offset that is a million counts higher after the gap."""
    samples = np.random.default_rng(start_s).normal(10**6 * (start_s > 40), 1000, 200)
    return replace(block(start_s, channel=channel), samples=samples.astype(np.int32))


@pytest.fixture(scope="module")
def centre(tmp_path_factory, keys, trust):
    more = '[[station]]\nname = "OTHER"\nnetwork = "YY"\n[services]\nmax_request = "100 kB"'
    centre = Centre(tmp_path_factory.mktemp("pages"), keys, trust, more)
    for start_s in (each for each in range(0, 200, 10) if each != 40):
        centre.receive([with_noise(start_s, each) for each in CHANNELS])
    for day, millivolts in [(-9, 13_000), (-2, 11_000)]:
        volts = block(day * 86_400, 600, "XX.A0..VEP", Fraction(1, 10))
        centre.receive([replace(volts, samples=np.full(60, millivolts, np.int32))])
    centre.archive()
    # The north component's gain doubles after 100 s, and that of A1 is not known.
    vertical, north, other = sorted(
        read_sensors(path := centre.config.parent / "stations.xml"),
        key=lambda sensor: CHANNELS.index(str(sensor.channel)),
    )
    epochs = replace(north, end_ns=at(100)), replace(north, start_ns=at(100), nm_per_count=0.01)
    write_sensors([vertical, *epochs, replace(other, nm_per_count=None)], path, True)
    with Catalogue(centre.settings.catalogue) as catalogue:
        catalogue.add(
            "XARR",
            [
                Detection(ONSET_NS, 9, "b", 350, 0.1, 1, "P", amplitude_nm=5),
                Detection(at(60), 30, "b", 10, 0.25, 1, "S", amplitude_nm=1),
                Detection(at(90), 4, "b", None, None, None, "unknown"),
                Detection(at(120), 12, "b", 180, 0.05, 1, "P", amplitude_nm=50),
            ],
        )
        catalogue.add("OTHER", [Detection(at(-9 * n), 2, "b", 90, 0.4, 1, "Rg") for n in range(70)])
    with EventStore(centre.settings.events.file) as store:
        store.save(
            [
                event_at("here", 10, 60.5, 10, 2.0, "XARR"),
                event_at("west", 20, -17, 179.9, 5.0),
                event_at("east", 30, -17, -179.9, None),
                event_at(ODD_ID, 40, 78, 16, 3.0),
            ]
        )
    return centre


@pytest.fixture
def get(centre):
    address, sources = free_address(), centre.sources

    def request(path, status=200):
        connection = HTTPConnection(address.host, address.port, timeout=PATIENCE_S)
        connection.request("GET", path)
        with connection.getresponse() as response:
            response.body = response.read()
        assert response.status == status, response.body
        return response

    with background_loop() as run:
        run(WebServer(sources, Snapshots(sources, 0)).listen(address.host, address.port))
        yield request


@pytest.fixture
def page(get):
    return lambda path, status=200: lxml.html.fromstring(get(path, status).body.decode())


def words(element):
    return " ".join(element.text_content().split())


def column(page, number):
    return [words(each) for each in page.xpath(f"//tbody/tr/td[{number}]")]


@pytest.mark.parametrize(
    ("query", "snrs"),
    [
        ("", [12, 4, 30, 9]),
        ("sort=time&phase=&min_snr=+", [9, 30, 4, 12]),
        ("sort=-snr&min_snr=9", [30, 12, 9]),
        ("sort=amplitude", [30, 9, 12, 4]),
        ("sort=-velocity", [12, 9, 30, 4]),
        ("phase=p&min_amplitude_nm=6", [12]),
        ("min_backazimuth_deg=340&max_backazimuth_deg=20", [30, 9]),
        ("min_backazimuth_deg=20&max_backazimuth_deg=340", [12]),
        ("start=2023-11-14T22:14:20Z&end=2023-11-14T23:15:20%2B01:00", [4, 30]),
        (f"before={at(60) + 1}", [30, 9]),
    ],
)
def test_detections_are_searched_and_sorted(page, query, snrs):
    assert list(map(float, column(page(f"/detections?station=XARR&{query}"), 4))) == snrs


def test_the_pages_of_a_search_keep_it_and_hold_each_row_once(page):
    first = page("/detections?phase=Rg&sort=snr")
    second = page(*first.xpath("//a[@rel='next']/@href"))
    assert len(set(column(first, 1) + column(second, 1))) == 70 and len(column(second, 1)) == 20
    assert not second.xpath("//a[@rel='next']")


@pytest.mark.parametrize(
    ("query", "ids"),
    [
        ("", [ODD_ID, "east", "west", "here"]),
        ("sort=-magnitude", ["west", ODD_ID, "here", "east"]),
        ("sort=magnitude", ["here", ODD_ID, "west", "east"]),
        ("min_magnitude=2.5&max_magnitude=5&sort=time", ["west", ODD_ID]),
        ("latitude_deg=-17&longitude_deg=180&radius_km=11", ["east", "west"]),
        ("latitude_deg=-17&longitude_deg=180&radius_km=10", []),
        ("latitude_deg=0&longitude_deg=0&radius_km=9&min_magnitude=9", []),
        ("region=SVALB", [ODD_ID]),
        ("region=%25'", []),
        ("station=XARR", ["here"]),
        ("start=2023-11-14T22:13:40&end=2023-11-14T22:14:00", ["east", "west"]),
        (f"before={at(20) + 1}", ["west", "here"]),
    ],
)
def test_events_are_searched_and_sorted(page, query, ids):
    found = page(f"/events?{query}").xpath("//tbody//a/@href")
    assert found == [f"/events/{quote(each, safe=':')}" for each in ids]


def test_an_option_that_a_list_does_not_have_is_named(page):
    assert "no such option: minmag" in words(page("/events?minmag=3"))


def test_a_detection_is_at_its_iso_time_and_at_its_released_address(page):
    (address,) = page("/detections?phase=P&sort=snr").xpath("//tbody/tr[1]//a/@href")
    assert address == "/detections/XARR/2023-11-14T22:13:50.123456789Z"
    for each in (address, f"{address[:-4]}Z", f"/detections/XARR/{ONSET_NS}"):
        assert words(*page(each).xpath("//h1")) == "P at XARR, 2023-11-14 22:13:50.12"


@pytest.mark.parametrize(
    ("path", "status", "cause"),
    [
        ("/events?start=01/02/2024", 400, "start: '01/02/2024' is not a time"),
        ("/events?start=2024-01-02&end=2024-01-01", 400, "is not after the start"),
        ("/events?radius_km=5&latitude_deg=1", 400, "longitude_deg is missing"),
        ("/events?min_magnitude=nan", 400, "min_magnitude: 'nan' is not a number"),
        ("/events?min_magnitude=3&max_magnitude=2", 400, "min_magnitude is greater"),
        ("/events?station=NONE", 404, "no station 'NONE'"),
        ("/detections?sort=snr;drop", 400, "is not one of time, -time"),
        ("/detections?page=0", 400, "page: '0' is not from 1"),
        ("/detections/XARR/2023-11-14T22:13:52Z", 404, "no detection at 2023-11-14T22:13:52Z"),
        ("/channels/..%2F..%2Fa", 400, "is not a channel's id"),
        ("/channels?id=XX.A9..BHZ", 404, "the archive has none of it"),
        (f"{VERTICAL}?band=8-2", 400, "the second corner must be"),
        (f"{VERTICAL}?band=0-2", 400, "a corner must be from"),
        (f"{VERTICAL}?band=low", 400, "'low' is not a filter"),
        (f"{VERTICAL}?start=2023-01-01&end=2023-03-01", 400, "to 31 days"),
        (f"{VERTICAL}/waveform?band=2-10", 400, "corners must be below 10 Hz"),
        ("/waveforms.mseed?start=2023-11-14", 400, "End is missing"),
        (f"/waveforms.mseed?channels=A0&{WINDOW}", 400, "'A0' is not NET.STA.LOC.CHA"),
        (f"/waveforms.mseed?channel=XX.A0..BHZ&{WINDOW}", 400, "'channel' is not one of"),
        (f"/waveforms.mseed?station=OTHER&{WINDOW}", 404, "The archive has no samples"),
        ("/report.csv?table=all", 400, "'all' is not one of summary"),
        ("/events/gone/event.xml", 404, "may have been withdrawn"),
    ],
)
def test_a_bad_request_is_told_its_cause(page, path, status, cause):
    assert cause in words(*page(path, status).xpath("//*[@id='cause']"))


def test_searches_plots_and_downloads_are_bounded(page, centre, monkeypatch):
    monkeypatch.setattr(search, "_MOST_DETECTIONS", 4)
    monkeypatch.setattr(traces, "_MOST_SAMPLES", 1000)
    monkeypatch.setitem(centre.settings.services.__dict__, "max_request", 1)
    assert "more than 4 detections" in words(page("/detections?min_snr=1", 413))
    assert "1,000 samples, which last 50 s" in words(page(f"{VERTICAL}/spectrum?{WINDOW}", 413))
    assert "the limit is 1;" in words(page("/events/here/waveforms.mseed", 413))
    assert len(column(page("/events"), 1)) == 4
    assert len(column(page("/detections?min_snr=1&station=XARR"), 1)) == 4


def test_the_reports_table_is_what_the_command_writes(get, centre, cli):
    response = get("/report.csv?month=2023-11&station=XARR&table=channels")
    options = "--month 2023-11 --station XARR --format csv --table channels"
    assert response.body.decode() == cli("report", centre.config, *options.split()).stdout
    rows = csv.DictReader(io.StringIO(response.body.decode()))
    assert {row["Channel"] for row in rows} == set(CHANNELS)
    assert response.headers.get_filename() == "XARR-2023-11-channels.csv"


def test_obspy_reads_an_events_files_and_its_id_stays_out_of_the_header(get):
    base = f"/events/{quote(ODD_ID, safe='')}"
    quakeml, ims = get(f"{base}/event.xml"), get(f"{base}/event.ims")
    assert _validate(io.BytesIO(quakeml.body))
    for response, form in [(quakeml, "QUAKEML"), (ims, "IMS10BULLETIN")]:
        (event,) = obspy.read_events(io.BytesIO(response.body), form)
        assert (event.origins[0].latitude, event.magnitudes[0].mag, len(event.picks)) == (78, 3, 2)
        assert re.fullmatch(r"a[\w.]+\.(xml|ims)", response.headers.get_filename(), re.ASCII)
        assert "X" not in response.headers


@pytest.mark.parametrize(
    ("path", "channels", "until_s"),
    [
        ("/events/here/waveforms.mseed", CHANNELS, 200),
        (f"/detections/XARR/{ONSET_NS}/waveforms.mseed", CHANNELS, 150),
        (f"/waveforms.mseed?station=XARR&{WINDOW}", CHANNELS, 120),
        (f"/waveforms.mseed?station=XARR&channels=*.*.*.bhz&{WINDOW}", CHANNELS[::2], 120),
        (f"/waveforms.mseed?channels=XX.A0..BH?,XX.A0.--.BHZ&{WINDOW}", CHANNELS[:2], 120),
    ],
)
def test_a_download_has_each_archived_sample_once_and_the_gap(get, path, channels, until_s):
    stream = obspy.read(io.BytesIO(get(path).body)).sort()
    assert [trace.id for trace in stream] == sorted(channels * 2)
    sent = np.concatenate([with_noise(each, CHANNELS[0]).samples for each in range(50, 200, 10)])
    for before, after in zip(stream[::2], stream[1::2], strict=True):
        assert (before.stats.starttime.ns, len(before)) == (at(0), 800)
        assert after.stats.starttime.ns == at(50) and 0 <= len(after) / 20 + 50 - until_s < 15
        assert np.array_equal(after.data, sent[: len(after)])


def spans(plot, kind):
    return [(int(e.get("x")), int(e.get("width"))) for e in plot.xpath(f"//rect[@class='{kind}']")]


def curves(chart):
    """Each unbroken piece as rows of a column, and its top and bottom by the labelled axis."""
    labels = chart.xpath(".//svg[@class='values']/text")
    ticks = [(4 * float(e.get("y")[:-1]), float(e.text.replace(",", ""))) for e in labels]
    scale = np.poly1d(np.polyfit(*zip(*ticks, strict=True), 1))
    (path,) = chart.xpath(".//path[@class='curve']/@d")
    pieces = [[re.findall(r"-?\d+", p) for p in part.split("L")] for part in path.split("M")[1:]]
    return [np.column_stack([p[:, 0], scale(p[:, 1:])]) for p in map(np.float64, pieces)]


def test_a_waveform_shows_its_extremes_in_counts_and_its_gap(page):
    plot = page(f"{VERTICAL}/waveform?{WINDOW}")
    before, after = curves(plot)
    assert spans(plot, "missing") == [(400, 100)]
    assert (before[0, 0], before[-1, 0], after[0, 0], after[-1, 0]) == (0, 399, 500, 1199)
    assert "1 gap of 10 s" in words(plot) and "A count is 0.0189 nm at 1 Hz" in words(plot)
    (zoomed,) = curves(
        page(f"{VERTICAL}/waveform?start=2023-11-14T22:13:30&end=2023-11-14T22:13:40")
    )
    assert zoomed[:, 0].tolist() == list(range(0, 1200, 6))
    assert zoomed[:, 1] == pytest.approx(with_noise(10, CHANNELS[0]).samples, abs=10)


def test_a_filter_neither_fills_a_gap_nor_rings_at_the_jump_across_it(page):
    plot = page(f"{VERTICAL}/waveform?{WINDOW}&band=1-4")
    before, after = curves(plot)
    (_, (start, width)) = spans(plot, "settling")
    assert spans(plot, "missing") == [(400, 100)] and before[-1, 0] == 399
    assert start == 500 and 0 <= start + width - after[0, 0] <= 1
    assert 1000 < abs(np.concatenate([before, after])[:, 1:]).max() < 3000


def test_a_window_without_data_says_so(page):
    window = "start=2023-11-01&end=2023-11-02"
    assert spans(plot := page(f"{VERTICAL}/waveform?{window}"), "missing") == [(0, 1200)]
    assert "no samples in this window" in words(plot)
    assert not spans(page(f"{VERTICAL}/waveform?start=2199-01-01"), "missing")
    assert "has no spectrum" in words(page(f"{VERTICAL}/spectrum?{window}"))


@pytest.mark.parametrize(("now_s", "gaps"), [(30, []), (90, [(at(10), at(90))])])
def test_samples_that_may_be_on_their_way_are_no_gap_yet(monkeypatch, now_s, gaps):
    monkeypatch.setattr(traces.time, "time_ns", lambda: at(now_s))
    assert list(traces.gaps_in([block()], TimeWindow(at(0), at(100)))) == gaps


def test_a_channel_opens_on_its_newest_samples_and_its_buttons_move_the_window(page):
    def window(shown):
        return shown.xpath("//input[@name='start' or @name='end']/@value")

    shown = page(f"{VERTICAL}?band=1-")
    assert window(shown) == ["2023-11-14T22:06:40Z", "2023-11-14T22:16:40Z"]
    zoomed = page(*shown.xpath("//a[.='Zoom in']/@href"))
    assert window(zoomed) == ["2023-11-14T22:10:00Z", "2023-11-14T22:13:20Z"]
    assert zoomed.xpath("//input[@name='band']/@value") == ["1-"]


def test_a_spectrum_is_of_acceleration_only_where_one_response_is_known(page):
    plot = page(f"{VERTICAL}/spectrum?{WINDOW}")
    assert "The response is removed" in words(plot) and "cover 91 % of the window" in words(plot)
    # The sensor is flat to acceleration, so white noise stays white.
    m_s2_per_count = 0.0189e-9 * (2 * np.pi) ** 2
    level_db = np.median(curves(plot)[0][:, 1])
    assert level_db == pytest.approx(10 * np.log10(1e5 * m_s2_per_count**2), abs=1)
    for channel, why in [("XX.A0..BHN", "begins or ends"), ("XX.A1.00.BHZ", "gives no response")]:
        plot = page(f"/channels/{channel}/spectrum?{WINDOW}")
        assert "count²/Hz" in words(plot) and why in words(plot)
        assert np.median(curves(plot)[0][:, 1]) == pytest.approx(50, abs=1)
    assert "A count is" not in words(page(f"/channels/XX.A0..BHN/waveform?{WINDOW}"))


def test_a_response_for_another_rate_is_not_removed(centre):
    sources, window = centre.sources, TimeWindow(at(0), at(10))
    view = spectrum_view([block(rate=40)], window, sources.metadata(centre.station))
    assert "another sample rate" in view["why_counts"]


def test_a_sites_readings_are_in_their_unit_and_not_joined_across_days(page):
    plot = page(f"{VERTICAL}/health?{WINDOW}")
    assert words(*plot.xpath("//h3")) == "Supply, V XX.A0..VEP" and len(spans(plot, "missing")) > 0
    assert [each[0, 1] for each in curves(plot)] == pytest.approx([13, 11], abs=0.01)
    assert len(curves(page(f"{VERTICAL}/health?{WINDOW}&health=1w"))) == 1
    assert "no readings of this site" in words(page("/channels/XX.A1.00.BHZ/health"))


def test_an_events_picks_stand_at_their_times_on_the_site_nearest_the_centre(page):
    plot = page("/events/here/picks")
    # The fixture's centre is far to the north, and A1 is the more northerly site.
    assert plot.xpath("//p/a/text()") == ["XX.A1.00.BHZ"]
    assert "22:14:05 to 22:15:56 UTC. Counts, filtered 2 to 8 Hz" in words(plot)
    marks = {e.text: float(e.get("x")[:-1]) for e in plot.xpath("//*[@class='chart marks']//text")}
    assert marks == pytest.approx({"Pn": 100 * 20 / 111, "Sx": 100 * 61 / 111}, abs=0.01)
    assert "not filtered" in words(page("/events/here/picks?band=none"))
    assert "below 10 Hz" in words(page("/events/here/picks?band=5-15"))
    assert "not a station of this NDC" in words(page("/events/west/picks"))


def test_an_events_page_names_its_region_and_explains_its_terms(page):
    shown = page(f"/events/{quote(ODD_ID, safe='')}")
    assert words(*shown.xpath("//h1")).startswith("Svalbard Region") and not shown.xpath("//b")
    assert column(shown, 8) == ["TAS time, back-azimuth, slowness", "nothing"]
    assert {"TAS", "Px, Sx, tx"} <= set(shown.xpath("//*[@id='terms']//dt/text()"))
