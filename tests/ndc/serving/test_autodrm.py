import base64
import io
import struct
from email import message_from_bytes
from email.message import EmailMessage

import numpy as np
import obspy
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from ndc.catalogue.events import EventStore
from ndc.serving.autodrm import RequestMail, answer, encoding
from station.cd11.data import DataBody, build_data_frame
from station.cd11.subframe import Subframe
from station.cd11.verdicts import Verdict
from tests.support.builders import FRAME_NS, at, block
from tests.support.centres import Centre
from tests.support.event_builders import an_event
from tests.support.processes import ARRAYSTATION, run

# ObsPy computes a signed checksum, where real messages have its absolute value.
pytestmark = pytest.mark.filterwarnings("ignore:Checksum differs only", "ignore:Magnitude min")

TIME = "TIME 2023/11/14 22:13:25 TO 2023/11/14 22:14:15"


@pytest.fixture(scope="module")
def centre(tmp_path_factory, keys, trust):
    centre = Centre(tmp_path_factory.mktemp("autodrm"), keys, trust)
    with EventStore(centre.settings.events.file) as store:
        store.save([an_event("abc", at(10)), an_event("later", at(9000))])
    return centre.receive_at(0, 10, 40, 50, 60, 20).archive()


@pytest.fixture(scope="module")
def sources(centre):
    return centre.sources


def message(*lines):
    return "\n".join(["BEGIN IMS2.0", "MSG_TYPE REQUEST", "MSG_ID 42 XX_NDC", *lines, "STOP", ""])


def ask(sources, *lines):
    return b"".join(answer(sources, message(*lines)).chunks).decode("ascii")


def test_cm6_gives_the_reference_example():
    samples = np.array([100, 103, 90, -20, -21], np.int32)
    assert (b"".join(encoding.cm6(samples)), encoding.checksum(samples)) == (b"X2n-kEn-XB\n", 252)


@settings(max_examples=40)
@given(
    st.lists(st.integers(-(2**31) + 1, 2**31 - 1) | st.integers(-40, 40), min_size=1, max_size=60)
)
def test_obspy_reads_any_samples_and_agrees_on_their_checksum(values):
    samples = np.array(values, np.int32)
    for name, encode in [("CM6", encoding.cm6), ("INT", encoding.integers)]:
        head = f"WID2 2024/01/01 00:00:00.000 A0    BHZ      {name} {len(samples):8} {20:11.6f} "
        head += f"{1:10.2e} {1:7.3f}         -1.0  0.0\nDAT2\n"
        text = (
            head.encode() + b"".join(encode(samples)) + b"CHK2 %8d\n" % encoding.checksum(samples)
        )
        assert max(map(len, text.splitlines()[2:])) <= 80
        assert obspy.read(io.BytesIO(text), format="GSE2")[0].data.tolist() == values


@pytest.mark.parametrize("form", ["", "IMS2.0:CM6", "ims1.0:int"])
def test_obspy_reads_the_waveforms_and_the_gap_is_told(sources, form):
    text = ask(sources, TIME, "STA_LIST XARR", f"WAVEFORM {form}")
    assert text.splitlines()[3] == "REF_ID 42 XX_NDC" and text.endswith("\nSTOP\n")
    traces = obspy.read(io.BytesIO(text.encode()), format="GSE2")
    assert [trace.id for trace in traces] == ["XX.A0..BHZ"] * 2 + ["XX.A1..BHZ"] * 2
    for trace, (start_s, length_s) in zip(traces, [(5, 25), (40, 15)] * 2, strict=True):
        assert trace.stats.starttime.ns == at(start_s)
        assert np.array_equal(trace.data, block(start_s, length_s).samples)
    stats = traces[-1].stats
    assert (stats.calib, stats.gse2.auxid, stats.gse2.lat, stats.gse2.elev) == (
        0.0189,
        "00",
        60.01,
        0.25,
    )
    gaps = [line for line in text.splitlines() if line.startswith("OUT2")]
    assert [(line[5:34], float(line[44:55])) for line in gaps] == [
        (f"2023/11/14 22:13:50.000 {site}   ", pytest.approx(10)) for site in ("A0", "A1")
    ]


