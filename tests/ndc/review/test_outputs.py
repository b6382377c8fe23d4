"""Reviewed events in the bulletins, the services, the report and the corrections."""

import csv
import io
import json
import re
from dataclasses import replace
from random import Random

import obspy
import pytest
from obspy.geodetics import FlinnEngdahl
from obspy.io.quakeml.core import _validate

from ndc.monitoring.reports.figures import report
from ndc.serving import autodrm
from ndc.serving.fdsn import EVENT
from ndc.settings import NdcSettings
from ndc.sources import Sources
from seismology.bulletins import to_css, to_csv, to_ims_message, to_nordic, to_quakeml
from seismology.bulletins.reading import read_bulletin
from seismology.earth.regions import region_name
from seismology.events import KM_PER_DEG, Comment, Review
from station.runtime.settings import load_settings
from station.times import DAY_NS, MINUTE_NS
from tests.support.analysts import Analyst, review_service
from tests.support.carried import bulletin_of
from tests.support.detection_centre import ARRAYS, QUAKE, DetectionCentre, detection
from tests.support.event_builders import T0, an_event

COMMENT = "=1+1 <b>&amp;</b> ø\nSTOP\nEvent 7 (#PRIME)" + " long" * 40


def later(number, **changes):
    return replace(QUAKE, time_ns=QUAKE.time_ns + number * 20 * MINUTE_NS, **changes)


@pytest.fixture
def three(centre, anna):
    """An accepted quarry blast, a rejected event and an automatic one."""
    for number in (1, 2):
        for array in ("ARCES", "FINES", "HFS"):
            centre.detect(array, "Pn", 20, source=later(number))
    centre.ids = [each.id for each in centre.store.events()]
    anna.move("HFS", 0.4).do(
        "change", pick=anna.pick("HFS").id, first_motion="down", time_error_s=0.6
    )
    anna.do("change", pick=anna.pick("ARCES", "S").id, counts="A").do("locate")
    anna.do("type", event_type="quarry blast").do("comment", text=COMMENT).do("accept")
    Analyst(centre.service, centre.ids[1]).do("reject")
    centre.settle()
    return centre


@pytest.mark.parametrize(("write", "form"), [(to_quakeml, "QUAKEML"), (to_nordic, "NORDIC")])
def test_obspy_reads_the_same_picks_back(three, tmp_path, write, form):
    events = bulletin_of(three.settings)
    (path := tmp_path / "bulletin").write_text(write(events))
    theirs = obspy.read_events(path, form)
    for ours, read in zip(events, theirs, strict=True):
        origin = read.origins[0]
        assert origin.time.ns == pytest.approx(ours.origin.time_ns, abs=1000)
        assert (origin.latitude, origin.longitude) == (
            ours.origin.latitude_deg,
            ours.origin.longitude_deg,
        )
        for arrival, pick, fit in zip(ours.arrivals, read.picks, origin.arrivals, strict=True):
            onset = arrival.onset
            assert (pick.waveform_id.station_code, fit.phase) == (onset.station.name, arrival.phase)
            assert abs(pick.time.ns - onset.time_ns) <= 500_000
            assert pick.evaluation_mode == ("manual" if onset.is_manual else "automatic")
            assert (pick.polarity == "negative") == (onset.first_motion == "down")
            assert pick.backazimuth == pytest.approx(onset.backazimuth_deg, abs=0.051)
            assert pick.horizontal_slowness == pytest.approx(
                onset.slowness_s_km * KM_PER_DEG, rel=0.002
            )
            assert bool(fit.time_weight) == ("T" in arrival.defining)
    assert theirs[0].event_type in ("quarry blast", "explosion")
    assert theirs[1].event_type in (None, "not reported")


def test_quakeml_tells_the_mode_and_status_of_each_origin(three):
    events = [*bulletin_of(three.settings), *bulletin_of(three.settings, "rejected")]
    document = to_quakeml(events).encode()
    assert _validate(io.BytesIO(document))
    accepted, _, rejected = read = obspy.read_events(io.BytesIO(document))
    assert [[(o.evaluation_mode, o.evaluation_status) for o in each.origins] for each in read] == [
        [("manual", "reviewed"), ("automatic", "preliminary")],
        [("automatic", "preliminary")],
        [("manual", "rejected"), ("automatic", "preliminary")],
    ]
    assert accepted.preferred_origin().creation_info.author == "anna"
    assert (accepted.comments[0].text, rejected.event_type) == (COMMENT, "not existing")


def test_a_comment_stays_text_in_every_format():
    event = replace(
        an_event(), review=Review(True, "anna", T0, "", (Comment("anna", T0, COMMENT),))
    )
    (row,) = csv.DictReader(io.StringIO(to_csv([event])))
    assert row["comments"].startswith("'=1+1") and row["status"] == "reviewed"
    message = to_ims_message([event])
    assert message.isascii() and message.splitlines().count("STOP") == 1
    (read,) = obspy.read_events(io.BytesIO(message.encode()), "IMS10BULLETIN")
    assert len(read.picks) == 2 and "=1+1" in " ".join(c.text for c in read.origins[0].comments)
    assert {len(line) for line in to_nordic([event]).splitlines()} == {80}
    assert {len(line) for line in to_css([event])["remark"].splitlines()} == {116}


