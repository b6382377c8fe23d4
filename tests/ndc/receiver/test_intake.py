from pathlib import Path
from random import Random

import pytest

from framestore import FrameReader
from ndc.receiver.intake import Intake
from ndc.settings import StationSettings
from ndc.workers.consumer import accepted_blocks
from sim.virtual.disk import VirtualDisk
from station.cd11.data import DataBody, build_data_frame
from station.cd11.frame import Frame
from station.cd11.trust import Trust
from station.ranges import RangeSet
from tests.support.builders import FRAME_NS, altered, at, data_frame, make_keys


@pytest.fixture
def disk():
    return VirtualDisk(Random(1))


def open_intake(disk, trust, name="XARR", **settings):
    station = StationSettings(name=name, network="XX", **settings)
    return Intake(station, disk, Path("/frames"), trust, lambda: 0)


def take(intake, *frames):
    taken = [intake.take(frame) for frame in frames]
    for _ in range(3):
        assert intake.commit(0)
    return taken


def released(intake):
    return {
        (block.channel.site, block.start_ns, verdict.value)
        for stored in FrameReader(intake.store.layout.disk, Path("/frames"))
        for block, verdict in accepted_blocks(stored, intake.settings, intake.problems)
    }


def test_a_repeat_is_stored_once(disk, keys, trust):
    intake, frame = open_intake(disk, trust), data_frame(keys, 1)
    assert take(intake, frame, frame) + take(open_intake(disk, trust), frame) == [
        True,
        False,
        False,
    ]


def test_a_forgery_cannot_take_a_real_frames_number(disk, keys, trust):
    intake, real = open_intake(disk, trust), data_frame(keys, 1)
    assert take(intake, Frame.parse(altered(real.raw, 200)), data_frame(None, 1)) == [False, False]
    assert not intake.numbers.acknowledged()
    assert take(intake, real) == [True]
    assert intake.store.read(1) == real.raw
    assert released(intake) == {("A0", at(10), "verified"), ("A1", at(10), "verified")}


def test_signed_subframes_in_an_unsigned_frame_pass_unless_the_station_signs_frames(
    disk, keys, trust
):
    def reframed(number):
        subframes = DataBody.decode(data_frame(keys, number).body).readable()
        return build_data_frame("XARR", number, at(0), FRAME_NS, subframes, None)

    assert take(open_intake(disk, trust), reframed(1), data_frame(keys, 2)) == [True, True]
    assert take(open_intake(disk, trust), reframed(3)) == [False]


@pytest.mark.parametrize("missing", ["XARR", "A1"])
@pytest.mark.parametrize("restart", [False, True])
def test_a_certificate_installed_later_releases_the_data(disk, tmp_path, missing, restart):
    keys, whole = make_keys(tmp_path)
    next(tmp_path.glob(f"trust/XARR.{missing}.*")).unlink()
    intake = open_intake(disk, Trust.load(tmp_path / "trust"))
    take(intake, data_frame(keys, 1))
    assert ("A1", at(10), "verified") not in released(intake)
    assert "unknown key; held back until a certificate for key" in intake.problems.latest
    if restart:
        intake = open_intake(disk, whole)
    else:
        intake.renew_trust(whole)
    take(intake)
    assert ("A1", at(10), "verified") in released(intake)
    assert intake.numbers.acknowledged() == RangeSet([(1, 2)])
    size = intake.store.used_bytes
    take(intake := open_intake(disk, whole))
    assert intake.store.used_bytes == size


def test_accepting_unsigned_data_releases_it_flagged(disk, trust):
    take(open_intake(disk, trust), data_frame(None, 1))
    take(intake := open_intake(disk, trust, accept=["unsigned"]))
    assert released(intake) == {("A0", at(10), "unsigned"), ("A1", at(10), "unsigned")}


def test_the_quarantine_is_bounded_and_pushes_out_nothing_real(disk, keys, trust):
    intake = open_intake(disk, trust, budget=1_000_000)
    take(intake, data_frame(keys, 0), *(data_frame(None, number) for number in range(1, 400)))
    assert intake.quarantine.refused.used_bytes < 110_000
    assert intake.numbers.acknowledged() == RangeSet([(0, 1)])


def test_real_stations_frames_are_taken_when_unknown_keys_are_accepted(disk, trust, reference_data):
    frame = Frame.parse((reference_data / "cd11/frames/GERES_2018092_055000.cd11").read_bytes())
    intake = open_intake(disk, trust, "GERES", accept=["unknown_key"])
    assert take(intake, frame) == [True]
    assert len({site for site, _, _ in released(intake)}) == 10


def test_refused_subframes_wait_in_the_store_however_small_the_quarantine(disk, tmp_path):
    keys, whole = make_keys(tmp_path)
    next(tmp_path.glob("trust/XARR.A1.*")).unlink()
    intake = open_intake(disk, Trust.load(tmp_path / "trust"), budget=1_000_000)
    take(intake, *(data_frame(keys, number) for number in range(300)))
    assert intake.status().frames_held_back == 300
    intake = open_intake(disk, whole, budget=1_000_000)
    while intake.quarantine.is_under_review:
        take(intake)
    assert (len(released(intake)), intake.status().frames_held_back) == (600, 0)