def test_csf_keeps_the_signatures(sources, trust):
    text = ask(sources, TIME, "STA_LIST A0", "CHAN_LIST BHN", "WAVEFORM IMS2.0:CSF")
    subframes = []
    for part in text.split("DAT2\n")[1:]:
        data = base64.b64decode(part.partition("\nCHK2 ")[0])
        while data:
            size = 4 + struct.unpack(">i", data[:4])[0]
            subframes.append(Subframe.parse(data[:size]))
            data = data[size:]
    assert [each.start_ns for each in subframes] == [at(s) for s in (0, 10, 20, 40, 50)]
    frame = build_data_frame("XARR", 1, at(0), FRAME_NS, subframes, None)
    verdicts = trust.judge("XARR", frame, DataBody.decode(frame.body))
    assert set(verdicts.subframes) == {Verdict.VERIFIED}


def fields(line, *columns):
    """By the reference's columns, which count from 1."""
    return [line[first - 1 : last].strip() for first, last in columns]


def test_the_tables_keep_their_columns(sources):
    text = ask(sources, "STATION", "STA_LIST A1", "CHANNEL IMS2.0", TIME, "OUTAGE IMS2.0")
    stations, channels, outages = (part.splitlines() for part in text.split("DATA_TYPE ")[1:])
    assert [
        fields(line, (1, 9), (11, 15), (17, 20), (22, 30), (56, 60)) for line in stations[2:]
    ] == [
        ["XX", "XARR", "hfa", "60.00500", "0.250"],
        ["XX", "A0", "3C", "60.00000", "0.250"],
        ["XX", "A1", "1C", "60.01000", "0.250"],
    ]
    columns = (
        (11, 15),
        (17, 19),
        (21, 24),
        (36, 45),
        (47, 58),
        (66, 70),
        (72, 77),
        (79, 83),
        (85, 95),
    )
    assert [" ".join(fields(line, *columns)) for line in channels[2:]] == [
        "A1 BHZ 00 10.00000 WGS-84 0.000 -1.0 0.0 20.000000"
    ]
    assert [fields(line, (26, 48), (50, 72), (74, 83)) for line in outages[3:-1]] == [
        ["2023/11/14 22:13:50.000", "2023/11/14 22:14:00.000", "10.000"]
    ]


@pytest.mark.parametrize(("begin", "form"), [("GSE2.0", ""), ("IMS2.0", "GSE2.0")])
def test_gse20_has_columns_of_its_own(sources, begin, form):
    """The headings and columns are those that Pyrocko reads and SEISAN writes."""
    request = message("STA_LIST A1", f"STATION {form}", f"CHANNEL {form}").replace("IMS2.0", begin)
    text = b"".join(answer(sources, request).chunks).decode("ascii")
    stations, channels = (part.splitlines() for part in text.split("DATA_TYPE ")[1:])
    assert stations[:2] == [
        "STATION GSE2.0",
        "Sta   Type  Latitude  Longitude    Elev   On Date   Off Date",
    ]
    columns = (1, 5), (7, 10), (12, 20), (22, 31), (33, 39)
    assert fields(stations[2], *columns) == ["A1", "1C", "60.01000", "10.00000", "0.250"]
    assert " ".join(channels[1].split()) == (
        "Sta Chan Aux Latitude Longitude Elev Depth Hang Vang Sample_Rate Inst On Date Off Date"
    )
    columns = (1, 5), (7, 9), (11, 14), (16, 24), (26, 35), (37, 43), (45, 50), (52, 57), (59, 63)
    assert " ".join(fields(channels[2], *columns, (65, 75))) == (
        "A1 BHZ 00 60.01000 10.00000 0.250 0.000 -1.0 0.0 20.000000"
    )


@pytest.mark.parametrize(
    ("version", "station_at", "channel_at"), [("GSE2.0", 41, 85), ("GSE2.1", 62, 105)]
)
def test_the_dates_keep_their_columns(tmp_path, keys, trust, version, station_at, channel_at):
    centre = Centre(tmp_path, keys, trust)
    inventory = obspy.read_inventory(path := tmp_path / "stations.xml")
    for each in inventory[0][-1]:
        each.start_date, each.end_date = map(obspy.UTCDateTime, ("2020-01-02", "2030-03-04"))
    inventory.write(str(path), "STATIONXML")
    text = ask(centre.sources, "STA_LIST A1", f"STATION {version}", f"CHANNEL {version}")
    rows = [part.splitlines()[2] for part in text.split("DATA_TYPE ")[1:]]
    assert [rows[0][station_at - 1 :], rows[1][channel_at - 1 :]] == ["2020/01/02 2030/03/04"] * 2


