"""The drivers against simulated DM24s, through a real concentrator and NDC."""

import io

import numpy as np
import obspy
import pytest

from drivers.guralp import gcf
from drivers.guralp.scream_packets import decode_packet
from drivers.guralp.serial_frames import ACK, NAK, decode_reply, encode_frame
from drivers.registry import make_driver
from drivers.settings import DigitizerSettings
from station.cd11.data import DataBody
from station.status import Flag
from station.times import SECOND_NS
from tests.support.builders import at, block
from tests.support.worlds import LINES, TestWorld, dm24


@pytest.mark.parametrize("line", LINES)
@pytest.mark.parametrize("silently", [True, False])
def test_an_unplugged_line_is_made_good(line, silently):
    world = TestWorld(dm24(line, components="ZNE"))
    world.run(100)
    world.interrupt(world.cable, 200, silently)
    world.run(200)
    assert world.is_complete()


@pytest.mark.parametrize("line", LINES)
def test_what_the_digitizer_no_longer_holds_is_an_exact_reported_gap(line):
    world = TestWorld(dm24(line, components="ZNE"), step_s=5)
    world.run(101)
    world.interrupt(world.cable, 900, silently=False)
    world.run(1500)
    outages = world.station.core.store.outages.read()
    assert len(outages) == 3
    missing = sum(outage.end_ns - outage.start_ns for outage in outages) * 20 // SECOND_NS
    assert world.sample_counts().samples_lost == missing < 3 * 20 * 520


def test_a_rewind_that_repeats_one_block_only():
    world = TestWorld(dm24(components="ZNE"))
    world.unit.rewind_repeats_later_blocks = False
    world.run(100)
    world.interrupt(world.cable, 380)
    world.run(100)
    assert world.is_complete()


@pytest.mark.parametrize("line", LINES)
def test_blocks_from_just_after_a_reboot_are_fetched(line):
    world = TestWorld(dm24(line))
    world.run(300.5)
    world.unit.reboot()
    world.interrupt(world.cable, 40, silently=False)
    world.run(300)
    assert world.is_complete()


@pytest.mark.parametrize("rewinds_all", [True, False])
@pytest.mark.parametrize("step_s", [1, 200, 4000, -200])
def test_a_clock_step_keeps_no_new_block_waiting_in_the_digitizer(step_s, rewinds_all):
    world = TestWorld(dm24(components="ZNE"))
    world.unit.rewind_repeats_later_blocks = rewinds_all
    world.run(500)
    for error_s in [step_s, 0]:
        world.unit.clock.error_ns = error_s * SECOND_NS
        world.run(33)
        assert world.unit.blocks_waiting == 0
    world.unit.reboot()
    world.run(300)
    assert world.is_complete()


@pytest.mark.parametrize("reboots", [True, False])
def test_a_break_that_the_numbers_do_not_show_is_still_searched(reboots):
    world = TestWorld()
    unit = world.unit
    world.run(272.5)
    world.cable.cut(silently=True)
    made = unit.packets_made
    if reboots:
        unit.reboot()
    while unit.packets_made < made + (made if reboots else 256):
        world.run(5)
    assert unit.packets_made == made + (made if reboots else 256)
    world.cable.restore()
    world.run(300)
    # Of 256 blocks, the new one pushes out the oldest, and the next cannot be asked for.
    assert world.sample_counts().samples_lost <= (0 if reboots else 2 * 100)


@pytest.mark.parametrize("line", ["udp", "tcp"])
def test_a_gap_across_the_wrap_of_screams_counter(line):
    unit = dm24(line)
    unit.next_number = 65_500
    world = TestWorld(unit)
    world.run(100)
    world.interrupt(world.cable, 200, silently=False)
    world.run(100)
    assert world.is_complete()


def test_one_dead_site_does_not_hold_up_the_others():
    world = TestWorld(dm24(site="A0"), dm24("udp", site="A1"))
    world.cable.cut(silently=False)
    world.run(120)
    assert "/dev/ttyS0: No such file or directory; trying again" in world.driver.problems.latest
    assert world.intake.status().delay_s < 3


def serial_driver():
    table = {
        "name": "A0",
        "driver": "guralp-serial",
        "port": "x",
        "streams": {"A0Z2": "XX.A0..BHZ"},
    }
    return make_driver(DigitizerSettings.model_validate(table))


def gcf_block(second, stream="A0Z2"):
    data = block(second, 1)
    return gcf.encode_block(1, stream, data.start_ns, data.rate_hz, data.samples)


def test_a_block_that_stays_bad_costs_only_itself():
    driver = serial_driver()
    driver.resume(driver.resume_point() | {"newest": 6})
    (line,) = driver.lines
    line.opened(0)
    bad = encode_frame(7, gcf_block(0)[:-1] + b"\x55")
    for frame in [bad, bad, bad, encode_frame(8, gcf_block(1))]:
        line.receive(frame, 0)
    replies = [decode_reply(reply)[::2] for reply in line.outbox]
    assert replies == [(NAK, 7), (NAK, 7), (ACK, 0), (ACK, 0)]
    assert [each.start_ns for each in driver.take_blocks()] == [at(1)]
    assert "failed its end-value check; dropped" in driver.problems.latest


def replying_driver(newest=None):
    driver = serial_driver()
    driver.resume(driver.resume_point() | {"newest": newest})
    (line,) = driver.lines
    line.opened(0)

    def reply_to(number, second, now_s=0, stream="A0Z2"):
        line.receive(encode_frame(number, gcf_block(second, stream)), now_s * SECOND_NS)
        return decode_reply(line.outbox[-1])[::2]

    return reply_to


