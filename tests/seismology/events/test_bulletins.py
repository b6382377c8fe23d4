import csv
import io
import sqlite3

import obspy
import pytest
from obspy.io.quakeml.core import _validate

from ndc.catalogue.events import EventStore
from seismology.bulletins import to_csv, to_ims_message, to_quakeml
from station import InputError
from station.times import DAY_NS
from tests.support.event_builders import T0, an_event

AWKWARD = '=1+1,"<Å> & x'


@pytest.mark.filterwarnings("ignore:Magnitude min/max")
@pytest.mark.parametrize(("write", "form"), [(to_quakeml, "QUAKEML"), (to_ims_message, None)])
def test_obspy_reads_back_what_was_written(write, form):
    text = write([an_event(), an_event(AWKWARD, T0 + DAY_NS, "STOP")])
    first, second = obspy.read_events(io.BytesIO(text.encode()), form)
    origin, pick = first.preferred_origin(), first.picks[0]
    assert (origin.time.ns, origin.latitude, origin.longitude) == (T0, -67.6, -134.0)
    assert (origin.depth, origin.depth_type) == (0, "operator assigned")
    assert origin.origin_uncertainty.max_horizontal_uncertainty == 1_250_000
    assert origin.origin_uncertainty.azimuth_max_horizontal_uncertainty == 30
    assert [(m.magnitude_type, m.mag) for m in first.magnitudes] == [("ML", 2.1), ("mb120", 1.9)]
    assert (pick.time - origin.time, pick.backazimuth) == (55, 118)
    assert pick.horizontal_slowness == pytest.approx(13.8, abs=0.05)
    assert (origin.arrivals[0].phase, origin.arrivals[0].time_residual) == ("Pn", 0.3)
    assert first.amplitudes[0].generic_amplitude == pytest.approx(320.5e-9)
    assert first.station_magnitudes[0].mag == 2.1
    assert len(second.picks) == 2
    assert "lower bound" in text or "ML   > 2.1" in text


def test_quakeml_is_valid_whatever_the_name():
    assert _validate(io.BytesIO(to_quakeml([an_event(AWKWARD)]).encode()))


def test_csv_holds_no_formula():
    (row,) = csv.DictReader(io.StringIO(to_csv([an_event(AWKWARD)])))
    assert row["id"] == f"'{AWKWARD}"
    assert (row["longitude"], row["ML"], row["Ms"]) == ("-134.0", "2.1", "")
    assert row["lower_bounds"] == "ML"


def test_a_reader_follows_the_store_from_before_it_exists(tmp_path):
    path, events = tmp_path / "events.sqlite", [an_event("a"), an_event("b", T0 + DAY_NS)]
    with EventStore(path, read_only=True) as reader:
        assert reader.events() == [] and not path.exists()
        with EventStore(path) as writer:
            writer.save(events)
            assert reader.events() == events
            assert reader.events(end_ns=T0 + DAY_NS) == events[:1]
            assert reader.events(newest=1) == events[1:]
            writer.save([], withdrawn=["a"])
        assert (reader.event("a"), reader.event("b")) == (None, events[1])


def test_a_newer_store_is_refused_and_a_damaged_one_set_aside(tmp_path):
    sqlite3.connect(tmp_path / "new").execute("PRAGMA user_version = 3").connection.close()
    with pytest.raises(InputError, match="has format 3"):
        EventStore(tmp_path / "new")
    (tmp_path / "bad").write_bytes(b"rubbish" * 1000)
    with EventStore(tmp_path / "bad") as store:
        assert store.events() == []
    assert (tmp_path / "bad.damaged-1").read_bytes() == b"rubbish" * 1000
