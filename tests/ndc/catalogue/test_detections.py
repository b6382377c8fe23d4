import sqlite3
from contextlib import closing
from dataclasses import replace

import pytest

from ndc.catalogue.detections import Catalogue, CatalogueEntry, Reprocessed
from seismology.detection.model import Detection
from station.errors import InputError
from station.ranges import RangeSet
from station.times import SECOND_NS
from tests.support.event_builders import forget_detections
from tests.support.processes import run_python


def arrival(seconds):
    return Detection(round(seconds * SECOND_NS), 9.5, "C2-4/0", None, 0.0, 0.8, "P")


def seconds(entries):
    return [entry.detection.time_ns / SECOND_NS for entry in entries]


@pytest.fixture
def path(tmp_path):
    return tmp_path / "a folder?" / "catalogue.sqlite"


def test_entries_survive_reopening_and_are_selected(path):
    with Catalogue(path) as catalogue:
        catalogue.add("SPITS", [arrival(30), arrival(10)])
        catalogue.add("ARCES", [arrival(20)], late=True)
    with Catalogue(path) as catalogue:
        (entry,) = catalogue.detections("ARCES")
        assert (entry.station, entry.late, entry.detection) == ("ARCES", True, arrival(20))
        assert seconds(catalogue.detections()) == [10, 20, 30]
        assert seconds(catalogue.detections(newest=2)) == [20, 30]
        assert seconds(catalogue.detections(None, 10 * SECOND_NS, 30 * SECOND_NS)) == [10, 20]
        forget_detections(catalogue, "SPITS", 0, 30 * SECOND_NS)
        assert seconds(catalogue.detections()) == [20, 30]


def test_an_arrival_found_again_is_not_added_twice(path):
    with Catalogue(path) as catalogue:
        assert catalogue.add("SPITS", [arrival(10), arrival(12)]) == 2
        again = [replace(arrival(9.2), beam="C3-6/1"), arrival(12), arrival(15)]
        assert catalogue.add("SPITS", again, late=True) == 1
        assert catalogue.add("ARCES", [arrival(10)]) == 1
        assert seconds(catalogue.detections("SPITS")) == [10, 12, 15]


def test_others_read_during_a_write(path):
    count = (
        "import sqlite3, sys; print(len(list(sqlite3.connect(sys.argv[1]).execute(sys.argv[2]))))"
    )
    with Catalogue(path) as catalogue, closing(sqlite3.connect(path)) as writer:
        catalogue.add("SPITS", [arrival(10)])
        writer.execute("DELETE FROM detections")
        assert run_python(count, path, "SELECT * FROM detections").stdout == "1\n"
        for read_only in (False, True):
            with Catalogue(path, read_only=read_only) as reader:
                assert seconds(reader.detections()) == [10]


def test_a_newer_format_is_refused_and_left_alone(path):
    Catalogue(path).close()
    with closing(sqlite3.connect(path)) as connection:
        connection.execute("PRAGMA user_version = 99")
    before = path.read_bytes()
    with pytest.raises(InputError, match="format 99"):
        Catalogue(path)
    assert path.read_bytes() == before


@pytest.mark.parametrize("intact_bytes", [0, 4096])
def test_a_damaged_file_is_set_aside_but_not_by_a_reader(path, intact_bytes):
    with Catalogue(path) as catalogue:
        catalogue.add("SPITS", [arrival(10)])
    damaged = path.read_bytes()[:intact_bytes].ljust(path.stat().st_size, b"\xa5")
    path.write_bytes(damaged)
    with pytest.raises((InputError, OSError)), Catalogue(path, read_only=True) as reader:
        reader.detections()
    with Catalogue(path) as catalogue:
        assert catalogue.add("SPITS", [arrival(20)]) == 1
        assert seconds(catalogue.detections()) == [20]
    assert path.with_name("catalogue.sqlite.damaged-1").read_bytes() == damaged


def test_a_place_that_cannot_hold_a_catalogue(tmp_path):
    with pytest.raises(InputError, match="cannot be opened"):
        Catalogue(tmp_path)


def test_a_follower_skips_what_was_reprocessed_and_survives_the_loss_of_its_place(path):
    def onset(second):
        return Detection(second * SECOND_NS, 5.0, "beam", None, None, None, "P")

    with Catalogue(path) as catalogue:
        catalogue.add("SPITS", [onset(10)])
        _, position = catalogue.added_after([0], 100)
        span_ns = 0, 60 * SECOND_NS
        found = Reprocessed(RangeSet([span_ns]), [CatalogueEntry("SPITS", False, onset(20))])
        catalogue.replace("SPITS", span_ns, found, RangeSet())
        catalogue.add("SPITS", [onset(70)])
        entries, _ = catalogue.added_after(position, 100)
        assert [each.detection for each in entries] == [onset(70)]
        assert catalogue.reprocessed_after([0]) == (1, *span_ns)
        assert catalogue.reprocessed_after([1, *span_ns]) is None
    with Catalogue(path.with_name("other.sqlite")) as begun_anew:
        assert begun_anew.added_after(position, 100) is None
