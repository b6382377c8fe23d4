"""The Python functions give what the commands give, from paths and from ObsPy's objects."""

import json
import logging
import pickle
from dataclasses import FrozenInstanceError, asdict

import numpy as np
import obspy
import pytest
from obspy.core import event as quakeml

import arraystation
from arraystation.api.results import plain_data
from seismology.detection.detector import Detector
from seismology.waveforms.files import read_waveforms
from station import InputError
from station.metadata.spits import spits_sensors
from station.times import iso
from tests.support.builders import altered, at, data_frame, make_keys
from tests.support.processes import run_python


def test_importing_the_package_loads_nothing_and_lists_the_functions():
    script = "import sys, arraystation; print('numpy' in sys.modules, *dir(arraystation))"
    words = run_python(script).stdout.split()
    assert words == [
        "False",
        "check",
        "correlate",
        "decode",
        "detect",
        "find_events",
        "locate",
        "read_frames",
        "verify",
    ]


def test_a_detection_has_every_key_of_the_detectors_own(files, stream, inventory):
    before, detector = stream.copy(), Detector(spits_sensors())
    keys = (detector.feed(read_waveforms(stream), at(200)) + detector.finish())[0].as_json()
    p, s = found = arraystation.detect(stream, inventory)
    assert list(asdict(p)) == [*keys, "array"]
    assert (p.phase, s.phase, p.backazimuth_deg) == ("P", "S", pytest.approx(120, abs=3))
    assert abs(p.time - obspy.UTCDateTime(ns=at(60))) < 0.3
    assert found == arraystation.detect(*map(str, files)) and stream == before
    with pytest.raises(FrozenInstanceError):
        p.snr = 0


@pytest.mark.parametrize(
    ("function", "command", "key"),
    [("detect", "detect", "detections"), ("find_events", "events", "events")],
)
def test_fields_are_the_commands_keys(cli, files, stream, inventory, function, command, key):
    printed = json.loads(cli(command, files[0], "--inventory", files[1], "--json").stdout)[key]
    assert plain_data(getattr(arraystation, function)(stream, inventory)) == printed != []


@pytest.mark.slow
def test_what_is_left_out_is_said_and_nothing_is_printed(files):
    script = """
import sys, obspy, arraystation
stream, inventory = obspy.read(sys.argv[1]), obspy.read_inventory(sys.argv[2])
stream[0].stats.station, stream[1].stats.station = "TOOLONG", "OTHER"
found = arraystation.detect(stream, inventory)
assert "no coordinates" in found.left_out[stream[1].id], found.left_out
assert "TOOLONG" in repr(found) and "OTHER" in repr(found)
assert "TOOLONG" in arraystation.check(stream, inventory).notes[0]
"""
    done = run_python(script, *files)
    assert (done.stdout, done.stderr) == ("", "")


def test_a_merged_gap_is_a_gap(stream, inventory):
    start = stream[0].stats.starttime
    broken = stream.copy().cutout(start + 130, start + 140)
    assert arraystation.detect(broken.copy().merge(), inventory) == arraystation.detect(
        broken, inventory
    )


def test_a_template_cut_from_a_stream_finds_itself(stream, inventory):
    start = obspy.UTCDateTime(ns=at(59))
    template = stream.select(component="Z").slice(start, start + 10)
    found = arraystation.correlate(stream, template, (2, 8), inventory=inventory, magnitude=2)
    (repeat,) = (each for each in found if each.accepted)
    assert (repeat.time, repeat.magnitude) == (start, pytest.approx(2, abs=0.02))


def test_a_list_of_traces_is_one_template(stream):
    template = stream.slice(obspy.UTCDateTime(ns=at(59)), obspy.UTCDateTime(ns=at(69)))[:3]
    found = arraystation.correlate(stream, list(template), (2, 8))
    assert [each.channels for each in found if each.accepted] == [3]


def test_obspys_picks_are_located_as_the_same_table_is(tmp_path, inventory):
    picks = [
        quakeml.Pick(
            time=obspy.UTCDateTime(ns=at(time_s)),
            time_errors=quakeml.QuantityError(0.5),
            phase_hint=phase,
            backazimuth=120,
            waveform_id=quakeml.WaveformStreamID("NO", "SPA0"),
            evaluation_status=status,
        )
        for phase, time_s, status in [("P", 0, None), ("S", 18, None), ("S", 40, "rejected")]
    ]
    rows = [f"SPA0,{each.phase_hint},{each.time},0.5,120" for each in picks[:2]]
    table = tmp_path / "picks.csv"
    table.write_text("\n".join(["station,phase,time,time_error_s,backazimuth_deg", *rows]))
    (event,) = found = arraystation.locate(picks, inventory)
    assert [event] == arraystation.locate(table, inventory) and "rejected" in found.notes[0]
    assert event.arrivals[0].distance_deg * 111.2 == pytest.approx(150, abs=20)
    catalog = obspy.Catalog([quakeml.Event(picks=picks), quakeml.Event(resource_id="empty")])
    found = arraystation.locate(catalog, inventory)
    assert [each.latitude for each in found] == [event.latitude]
    assert [each.id for each in found.not_locatable] == ["empty"]