def test_nordic_holds_midnight_magnitudes_and_long_station_names(tmp_path):
    one = an_event(station="NORSAR1")
    size = one.magnitudes[0].stations[0]
    size = replace(size, reading=replace(size.reading, clipped_channels=()))
    one = replace(one, magnitudes=(replace(one.magnitudes[0], stations=(size,)),))
    (path := tmp_path / "select.out").write_text(to_nordic([one, an_event("b", station="NORSAR2")]))
    first, second = obspy.read_events(path, "NORDIC")
    assert [each.time.ns for each in first.picks[:2]] == [a.onset.time_ns for a in one.arrivals]
    assert first.picks[0].waveform_id.station_code != second.picks[0].waveform_id.station_code
    assert first.amplitudes[0].generic_amplitude == pytest.approx(320.5e-9)
    assert (first.magnitudes[0].mag, first.magnitudes[0].magnitude_type) == (2.1, "ML")
    ellipse = read_bulletin(path)[0].origin.ellipse
    assert (ellipse.major_km, ellipse.strike_deg) == pytest.approx((1250, 30), rel=0.01)


def test_css_has_the_standards_widths_and_is_read_back(three, tmp_path):
    (event,) = bulletin_of(three.settings, "reviewed")
    tables = to_css([event, an_event()])
    widths = {name: {len(line) for line in text.splitlines()} for name, text in tables.items()}
    assert widths == {
        "event": {76}, "origin": {237}, "origerr": {257}, "arrival": {223}, "assoc": {152},
        "netmag": {110}, "stamag": {117}, "remark": {116}, "site": {155},
    }  # fmt: skip
    for name, text in tables.items():
        (tmp_path / f"out.{name}").write_text(text)
    read, other = read_bulletin(tmp_path / "out")
    assert read.origin.ellipse == event.origin.ellipse
    assert [(p.station, p.phase, p.is_time_defining) for p in read.picks] == [
        (a.onset.station.name, a.phase, "T" in a.defining) for a in event.arrivals
    ]
    times_ns = [each.onset.time_ns for each in event.arrivals]
    assert [each.time_ns for each in read.picks] == pytest.approx(times_ns, abs=5000, rel=0)
    assert (other.magnitude("ML").value, other.station_magnitudes[0].amplitude_nm) == (2.1, 320.5)


@pytest.mark.parametrize(
    ("query", "bull_type", "expected"),
    [
        ({}, "", [0, 2]),
        ({"catalog": "automatic"}, "SEL3", [0, 1, 2]),
        ({"catalog": "reviewed"}, "REB", [0]),
        ({"catalog": "REVIEWED"}, "IDC_REB", [0]),
        ({"catalog": "both"}, "both", [0, 2]),
        ({"catalog": "unreviewed"}, "unreviewed", [2]),
        ({"catalog": "rejected"}, "REJECTED", [1]),
        ({"eventtype": "quarry blast"}, "Reviewed", [0]),
        ({"eventtype": "unknown"}, "UNREVIEWED", [2]),
    ],
)
def test_the_services_give_each_kind_of_bulletin(three, query, bull_type, expected):
    sources, method = Sources(three.settings), EVENT.methods["query"]
    asked = method.from_url({"format": "text", "orderby": "time-asc", **query}.items())
    text = b"".join(method.answer(sources, asked).chunks).decode()
    lines = ["BEGIN IMS2.0", "MSG_TYPE REQUEST", "MSG_ID 1", "TIME 2024/01/01 TO 2024/02/01"]
    request = "\n".join([*lines, f"BULL_TYPE {bull_type}", "BULLETIN IMS2.0", "STOP"])
    reply = b"".join(autodrm.answer(sources, request).chunks).decode()
    ids = [three.ids[number] for number in expected]
    assert re.findall(r"(?m)^(\w+)\|", text) == re.findall(r"(?m)^Event (\w+)", reply) == ids


def test_the_report_counts_what_became_of_the_automatic_events(three):
    figures = report(Sources(three.settings), [], T0 - DAY_NS, T0 + DAY_NS, T0 + DAY_NS)
    assert figures["events"] == {
        "detections": 10, "automatic": 3, "accepted": 1, "rejected": 1, "merged": 0,
        "unreviewed": 1, "reviewed": 1, "added_by_analysts": 0,
    }  # fmt: skip


def test_regions_are_named_as_obspy_names_them():
    random, theirs = Random(1), FlinnEngdahl()
    places = [(random.uniform(-90, 90), random.uniform(-180, 180)) for _ in range(3000)]
    for north, east in [*places, (90, -180), (-90, 180), (0, 0), (-0.0, -1), (60, 10)]:
        assert region_name(north, east) == theirs.get_region(east, north).title()


