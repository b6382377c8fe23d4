"""What a rebuild leaves alone, and what it says about the data that it cannot bring back."""

import shutil

import pytest

from framestore.outages import OutageLog
from ndc.rebuild import rebuild
from station.formats.miniseed import RECORD_BYTES
from station.runtime.disk import Disk
from tests.support.centres import Centre

SECOND_BYTE = 26


@pytest.fixture
def centre(tmp_path, keys, trust):
    """An NDC that has archived 1,200 s, of which the first frames have expired."""
    centre = Centre(tmp_path, keys, trust, 'budget = "100 kB"')
    centre.intake.store.is_needed = lambda segment: False
    for start_s in range(0, 1200, 100):
        centre.receive_at(*range(start_s, start_s + 100, 10)).archive()
    assert centre.intake.store.expired.size > 30
    centre.intake.close()
    return centre


def day_files(centre):
    return {path: path.read_bytes() for path in sorted(centre.settings.archive.glob("2*/*/*/*/*"))}


def problems_of_rebuild(centre):
    centre.settings.trust.mkdir(exist_ok=True)
    stations = [centre.station.model_copy(update={"inventory": None})]
    settings = centre.settings.model_copy(update={"stations": stations})
    return rebuild(settings, Disk(), lambda *_: None)[0].problems


def outages(centre):
    return OutageLog(Disk(), centre.intake.store.layout.folder).read()


def test_a_whole_archive_stays_as_it_is(centre):
    before = day_files(centre)
    assert problems_of_rebuild(centre) == []
    assert day_files(centre) == before != {}


def test_a_record_with_a_doubtful_time_stays_if_no_frame_could_replace_it(centre):
    path, data = next(iter(day_files(centre).items()))
    data = bytearray(data)
    data[3 * RECORD_BYTES + SECOND_BYTE] ^= 2
    path.write_bytes(data)
    problems_of_rebuild(centre)
    assert data[3 * RECORD_BYTES : 4 * RECORD_BYTES] in path.read_bytes()


@pytest.mark.parametrize("fault", ["zeros", "deleted"])
def test_a_hole_whose_frames_have_expired_is_reported_and_is_recorded_once(centre, fault):
    path, data = next(iter(day_files(centre).items()))
    if fault == "zeros":
        path.write_bytes(data[:RECORD_BYTES] + bytes(2 * RECORD_BYTES) + data[3 * RECORD_BYTES :])
    else:
        path.unlink()
    for _ in range(2):
        (problem,) = problems_of_rebuild(centre)
        (outage,) = outages(centre)
        assert "still lacks" in problem and outage.channel in problem
        assert path.name.startswith(outage.channel)


def test_frames_that_are_damaged_are_reported(tmp_path, keys, trust):
    centre = Centre(tmp_path, keys, trust, "")
    centre.receive_at(*range(0, 300, 10)).archive()
    centre.intake.close()
    with centre.intake.store.layout.segment(1).open("r+b") as segment:
        segment.seek(10_000)
        segment.write(bytes(5000))
    shutil.rmtree(centre.settings.archive)
    (problem,) = problems_of_rebuild(centre)
    assert "still lacks" in problem