def test_a_break_soon_after_a_search_is_searched_at_once():
    reply_to = replying_driver()
    for number in [1, *range(3, 257)]:
        reply_to(number % 256, 1000 if number == 1 else 743 + number)
    assert reply_to(3, 1050) == (NAK, 2)
    assert reply_to(2, 1049) == (NAK, 5)


def test_a_break_in_which_the_clock_went_back_is_searched_in_case_the_numbers_wrapped():
    reply_to = replying_driver(newest=9)
    reply_to(10, 1000)
    assert reply_to(12, 900, now_s=258) == (NAK, 11)
    assert reply_to(11, 899, now_s=258) == (NAK, 14)


def test_a_hole_left_by_a_block_that_was_given_up_is_no_clock_step():
    reply_to = replying_driver(newest=9)
    reply_to(10, 0)
    replies = [reply_to(number, number, stream="A0N2") for number in range(12, 21)]
    assert replies == [(NAK, 11)] * 8 + [(ACK, 0)]
    assert reply_to(21, 2) == (NAK, 23)


def test_a_long_outage_is_searched_at_once_while_a_clock_step_is_in_doubt():
    reply_to = replying_driver(newest=9)
    reply_to(10, 0)
    assert reply_to(11, 50) == (NAK, 10)
    assert reply_to(55, 350, now_s=300) == (NAK, 57)


def test_no_search_follows_straight_on_another():
    reply_to = replying_driver()
    assert reply_to(1, 1000) == (NAK, 3)
    # The clock jumps among the resent blocks, which leaves a hole that the search cannot fill.
    replies = [reply_to(number % 256, number + 2000 * (number > 99)) for number in range(3, 257)]
    assert {kind for kind, _ in replies} == {ACK}
    assert reply_to(2, 1001) == (ACK, 0)
    assert reply_to(3, 1002, now_s=5) == (NAK, 5)


def test_a_rewind_corrects_a_wrong_belief_about_the_newest_number():
    world = TestWorld(dm24(components="ZN"))
    world.run(700)
    driver, newest = world.driver, world.driver.resume_point()["newest"]
    # As when lost frames make a pause in a rewind, and the next frame passes for new.
    wrong = (newest - 100) % 256
    driver.resume(driver.resume_point() | {"newest": wrong})
    world.unit.rewind(wrong)
    world.run(24)
    assert world.unit.blocks_waiting == 0
    assert driver.resume_point()["newest"] == (world.unit.packets_made - 1) % 256
    assert world.is_complete()


def test_an_unmapped_stream_is_named_with_its_remedy():
    driver = serial_driver()
    driver.lines[0].receive(encode_frame(0, gcf_block(0, "A0N2")), 0)
    assert not driver.take_blocks()
    assert 'add A0N2 = "NET.STA.LOC.CHA"' in driver.problems.latest


@pytest.mark.parametrize(
    ("text", "flags"),
    [
        ("2006 1 18 14:44:00 o/s= 89 drift= 11 pwm= 8188 Auto 3D", 0),
        ("2006 1 18 14:44:00 o/s= 4000 drift= 11 pwm= 8188 Auto 3D", Flag.CLOCK_DIFFERENTIAL),
        ("2005 8 10 12:36:00 GPS Control settling Auto 3-D [-5 Not sync'd]", Flag.GPS_UNLOCKED),
        ("2005 8 10 17:06:27 GPS switched Off", Flag.GPS_UNLOCKED | Flag.GPS_OFF),
    ],
)
def test_status_text_sets_the_clock_flags(text, flags):
    driver = serial_driver()
    status = gcf.encode_status_block(1, "A000", at(0), f"{text}\r\n".encode())
    driver.lines[0].receive(encode_frame(0, status) + encode_frame(1, gcf_block(0)), 0)
    assert driver.take_blocks()[0].status.flags == flags


@pytest.mark.parametrize("rate", [1, 20, 80, 250, 500])
@pytest.mark.parametrize("scale", [0.05, 10, 8000])
def test_obspy_reads_what_the_simulator_sends(rate, scale):
    unit, data = dm24("udp"), block(0, 37, rate=rate)
    data.samples[:] = data.samples * scale
    unit.sample([data])
    unit.flush()
    slots = [decode_packet(unit.packet(number)).block for number in range(unit.next_number)]
    (trace,) = obspy.read(io.BytesIO(b"".join(s for s in slots if s[13])), format="GCF").merge()
    assert (trace.stats.starttime.ns, trace.stats.sampling_rate) == (at(0), rate)
    assert np.array_equal(trace.data, data.samples)


@pytest.mark.parametrize("line", LINES)
def test_resent_blocks_carry_the_clocks_state_of_their_own_time(line):
    world = TestWorld(dm24(line), stormy=False)
    world.run(100)
    world.cable.cut(silently=False)
    world.unit.clock.is_locked = False
    world.run(130)
    world.unit.clock.is_locked = True
    world.run(100)
    world.cable.restore()
    world.run(100)
    subframes = [s for _, frame in world.arrivals for s in DataBody.decode(frame.body).readable()]
    unlocked = [s.start_ns - world.plan.start_ns for s in subframes if s.status.flags]
    assert (min(unlocked) // SECOND_NS, max(unlocked) // SECOND_NS, len(unlocked)) == (120, 230, 12)