def config_of(folder, more=""):
    tables = (f'[[station]]\nname = "{n}"\nnetwork = "NO"\ninventory = "{n}.xml"\n' for n in ARRAYS)
    text = f'[events]\nmodel = "fennoscandia"\n{more}'
    (config := folder / "ndc.toml").write_text(text + "".join(tables))
    return config


@pytest.mark.slow
def test_reviewed_picks_give_corrections_that_improve_the_automatic_events(tmp_path, cli):
    def record(source):
        for array in ARRAYS:
            found = detection(array, "Pn", 20, source=source)
            turned = (found.backazimuth_deg + 12 * (array == "HFS")) % 360
            centre.catalogue.add(array, [replace(found, backazimuth_deg=turned)])
        centre.settle()
        return centre.store.events()[-1]

    def residual_deg(event):
        return next(
            a.backazimuth_residual_deg for a in event.arrivals if a.onset.station.name == "HFS"
        )

    centre, random = DetectionCentre(tmp_path), Random(1)
    service, config = (
        review_service(centre.settings),
        config_of(tmp_path, 'corrections = "corrections.json"\n'),
    )
    for number in range(40):
        event = record(later(number, latitude_deg=random.uniform(65, 67)))
        Analyst(service, event.id).do("accept")
    assert residual_deg(event) > 10
    assert "HFS" in json.loads(cli("corrections", "fit", config, "--json").stdout)["stations"]
    centre.settings = load_settings(config, NdcSettings)
    centre.restart()
    assert abs(residual_deg(record(later(41)))) < 4


@pytest.mark.parametrize("form", ["quakeml", "nordic", "ims", "css"])
def test_a_written_bulletin_is_loaded_for_review_at_another_ndc_once(three, cli, tmp_path, form):
    cli(
        "bulletin",
        config_of(tmp_path),
        "--kind",
        "reviewed",
        "--format",
        form,
        "-o",
        tmp_path / "sent",
    )
    (folder := tmp_path / "other").mkdir()
    other = DetectionCentre(folder)
    config = config_of(folder)
    words = "review", config, "--bulletin", tmp_path / "sent", "--json"
    (name,) = json.loads(cli(*words).stdout)["loaded"].values()
    assert len(json.loads(cli(*words).stdout)["already_loaded"]) == 1
    assert bulletin_of(other.settings) == []
    Analyst(review_service(other.settings), name).do("locate").do("accept")
    (ours,), (theirs,) = (bulletin_of(each.settings, "reviewed") for each in (three, other))
    assert theirs.origin.latitude_deg == pytest.approx(ours.origin.latitude_deg, abs=0.1)
    assert ["T" in a.defining for a in theirs.arrivals] == [
        "T" in a.defining for a in ours.arrivals
    ]
    assert form == "css" or "down" in {each.onset.first_motion for each in theirs.arrivals}


def test_rejecting_a_loaded_copy_leaves_our_own_event_alone(centre, cli, tmp_path):
    (path := tmp_path / "theirs.xml").write_text(to_quakeml([centre.automatic]))
    config = config_of(tmp_path)
    (name,) = json.loads(cli("review", config, "--bulletin", path, "--json").stdout)[
        "loaded"
    ].values()
    Analyst(centre.service, name).do("reject")
    centre.detect("SPITS", "Pn", 20)
    assert [(each.id, len(each.stations)) for each in bulletin_of(centre.settings)] == [
        (centre.automatic.id, 4)
    ]


def test_a_load_without_its_stations_says_so_and_can_be_repeated_with_them(centre, cli, tmp_path):
    text = to_quakeml([centre.automatic]).replace('stationCode="', 'stationCode="X')
    (path := tmp_path / "theirs.xml").write_text(text)
    places = {each.onset.station for each in centre.automatic.arrivals}
    rows = [f"X{each.name},{each.latitude_deg},{each.longitude_deg}" for each in places]
    (stations := tmp_path / "x.csv").write_text("\n".join(["station,latitude,longitude", *rows]))
    words = "review", config_of(tmp_path), "--bulletin", path, "--json"
    first = json.loads(cli(*words).stdout)
    again = json.loads(cli(*words, "--stations", stations).stdout)
    assert first["without_picks"] == list(first["loaded"]) and again["loaded"] == first["loaded"]
    assert len(Analyst(centre.service, *again["loaded"].values()).draft.picks) == 4


def test_what_a_bulletin_rejects_is_not_loaded(centre, anna, cli, tmp_path):
    (path := tmp_path / "theirs.xml").write_text(to_quakeml([anna.do("reject").state.latest.event]))
    outcome = json.loads(cli("review", config_of(tmp_path), "--bulletin", path, "--json").stdout)
    assert (outcome["loaded"], len(outcome["rejected"])) == ({}, 1)


def test_a_comments_letters_are_spelt_out_where_only_ascii_fits(anna):
    event = anna.do("comment", text="Følt på Værøy, café 地").do("accept").state.latest.event
    assert "Foelt paa Vaeroey, cafe ?" in to_nordic([event])
