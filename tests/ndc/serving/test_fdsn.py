"""The web port in this process, asked by ObsPy's client and by plain HTTP."""

import io
import json
import socket
from dataclasses import replace
from http.client import HTTPConnection

import numpy as np
import obspy
import pytest
from obspy import UTCDateTime
from obspy.clients.fdsn import Client
from obspy.clients.fdsn.header import FDSNNoDataException
from obspy.io.quakeml.core import _validate
from obspy.io.stationxml.core import validate_stationxml

from ndc.catalogue.events import EventStore
from ndc.monitoring.snapshot import Snapshots
from ndc.serving.web.server import WebServer
from seismology.events import Magnitude
from sim.bench import free_address
from tests.support.builders import at, block
from tests.support.centres import Centre
from tests.support.event_builders import an_event
from tests.support.waiting import PATIENCE_S, background_loop

T0 = UTCDateTime(ns=at(0))
MIDNIGHT_S = 6400
MARKUP = "<script>alert(1)</script>"


@pytest.fixture(scope="module")
def centre(tmp_path_factory, keys, trust):
    folder = tmp_path_factory.mktemp("fdsn")
    centre = Centre(folder, keys, trust, '[services]\nmax_request = "40 kB"')
    centre.receive_at(0, 10, 40, 50, 60, 20, MIDNIGHT_S, MIDNIGHT_S - 10).archive()
    # Another program's file, of which the history knows nothing.
    header = {"network": "XX", "station": "OLD", "channel": "BHZ", "sampling_rate": 20}
    old = obspy.Trace(block(0, 4000).samples, header | {"starttime": UTCDateTime(2001, 1, 1)})
    (path := folder / "archive/2001/XX/OLD/BHZ.D/XX.OLD..BHZ.D.2001.001").parent.mkdir(parents=True)
    old.write(path, "MSEED", reclen=4096)
    events = [
        replace(an_event(f"e{n}", at(n // 2)), magnitudes=(Magnitude("ML", n / 100),))
        for n in range(600)
    ]
    with EventStore(centre.settings.events.file) as store:
        store.save([*events, an_event(f"x|{MARKUP}", at(-50), MARKUP)])
    return centre


@pytest.fixture
def address(centre):
    """Of a server for this test alone, since it remembers pages and connections."""
    address, sources = free_address(), centre.sources
    with background_loop() as run:
        run(WebServer(sources, Snapshots(sources, 0)).listen(address.host, address.port))
        yield address


@pytest.fixture
def client(address):
    return Client(f"http://{address}")


@pytest.fixture
def http(address):
    def request(path, body=None, method=None):
        connection = HTTPConnection(address.host, address.port, timeout=PATIENCE_S)
        connection.request(method or ("GET" if body is None else "POST"), path, body)
        with connection.getresponse() as response:
            return response.status, response.read().decode("latin-1")

    return request


def spans(stream):
    return [(t.id, t.stats.starttime - T0, len(t) / 20) for t in stream]


def test_dataselect_gives_each_sample_once_and_in_order(client):
    stream = client.get_waveforms("X?", "A0,B*", "--", "bhz", T0 + 5, T0 + 7000)
    assert [span[1:] for span in spans(stream)] == [(5, 25), (40, 30), (MIDNIGHT_S - 10, 20)]
    assert np.array_equal(stream[0].data, block(5, 25).samples)
    bulk = [("XX", "A1", "*", "*", T0 + a, T0 + b) for a, b in [(0, 20), (10, 29), (0, 5)]]
    assert spans(client.get_waveforms_bulk(bulk)) == [("XX.A1.00.BHZ", 0, 30)]
    longest = client.get_waveforms("XX", "A1", "00", "BHZ", T0 + 5, T0 + 7000, longestonly=True)
    assert spans(longest) == [("XX.A1.00.BHZ", 40, 30)]
    for wrong in [{"quality": "R"}, {"minimumlength": 31}]:
        with pytest.raises(FDSNNoDataException):
            client.get_waveforms("XX", "A1", "00", "BHZ", T0, T0 + 99, **wrong)


def test_another_programs_day_file_is_served_too(client, http):
    start = UTCDateTime(2001, 1, 1)
    (trace,) = client.get_waveforms("XX", "OLD", "", "BHZ", start + 100, start + 200)
    assert np.array_equal(trace.data, block(100, 100.05).samples)
    _, text = http("/fdsnws/availability/1/query?sta=OLD&end=2001-01-01T02:00:00&format=request")
    assert text == "XX OLD -- BHZ 2001-01-01T00:00:00.000000Z 2001-01-01T01:06:40.000000Z\n"


def test_station(client, http):
    for form in ("xml", "text"):
        inventory = client.get_stations(channel="*Z", level="channel", format=form)
        assert inventory.get_contents()["channels"] == ["XX.A0..BHZ", "XX.A1.00.BHZ"]
        gain = inventory[0][1][0].response.instrument_sensitivity.value
        assert gain == pytest.approx(1e9 / 0.0189)
    (network,) = client.get_stations(latitude=60.011, longitude=10, maxradius=0.005)
    assert [(site.code, site.channels) for site in network] == [("A1", [])]
    assert client.get_stations(level="network", format="text")[0].total_number_of_stations == 2
    assert len(client.get_stations_bulk([("XX", "A0", "--", "BHN", T0, T0 + 1)])[0]) == 1
    assert http("/fdsnws/station/1/query?matchtimeseries=true&start=2024-01-01")[0] == 204
    _, text = http("/fdsnws/station/1/query?level=response&includeavailability=true")
    assert list(validate_stationxml(io.BytesIO(text.encode()))[1]) == []
    assert "<DataAvailability>" in text


def test_event(client, http):
    def ids(**options):
        return [str(e.resource_id).rpartition("/")[2] for e in client.get_events(**options)]

    assert ids(limit=2, offset=2) == ["e598", "e597"]
    assert ids(minmagnitude=5.98, orderby="magnitude-asc") == ["e598", "e599"]
    assert ids(starttime=T0, endtime=T0, minlongitude=170, maxlongitude=-130) == ["e1", "e0"]
    (event,) = client.get_events(eventid="e7", includearrivals=True)
    assert len(event.picks) == 2 and client.services["available_event_catalogs"] > {
        "NDC",
        "reviewed",
    }
    _, document = http("/fdsnws/event/1/query?limit=52")
    assert _validate(io.BytesIO(document.encode())) and document.count("<event ") == 52
    rows = http("/fdsnws/event/1/query?format=text")[1].splitlines()
    assert len(set(rows)) == len(rows) == 602 and {row.count("|") for row in rows} == {12}


def test_availability(http):
    _, text = http("/fdsnws/availability/1/query?sta=A1&start=2023-11-14T22:13:25&format=json")
    (source,) = json.loads(text)["datasources"]
    assert (source["location"], source["quality"], source["samplerate"]) == ("00", "D", 20)
    assert [[UTCDateTime(time) - T0 for time in span] for span in source["timespans"]] == [
        [5, 30],
        [40, 70],
        [MIDNIGHT_S - 10, MIDNIGHT_S + 10],
    ]
    _, text = http("/fdsnws/availability/1/query?sta=A1&mergegaps=10&merge=quality&format=geocsv")
    assert text.splitlines()[5].startswith(
        "XX|A1|00|BHZ|20.0|2023-11-14T22:13:20.000000Z|2023-11-14T22:14:30.0"
    )
    _, text = http("/fdsnws/availability/1/extent", "XX A0 -- BHN")
    assert text.splitlines()[1].split()[-2:] == ["3", "OPEN"]


DATA = "/fdsnws/dataselect/1/query"
DAY = f"{DATA}?start=2023-11-14&end=2023-11-15"


@pytest.mark.parametrize(
    ("path", "body", "status", "cause"),
    [
        (f"{DAY}&sta=NONE&nodata=404", None, 404, "nothing matches"),
        (f"{DAY}&sta=..%2F..", None, 400, "station: '../..' is not a code"),
        (f"{DAY}&net=%00%0D%0AX", None, 400, r"'\x00\r\nX' is not a code"),
        (f"{DAY}&sta=*,-A0", None, 400, "station: '-A0': codes cannot be excluded"),
        (f"{DAY}&colour=red", None, 400, "'colour' is not a parameter"),
        (f"{DAY}&starttime=2023-11-14", None, 400, "starttime is given twice"),
        (f"{DATA}?start=2023-11-14", None, 400, "endtime is missing"),
        (f"{DATA}?start=2023-11-14&end=2023-02-30", None, 400, "endtime: '2023-02-30' is not a"),
        (f"{DATA}?start=2023-11-14&end=2023-11-13", None, 400, "endtime is before starttime"),
        (f"{DATA}?start=0001-01-01&end=9999-12-31", None, 413, "the limit is 40,000"),
        (DATA, "quality=D\nXX A0 -- BHZ 2023-11-14", 400, "line 2: 'XX A0 -- BHZ 2023-11-14' is"),
        (DATA, b"\xff\xfe\xfd", 400, "line 1"),
        (DATA, "XX A0 -- BHZ * *\n" * 10_001, 413, "the limit is 10,000"),
        ("/fdsnws/station/1/query?minlat=nan", None, 400, "not a number from -90 to 90"),
        ("/fdsnws/station/1/query?level=response&format=text", None, 400, "level=channel"),
        ("/fdsnws/event/1/query?minmag=5&maxmag=4", None, 400, "minmagnitude is greater"),
        ("/fdsnws/event/1/query?limit=0", None, 400, "limit: '0'"),
        ("/fdsnws/event/1/query", "", 405, "only GET"),
        ("/fdsnws/dataselect/2/query", None, 404, "there is nothing at"),
    ],
    ids=lambda value: str(value)[-30:],
)
def test_a_bad_request_gets_the_fdsn_error(http, path, body, status, cause):
    answered, text = http(path, body)
    assert answered == status and text.startswith(f"Error {status}: ") and cause in text


@pytest.mark.parametrize("path", [DATA, "/autodrm"])
def test_a_long_body_is_refused_before_it_is_sent(address, path):
    with socket.create_connection((address.host, address.port), PATIENCE_S) as line:
        line.sendall(f"POST {path} HTTP/1.1\r\nHost: x\r\nContent-Length: 9999999\r\n\r\n".encode())
        assert line.recv(12) == b"HTTP/1.1 413"


def test_autodrm_names_a_body_that_cannot_be_read(address):
    connection = HTTPConnection(address.host, address.port, timeout=PATIENCE_S)
    connection.request("POST", "/autodrm", "BEGIN", {"Content-Encoding": "gzip"})
    with connection.getresponse() as response:
        assert response.status == 400 and b"is not in its encoding ***" in response.read()


def test_text_stays_text_in_pages(http):
    event = f"/events/x|{MARKUP}".replace("</", "<%2F")
    for path, status in [
        (event, 200),
        (f"/report?month={MARKUP}", 400),
        ("/stations/<script>", 404),
    ]:
        answered, text = http(path)
        assert answered == status and "&lt;script&gt;" in text and "<script>" not in text
    assert http("/static/..%2F..%2Fsettings.py")[0] == 404


def test_without_the_receiver_the_health_check_fails(http, centre):
    status, text = http("/healthz")
    assert status == 503 and str(centre.settings.store) not in text


def test_idle_connections_make_room_for_a_request(address, http):
    lines = []
    for number in range(300):
        lines.append(socket.create_connection((address.host, address.port), PATIENCE_S))
        if number % 50 == 49:
            assert http("/fdsnws/event/1/version") == (200, "1.2.0")
    assert lines[0].recv(1) == b""
    for line in lines:
        line.close()
