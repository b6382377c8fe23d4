"""The concentrator's restarts, disks and clocks, in virtual time."""

import pytest

from framestore import FrameReader
from station.cd11.data import DataBody
from station.status import Flag
from station.times import DAY_NS, GPS_ROLLOVER_NS, SECOND_NS
from tests.support.builders import FRAME_NS
from tests.support.worlds import LINES, TestWorld, dm24


def subframes(world):
    frames = FrameReader(world.station.disk, world.station.settings.store)
    return [each for stored in frames for each in DataBody.decode(stored.frame.body).readable()]


def test_subframes_are_cut_on_the_frame_length_and_signed_by_their_site():
    world = TestWorld(dm24(site="A0", components="ZNE"), dm24("tcp", site="A1"))
    world.run(105)
    found = subframes(world)
    assert world.station.core.store.held.size == 10 and len(found) == 40
    assert {(each.start_ns % FRAME_NS, each.sample_count) for each in found} == {(0, 200)}
    assert (
        len({each.key_id for each in found})
        == len({(each.site, each.key_id) for each in found})
        == 2
    )


def test_the_journal_saves_samples_that_no_digitizer_can_resend():
    world = TestWorld()
    world.run(107)
    world.station.kill(power_cut=False)
    world.unit.reboot()
    world.station.start()
    world.run(100)
    assert world.is_complete()


@pytest.mark.parametrize("line", LINES)
@pytest.mark.parametrize("writes", range(8))
def test_a_power_cut_between_any_two_writes_loses_nothing(line, writes):
    world = TestWorld(dm24(line, components="ZN"))
    world.run(51)
    world.station.on_crash = lambda: world.station.kill(power_cut=True)
    world.station.disk.writes_until_crash = writes
    world.run(60)
    assert not world.station.is_running
    world.station.start()
    world.run(60)
    assert world.is_complete()
    assert len({frame.sequence for _, frame in world.arrivals}) == len(
        {f.raw for _, f in world.arrivals}
    )


def test_a_resume_point_beyond_a_hole_in_the_journal_is_not_believed():
    world = TestWorld()
    world.run(111)
    world.station.kill(power_cut=False)
    journal = world.station.disk.files[world.station.settings.store / "journal"]
    last_block = journal.rindex(b"XX.A0..BHZ")
    journal[last_block : last_block + 8] = bytes(8)
    segment = world.station.core.store.layout.segment(1)
    del world.station.disk.files[segment][-10:]
    world.ndc.kill(power_cut=True)
    world.ndc.disk.restore({})
    world.start()
    world.run(60)
    assert world.is_complete()


@pytest.mark.parametrize(
    ("setting", "bad", "good"), [("is_read_only", True, False), ("free_bytes", 0, None)]
)
def test_data_flows_while_the_disk_refuses_it(setting, bad, good):
    world = TestWorld()
    world.run(60)
    setattr(world.station.disk, setting, bad)
    world.station.kill(power_cut=True)
    world.station.start()
    world.run(300)
    assert world.intake.status().delay_s < 3
    assert "frames are sent from memory" in world.station.core.problems.latest
    setattr(world.station.disk, setting, good)
    world.run(100)
    assert world.station.core.status().frames_in_memory == 0
    assert world.is_complete()


@pytest.mark.parametrize("writes", [3, 6])
def test_no_number_is_reused_after_a_crash_while_a_mended_disk_is_catching_up(writes):
    world = TestWorld()
    world.run(60)
    world.station.disk.is_read_only = True
    world.run(200)
    world.station.disk.is_read_only = False
    world.station.on_crash = lambda: world.station.kill(power_cut=False)
    world.station.disk.writes_until_crash = writes
    world.run(70)
    assert not world.station.is_running
    world.station.start()
    world.run(200)
    frames = [frame for _, frame in world.arrivals]
    assert len({each.sequence for each in frames}) == len({each.raw for each in frames})
    assert world.is_complete()


def test_a_budget_too_small_for_seven_days_is_reported_at_the_start():
    assert (
        'not 7; set budget = "'
        in TestWorld(station={"budget": "20 MB"}).station.core.store.problems.latest
    )
    assert TestWorld(station={"budget": "100 MB"}).station.core.store.problems.latest is None


@pytest.mark.parametrize(
    "error_ns", [-SECOND_NS, -45 * SECOND_NS, 30 * SECOND_NS, -GPS_ROLLOVER_NS, GPS_ROLLOVER_NS]
)
def test_data_from_a_wrong_clock_is_kept_and_flagged(error_ns):
    world = TestWorld()
    world.run(130.5)
    assert not any(each.status.flags for each in subframes(world))
    world.unit.clock.error_ns = error_ns
    world.run(20)
    world.unit.clock.error_ns = 0
    world.run(300)
    assert world.is_complete()
    found = subframes(world)
    flagged = [each for each in found if each.status.flags & Flag.CLOCK_DIFFERENTIAL]
    assert flagged and not found[-1].status.flags
    assert abs(flagged[0].status.clock_offset_us) >= 1_000_000


def test_a_lost_gps_and_its_drift_set_the_status_bits():
    world = TestWorld(stormy=False)
    world.run(100)
    world.unit.clock.is_locked = False
    world.run(100)
    assert subframes(world)[-1].status.flags == Flag.GPS_UNLOCKED
    world.unit.clock.admitted_error_us = 1500
    world.run(100)
    status = subframes(world)[-1].status
    assert (status.flags, status.clock_offset_us) == (
        Flag.GPS_UNLOCKED | Flag.CLOCK_DIFFERENTIAL,
        1500,
    )
    assert status.last_gps_sync_ns == world.plan.start_ns + 60 * SECOND_NS


@pytest.mark.parametrize("error_days", [-20_000, 4000])
def test_the_hosts_clock_decides_nothing(error_days):
    world = TestWorld(stormy=False)
    world.interrupt(world.link, 200)
    world.station.clock_error_ns = world.ndc.clock_error_ns = error_days * DAY_NS
    world.station.kill(power_cut=True)
    world.station.start()
    world.run(200)
    assert world.is_complete()
    assert not any(each.status.flags for each in subframes(world))


def test_frames_that_overflow_the_memory_while_disk_and_link_fail_are_an_outage(monkeypatch):
    monkeypatch.setattr("concentrator.buffer.MAX_MEMORY_BYTES", 10_000)
    world = TestWorld(stormy=False)
    world.run(60)
    world.station.disk.is_read_only = True
    world.interrupt(world.link, 400, silently=False)
    world.station.disk.is_read_only = False
    lost = world.sample_counts().samples_lost
    (outage,) = world.station.core.store.outages.read()
    assert (outage.end_ns - outage.start_ns) * 20 == lost * SECOND_NS > 0