def test_only_what_an_origin_rests_on_is_located(inventory):
    def pick(phase, time_s, site="SPA0", backazimuth=120):
        where, time = quakeml.WaveformStreamID("NO", site), obspy.UTCDateTime(ns=at(time_s))
        return quakeml.Pick(time=time, phase_hint=phase, backazimuth=backazimuth, waveform_id=where)

    picks = [pick("P", 0), pick("S", 18, backazimuth=140), pick("S", 22, "SPB2"), pick("S", 23)]
    weights = [{}, {"backazimuth_weight": 0}, {"time_weight": 0}]
    arrivals = [quakeml.Arrival(pick_id=picks[n].resource_id, **w) for n, w in enumerate(weights)]
    origin = quakeml.Origin(arrivals=arrivals)
    reviewed = quakeml.Event(resource_id="1", picks=picks, origins=[origin])
    found = arraystation.locate(reviewed, inventory)
    assert found == arraystation.locate([picks[0], pick("S", 18, backazimuth=None)], inventory)
    assert "weight of zero" in found.notes[0] and "not among" in found.notes[1]


def test_check_names_a_dead_channel(stream, inventory):
    stream.select(id="NO.SPB2..HHZ")[0].data[:] = 0
    result = arraystation.check(stream, inventory)
    assert [(each.fault, each.channels) for each in result.faults] == [("dead", ("NO.SPB2..HHZ",))]
    summary = result._details
    assert plain_data(result.orientation) == [each.as_json() for each in summary.orientations]
    assert plain_data(result.noise) == [each.as_json() for each in summary.noises]


def test_frames_are_read_decoded_and_verified(tmp_path):
    keys, path = make_keys(tmp_path)[0], tmp_path / "frames.cd11"
    first, second = data_frame(keys, 1), data_frame(keys, 2)
    path.write_bytes(first.raw + b"junk" + altered(second.raw, 200))
    frames = arraystation.read_frames(path)
    assert [(each.creator, each.sequence, each.type) for each in frames] == [
        ("XARR", n, "data") for n in (1, 2)
    ]
    assert frames == arraystation.read_frames(path) and frames[0].subframes != frames[1].subframes
    assert frames[0].raw == first.raw and "skipped" in frames.notes[0]
    subframe, trace = frames[0].subframes[0], arraystation.decode(path).to_stream()[0]
    assert (trace.id, str(trace.stats.starttime)) == (subframe.id, iso(at(10)))
    assert np.array_equal(trace.data[: subframe.npts], subframe.data)
    counts = arraystation.verify([path], tmp_path / "trust").frames
    assert (counts["verified"], counts["bad_signature"]) == (1, 1)


@pytest.mark.parametrize(
    ("call", "complaint"),
    [
        (lambda s, i: arraystation.detect(i, s), "waveforms must be either paths or an ObsPy"),
        (lambda s, i: arraystation.detect(s, None), "inventory must be a path or an ObsPy"),
        (lambda s, i: arraystation.detect(obspy.Stream(), i), "waveforms is empty"),
        (
            lambda s, i: arraystation.detect(s, i, false_alarms_per_day=0),
            "^false_alarms_per_day must",
        ),
        (lambda s, i: arraystation.detect("", i), "waveforms must be .* not ''"),
        (lambda s, i: arraystation.detect("a\0", i), "waveforms must be"),
        (lambda s, i: arraystation.detect("a" * 5000, i), "name too long"),
        (lambda s, i: arraystation.detect(s, i, progress=True), "progress must be a function"),
        (lambda s, i: arraystation.find_events(s, i, depth_km="5"), "depth_km must be from 0"),
        (lambda s, i: arraystation.check(s, i, minutes="2"), "minutes is '2'; it must be above"),
        (lambda s, i: arraystation.check(s, i, reference=3), "reference must be a site"),
        (lambda s, i: arraystation.correlate(s, s[:0], (2, 8)), "template is empty"),
        (lambda s, i: arraystation.correlate(s, s, 5), "band must be two numbers"),
        (lambda s, i: arraystation.locate(s, i), "picks must be a path, or"),
        (lambda s, i: arraystation.check(s, i, flat_to="counts"), "velocity or acceleration"),
        (lambda s, i: arraystation.read_frames(__file__), "holds no CD-1.1 frames"),
    ],
)
def test_a_wrong_argument_is_named(stream, inventory, call, complaint):
    with pytest.raises(InputError, match=complaint):
        call(stream, inventory)


def test_the_callers_log_level_hides_no_note(stream, inventory):
    stream[0].stats.station = "TOOLONG"
    logging.disable()
    try:
        assert "TOOLONG" in arraystation.detect(stream, inventory).notes[0]
    finally:
        logging.disable(logging.NOTSET)


@pytest.mark.parametrize("function", ["detect", "check"])
def test_a_result_is_pickled_without_its_samples(stream, inventory, function):
    result = getattr(arraystation, function)(stream, inventory)
    again = pickle.loads(pickled := pickle.dumps(result))
    assert (again, again.notes) == (result, result.notes) and len(pickled) < 50_000
