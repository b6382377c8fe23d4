"""Bulletins that others wrote, read beside ObsPy's readers; and our own, read back."""

import json
import shutil
from dataclasses import replace
from pathlib import Path

import obspy
import pytest

import arraystation
from seismology.bulletins import to_csv, to_ims_message, to_quakeml
from seismology.bulletins.from_quakeml import from_obspy
from seismology.bulletins.reading import bulletin_format, read_bulletin
from seismology.bulletins.reported import reported_ellipse
from seismology.earth.phases import is_other_reading, standard_name
from seismology.location.stations import read_stations
from station import InputError
from station.times import MILLISECOND_NS, iso
from tests.support.bulletins import NETWORK, shaken, write_stations

SAMPLES = Path(obspy.__file__).parent / "io"
CAUCASUS = SAMPLES / "iaspei/tests/data/19670130012028.isf"
NORDIC = SAMPLES / "nordic/tests/data"
WRITERS = {
    "quakeml": to_quakeml,
    "ims": to_ims_message,
    "json": lambda events: json.dumps({"events": [each.as_json() for each in events]}),
}


def times_of(event):
    named = (each for each in event.picks if each.phase[:1] in ("P", "S") and each.phase)
    return sorted((each.station, round(each.time_ns / MILLISECOND_NS)) for each in named)


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize(
    "name",
    [
        "01-0411-15L.S201309", "03-0345-23L.S202101", "select.out", "dos-file.sfile", CAUCASUS,
        "sfile_over_day", "sfile_highaccuracy", "sfile_seconds_overflow", "sfile_long_phase",
        "sfile_high_precision_picks", "collect.out", "Sfile_extra_header",
    ],
    ids=lambda name: Path(name).name,
)  # fmt: skip
def test_obspys_readers_agree(name):
    theirs = map(from_obspy, obspy.read_events(NORDIC / name))
    for ours, other in zip(read_bulletin(NORDIC / name), theirs, strict=True):
        assert times_of(ours) == times_of(other)
        for key in ("latitude_deg", "longitude_deg", "depth_km"):
            assert getattr(ours.origin, key) == pytest.approx(getattr(other.origin, key))
        assert abs(ours.origin.time_ns - other.origin.time_ns) < MILLISECOND_NS


def test_the_iscs_prime_origin_and_its_magnitude_are_taken():
    (event,) = read_bulletin(CAUCASUS)
    assert (event.id, event.origin.latitude_deg, event.origin.station_count) == (
        "840268",
        41.09,
        153,
    )
    assert (event.magnitude("mb").value, event.magnitude("mb").station_count) == (5.0, 15)
    assert (len(event.picks), sum(each.is_time_defining for each in event.picks)) == (255, 150)


@pytest.mark.parametrize(
    ("name", "station", "phase", "backazimuth_deg", "velocity_km_s"),
    [
        ("dos-file.sfile", "NRA0", "PN", 267.3, 7.1),
        ("03-0345-23L.S202101", "NC6", "Pn", 256.9, 9.2),
    ],
)
def test_nordic_directions(name, station, phase, backazimuth_deg, velocity_km_s):
    (event,) = read_bulletin(NORDIC / name)
    (pick,) = (each for each in event.picks if (each.station, each.phase) == (station, phase))
    assert (pick.backazimuth_deg, pick.slowness_s_km) == (backazimuth_deg, 1 / velocity_km_s)


def test_nordic_weights_amplitudes_and_midnight():
    (event,) = read_bulletin(NORDIC / "03-0345-23L.S202101")
    unused = [(each.station, each.phase) for each in event.picks if each.is_time_defining is False]
    first = event.station_magnitudes[0]
    assert (unused, first.kind, first.amplitude_nm) == ([("KMY", "S")], "ML", 27.7)
    for name in ("sfile_over_day", "sfile_over_day_zeros"):
        assert (
            iso(read_bulletin(NORDIC / name)[0].picks[0].time_ns) == "2016-09-12T00:00:03.330000Z"
        )
    with pytest.raises(InputError, match="line 1: an event must begin with a line of type 1"):
        read_bulletin(NORDIC / "Sfile_no_header")


@pytest.mark.parametrize("form", WRITERS)
def test_our_own_bulletins_are_located_again_across_midnight(form, tmp_path):
    event = shaken("long_name_of_it", "2021-12-31T23:59:50", 62, 12)
    (path := tmp_path / "no_suffix").write_text(WRITERS[form]([event]))
    assert bulletin_format(path) == form
    (found,) = arraystation.locate(path, write_stations(tmp_path))
    assert found.id.endswith(event.id) and len(found.arrivals) == len(event.arrivals)
    assert (found.latitude, found.longitude) == pytest.approx((62, 12), abs=0.01)