def test_outages_are_labelled_with_the_format_that_they_have(sources):
    asked, known = (ask(sources, TIME, f"OUTAGE GSE2.{n}").splitlines()[4:] for n in (0, 1))
    assert asked == known and asked[0] == "DATA_TYPE OUTAGE GSE2.1"


def test_gse20_waveforms_have_no_sta2_line(sources):
    text = ask(sources, TIME, "STA_LIST A0", "WAVEFORM GSE2.0")
    assert "STA2" not in text and "OUT2 2023/11/14 22:13:50.000" in text
    first, _ = obspy.read(io.BytesIO(text.encode()), format="GSE2")
    assert np.array_equal(first.data, block(5, 25).samples)


def test_obspy_reads_the_bulletin(sources):
    text = ask(sources, TIME, "BULL_TYPE AUTO", "MAG 2 TO", "BULLETIN IMS2.0:SHORT")
    (event,) = obspy.read_events(io.BytesIO(text.encode()), format="IMS10BULLETIN")
    assert (event.origins[0].time.ns, event.origins[0].latitude) == (at(10), -67.6)
    assert "Event" not in ask(sources, TIME, "LAT 0 TO 90", "BULLETIN")
    assert "Event    later" in ask(sources, "EVENT_LIST later", "BULLETIN")


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("", "there is no BEGIN line"),
        (message(TIME, "OUTAGE")[:-5], "there is no STOP line"),
        (message(), "nothing is asked for"),
        (message("STA_LIST A0", "WAVEFORM"), "WAVEFORM needs a TIME line"),
        (message(TIME, "TIME 2023/02/30 TO 2024/1/1", "OUTAGE"), "'2023/02/30' is not a time"),
        (message("TIME 2024/1/2 TO 2024/1/1", "OUTAGE"), "the end is not after the start"),
        (message(TIME, "STA_LIST ../../etc", "WAVEFORM"), "'../../etc' is not a code"),
        (message(TIME, "STA_LIST NONE", "WAVEFORM"), "no channel here matches"),
        (message(TIME, "STA_LIST A0", "WAVEFORM IMS2.0:CM7"), "'CM7' is not served; use CM6"),
        (message("WID2 \x1b[2J\u202e"), "'WID2' is not served here"),
        (message("LAT nan TO 5", "STATION"), "'nan' is not a number"),
        (message(*["TIME_STAMP"] * 2000), "at most 2,000 lines"),
    ],
)
def test_a_faulty_request_gets_an_error_log_and_nothing_else(sources, text, cause):
    reply = answer(sources, text)
    lines = b"".join(reply.chunks).decode("ascii").splitlines()
    assert reply.status in (400, 413) and all(line.isprintable() for line in lines)
    assert [x for x in lines if x.startswith(("DATA_TYPE", "STOP", "WID2"))] == [
        "DATA_TYPE ERROR_LOG IMS2.0",
        "STOP",
    ]
    assert any(line.startswith(" *** ") and cause in line for line in lines)


def test_the_limit_covers_the_whole_message(tmp_path, keys, trust):
    centre = Centre(tmp_path, keys, trust, "[services]\nmax_request = 1500").receive_at(0).archive()
    text = ask(centre.sources, "TIME 2023/1/1 TO 2024/1/1", "STA_LIST *", "WAVEFORM", "WAVEFORM")
    assert text.count("DATA_TYPE WAVEFORM") == 1 and "the limit is 1,500" in text


def test_a_mail_is_answered_by_a_mail(centre):
    letter = EmailMessage()
    letter["From"], letter["Message-ID"] = "Åse <ase@example.org>", "<1@example.org>"
    letter.set_content(f"Hei på deg,\n\n{message('HELP')}", cte="base64")
    command = *ARRAYSTATION, "autodrm", centre.config, "--mail"
    result = run(*command, input=bytes(letter), text=False)
    reply = message_from_bytes(result.stdout)
    assert (reply["To"], reply["In-Reply-To"]) == ("ase@example.org", "<1@example.org>")
    assert "DATA_TYPE LOG IMS2.0\n This is the AutoDRM of NDC" in reply.get_payload()

    again = RequestMail.read(b"From: ndc@example.org\n" + result.stdout)
    assert again.reply_headers(answer(centre.sources, again.text).request) is None