@pytest.mark.parametrize("write", [*WRITERS.values(), to_csv])
def test_our_own_origins_are_read_back(write, tmp_path):
    event = shaken("a", "2021-03-04T05:06:07", 52, -179.5)
    (path := tmp_path / "bulletin").write_text(write([event, event]))
    one, other = read_bulletin(path)
    assert one.id != other.id and one.origin.ellipse == event.origin.ellipse
    assert (one.origin.time_ns, one.origin.longitude_deg) == (event.origin.time_ns, -179.5)
    assert one.magnitude("mb").value == event.magnitude.value


def test_what_cannot_be_used_is_noted_and_rejects_nothing(tmp_path):
    event = shaken("a", "2021-03-04T05:06:07", 62, 12)
    first = event.arrivals[0]
    elsewhere = replace(first.onset, station=replace(first.onset.station, name="NEW"))
    late = replace(first.onset, time_ns=first.onset.time_ns + 2000 * MILLISECOND_NS)
    odd = [replace(first, onset=late, phase=name) for name in ("I", "Is", "MAXIMUM", "", "Pz")]
    odd += [replace(first, onset=elsewhere), replace(first, onset=late, defining="")]
    text = to_ims_message([replace(event, arrivals=(*event.arrivals, *odd))])
    (path := tmp_path / "odd.isf").write_text(
        text.replace("STOP", "A  damaged line of some 50 letters\n")
    )
    (found,) = results = arraystation.locate(path, write_stations(tmp_path))
    assert len(found.arrivals) == len(event.arrivals) and found.rms_s < 0.05
    notes = "\n".join(results.notes)
    for words in [
        "(blank), I, Is, MAXIMUM, Pz",
        "at NEW",
        "non-defining",
        "is left out",
        "no STOP",
    ]:
        assert words in notes


def test_flags_that_define_nothing_are_passed_over_and_a_lone_azimuth_is_kept(tmp_path):
    event, path = shaken("a", "2021-03-04T05:06:07", 62, 12), tmp_path / "a.xml"
    for flags, kept in [([""] * 5, "P"), (["A", *"TTTT"], "Px")]:
        arrivals = [replace(a, defining=f) for a, f in zip(event.arrivals, flags, strict=True)]
        path.write_text(to_quakeml([replace(event, arrivals=tuple(arrivals))]))
        (found,) = arraystation.locate(path, write_stations(tmp_path))
        assert (found.arrivals[0].reported_phase, len(found.arrivals)) == (kept, 5)


def test_a_table_of_picks_may_hold_other_readings_but_no_slip(tmp_path):
    onsets = [each.onset for each in shaken("a", "2021-03-04T05:06:07", 62, 12).arrivals]
    rows = ["station,phase,time", *(f"{o.station.name},P,{iso(o.time_ns)}" for o in onsets)]
    others = [
        f"I37NO,{name},{iso(onsets[0].time_ns)}" for name in ("I", "T", "N", "", "MAXIMUM", "SPECP")
    ]
    (path := tmp_path / "picks.csv").write_text("\n".join([*rows, *others, "ARR,IAML,"]))
    found = arraystation.locate(path, write_stations(tmp_path))
    assert (
        len(found[0].arrivals) == 5 and "(blank), I, IAML, MAXIMUM, N, SPECP, T" in found.notes[0]
    )
    path.write_text("\n".join(rows).replace(",P,", ",Pnn,", 1))
    with pytest.raises(InputError, match="line 2: phase is 'Pnn'"):
        arraystation.locate(path, write_stations(tmp_path))


def test_no_usable_phase_passes_for_another_reading():
    names = [
        "P",
        "S",
        "IP",
        "IS",
        "iS",
        "eP",
        "Lg",
        "LR",
        "LQ",
        "tx",
        "Px",
        "Sx",
        "Rg",
        "PmP",
        "sS",
    ]
    assert all(standard_name(each) and not is_other_reading(each) for each in names)


def write_css(prefix, event):
    """The standard's own formats, with two origins of which the first is preferred."""
    time_s, tail = event.origin.time_ns / 1e9, "-                     -1 21-03-04 12:00:00"
    origin = (
        "%9.4f %9.4f %9.4f %17.5f %8d %8d %8d %4d %4d %4d %8d %8d %-7s %9.4f %1s" + " %7.2f %8d" * 3
    )
    arrival = (
        "%-6s %17.5f %8d %8d %8d %8d %-8s %-8s %1s %6.3f" + " %7.2f" * 5 + " %7.3f %10.1f %7.2f"
    )
    assoc = "%8d %8d %-6s %-8s %4.2f %8.3f %7.2f %7.2f %8.3f %1s %7.1f %1s %7.2f %1s"
    sizes = (-999, "f", 4.5, 1, -999, -1, -999, -1)
    onsets = list(enumerate((each.onset for each in event.arrivals), 1))
    tables = {
        "origin": [
            origin % (lat, -120, -999, time_s, orid, 7, -1, 5, 5, -1, -1, -1, "", *sizes)
            for orid, lat in [(1, 62), (2, 10)]
        ],
        "event": ["       7 Near the coast         1"],
        "arrival": [
            arrival % (o.station.name, o.time_ns / 1e9, n, -1, -1, -1, "", "Px", "-", -1,
                       o.backazimuth_deg or -1, -1, (o.slowness_s_km or 0) * 111.195 or -1,
                       -1, -1, -1, 12, 0.8)
            for n, o in onsets
        ],
        "assoc": [
            assoc % (n, 1, o.station.name, "P", 9.99, -1, -999, -999, -999,
                     "d", -999, "n", -999, "-")
            for n, o in onsets
        ],
        "stamag": ["       1 ARR           1        1        7 P        mb        4.40"],
        "site": [
            f"{p.name:6}  2000001       -1 {p.latitude_deg:9.4f} {p.longitude_deg:9.4f}    0.2500"
            for p in NETWORK
        ],
    }  # fmt: skip
    for name, lines in tables.items():
        Path(f"{prefix}.{name}").write_text("".join(f"{line} {tail}\n" for line in lines))


def test_css_in_the_standards_widths_by_folder_prefix_or_table(tmp_path):
    made = shaken("a", "2021-03-04T05:06:07", 62, -120)
    write_css(tmp_path / "my.db", made)
    (event,) = read_bulletin(tmp_path)
    assert [event] == read_bulletin(tmp_path / "my.db") == read_bulletin(tmp_path / "my.db.assoc")
    assert (event.id, event.origin.longitude_deg, event.origin.depth_km) == ("7", -120, None)
    array, single = event.picks[:2]
    assert array.slowness_s_km == pytest.approx(made.arrivals[0].onset.slowness_s_km, abs=1e-4)
    assert (array.phase, array.is_backazimuth_defining, array.is_slowness_defining) == (
        "P",
        False,
        None,
    )
    assert (single.backazimuth_deg, single.slowness_s_km, single.time_error_s) == (None,) * 3
    assert [(each.kind, each.value) for each in event.magnitudes] == [("mb", 4.5)]
    assert event.station_magnitudes[0].amplitude_nm == 12
    assert read_stations(tmp_path / "my.db.site").place("ARR", "", array.time_ns).elevation_m == 250
    shutil.copy(tmp_path / "my.db.origin", tmp_path / "other.origin")
    with pytest.raises(InputError, match=r"databases my\.db, other; name one"):
        read_bulletin(tmp_path)
    (tmp_path / "my.db.assoc").write_text("1 1 ARR P 1.0 2.0 d\n")
    with pytest.raises(InputError, match=r"line 1: is no row of the CSS 3\.0 table assoc"):
        read_bulletin(tmp_path / "my.db")


@pytest.mark.parametrize(
    ("text", "complaint"),
    [
        ("<q:quakeml><event>", "is not valid QuakeML: no element found: line 1"),
        ("\n", "is empty"),
        ("<html></html>", "is XML or HTML, but not QuakeML"),
        ('{"events": [{"id": 1}]}', "event 1: lacks the key 'time'"),
        ('{"events": [', "is not valid JSON"),
        ("time,lat,lon\n2020-01-01T00:00:00,95,3", "line 2: the latitude is 95"),
        ("BEGIN GSE2.0\nDATA_TYPE BULLETIN\n", "is a GSE2.0 bulletin"),
        ("DATA_TYPE BULLETIN IMS1.0\nEvent 1\n Date Time\n2020/13/01", "line 4: the origin time"),
    ],
)
def test_a_broken_file_names_its_fault(text, complaint, tmp_path):
    (path := tmp_path / "broken").write_text(text)
    with pytest.raises(InputError, match=complaint):
        read_bulletin(path)


def test_an_ellipse_is_brought_to_90_percent():
    assert reported_ellipse(10, 5, 200, 39.35).major_km == pytest.approx(21.46, abs=0.01)
    assert (reported_ellipse(-1, -1, -1), reported_ellipse(7, None, None).minor_km) == (None, 7)


@pytest.mark.slow
def test_real_bulletins_are_located_near_their_origins(cli, reference_data, tmp_path):
    folder = reference_data / "arrays" / "css_bulletin_2010"
    stations, ours = folder / "stations.csv", tmp_path / "ours.isf"
    (event,) = arraystation.locate(CAUCASUS, stations)
    assert (event.latitude, event.longitude) == pytest.approx((41.05, 44.27), abs=0.15)
    cli("locate", folder, "--stations", stations, "-o", ours, status=1)
    result = json.loads(cli("compare", ours, folder / "bulletin", "--json").stdout)
    assert all(each["ours"]["id"] == each["theirs"]["id"] for each in result["matched"])
    assert result["summary"]["matched"] >= 95 and result["summary"]["median_distance_km"] < 25
