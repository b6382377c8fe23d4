"""Pushed datagrams, and recovery by 16-bit and 64-bit numbers."""

import json
from random import Random

import pytest
from pydantic import ValidationError

from concentrator.capture import replay
from drivers.guralp.scream_packets import decode_packet, encode_packet
from drivers.registry import make_driver
from drivers.settings import DigitizerSettings
from sim.digitizers.dm24_scream import ScreamDm24
from station import ChannelId
from station.runtime.conversation import Socket
from station.times import SECOND_NS
from tests.support.gcf_builders import gcf_block, in_slots
from tests.support.worlds import TestWorld, dm24

SERVER, US = Socket("192.0.2.5", 1567, "udp"), Socket("192.0.2.9", 1567, "udp")
TABLE = {
    "name": "A0",
    "driver": "guralp-scream",
    "address": "192.0.2.5:1567",
    "listen": "0.0.0.0:1567",
    "streams": {"A0Z2": "XX.A0..BHZ"},
}
# The constructed footer of the protocol's description, whose number is 0x11234.
FOOTER = (
    bytes.fromhex("2d 01 12 34 0f")
    + b"6018N4/COM1/SIM"
    + bytes(33)
    + bytes.fromhex("00 00 00 00  00 00 00 00 00 01 12 34")
)


def pushed(point=None):
    """A driver, and the function that hands it a datagram from the server."""
    driver = make_driver(DigitizerSettings.model_validate(TABLE))
    if point:
        driver.resume({"clocks": {}, "next_start_ns": {}, "holes": {}, "calibrations": {}} | point)
    return driver, source_at(driver, SERVER)


def source_at(driver, peer):
    source = driver.listeners[0][1](peer, US)
    source.opened(0)
    return lambda datagram: source.receive(datagram, 0)


def packet(number, second, stream="A0Z2", version=45):
    return encode_packet(number, gcf_block(second, stream=stream), "X", version)


def world_of(line="push", version=45, first=0, **plan):
    unit = dm24(line, components="ZN")
    unit.packet_version, unit.next_number = version, first
    world = TestWorld(unit, stormy=False, **plan)
    world.run(62)  # Between two blocks, so that none is on its way.
    return world


def test_the_64_bit_requests_are_those_of_the_description():
    driver, push = pushed({"newest": 0x11231, "missing": [], "is_long": True})
    push(in_slots([gcf_block(3, stream="A0Z2")]) + FOOTER)
    (line,) = driver.lines
    assert line.dial(0) == Socket("192.0.2.5", 1567, "tcp")
    line.opened(0)
    for byte in bytes.fromhex("00 00 00 00 00 01 00 00"):
        line.receive(bytes([byte]), 0)
    line.receive(bytes.fromhex("ff ff ff ff"), 0)
    line.receive(bytes.fromhex("00 00 00 00 00 01 12 33"), 0)
    line.receive(packet(0x11233, 2), 0)
    assert [each.hex(" ") for each in line.outbox] == [
        "f8 fe",
        "f8 ff 00 00 00 00 00 01 12 32",
        "f8 fe",
        "f8 ff 00 00 00 00 00 01 12 33",
    ]
    assert len(driver.take_blocks()) == 2 and not driver.numbers.missing


def test_a_long_number_counts_only_if_the_short_one_is_its_low_part():
    slot = in_slots([gcf_block()])
    assert decode_packet(slot + FOOTER[:-1] + b"\x35").long_number is None
    little = bytes.fromhex("2d 02 34 12") + FOOTER[4:-8]
    for tail in FOOTER[-8:], FOOTER[:-9:-1]:
        assert decode_packet(slot + little + tail).long_number == 0x11234


@pytest.mark.parametrize("version", [31, 40, 45])
@pytest.mark.parametrize("first", [0, 2**16 - 60, 2**32 - 60])
@pytest.mark.parametrize("line", ["push", "udp"])
def test_nothing_is_lost_to_loss_repeats_and_reordering_across_a_wrap(line, version, first):
    world, random = world_of(line, version, first), Random(version)
    world.cable.mangle = lambda data: [
        (random.choice([0, 0, 7, 20]) * SECOND_NS, data) for _ in range(random.choice([0, 1, 1, 2]))
    ]
    world.run(300)
    world.cable.mangle = None
    world.run(40)
    assert world.is_complete() and not world.driver.numbers.missing
    assert world.driver.numbers.is_long == (version == 45)


@pytest.mark.parametrize("version", [40, 45])
@pytest.mark.parametrize("first", [0, 5_000_000])
def test_what_a_restarted_server_sent_during_a_break_is_fetched(version, first):
    world = world_of("push", version, first)
    world.cable.cut(silently=False)
    world.unit.reboot()
    world.run(100)
    world.cable.restore()
    world.run(60)
    assert world.is_complete() and not world.driver.numbers.missing


def test_a_break_of_more_than_65536_packets_is_known_to_its_first_packet():
    driver, push = pushed({"newest": 70_000, "missing": [], "is_long": True})
    push(packet(300_000, 0))
    push(packet(300_001, 1))
    assert list(driver.numbers.missing) == [(70_001, 300_000)]
    unit = ScreamDm24("A0", {"A0Z2": ChannelId.parse("XX.A0..BHZ")}, held_packets=10)
    unit.packet_version, unit.next_number = 45, 70_000
    for second in range(2, 5):
        unit._send(gcf_block(second, stream="A0Z2"))
    server, (line,) = unit.services()["address"]["tcp"](), driver.lines
    server.opened(0)
    line.opened(0)
    driver.take_blocks()
    for _ in range(3):
        server.receive(line.outbox.popleft(), 0)
        line.receive(server.outbox.popleft(), 0)
    assert len(driver.take_blocks()) == 2 and driver.numbers.missing.lowest == 70_003


def test_a_server_that_does_not_know_the_long_requests_is_asked_by_the_short():
    world = world_of(first=200_000, started=False)
    world.unit.knows_long_requests = False
    world.start()
    world.run(60)
    world.interrupt(world.cable, 60)
    world.run(60)
    assert world.is_complete()


@pytest.mark.parametrize("odd", [2**40 + 501, 501 - 20, 501 - 400])
def test_one_damaged_or_straggling_number_moves_nothing(odd):
    driver, push = pushed({"newest": 500, "missing": [], "is_long": True})
    push(packet(odd, 0))
    push(packet(501, 1))
    assert (driver.numbers.newest, list(driver.numbers.missing)) == (501, [])
    assert len(driver.take_blocks()) == 2


def test_a_16_bit_straggler_is_no_wrap():
    driver, push = pushed({"newest": 500, "missing": []})
    push(packet(480, 0, version=40))
    push(packet(501, 1, version=40))
    assert (driver.numbers.newest, list(driver.numbers.missing)) == (501, [])


def test_a_resume_point_of_16_bit_numbers_is_carried_over_to_64():
    driver, push = pushed({"newest": 65_530, "missing": [[65_500, 65_510]]})
    base = 7 * 2**16
    push(packet(base + 4, 0))
    push(packet(base + 5, 1))
    point = json.loads(json.dumps(driver.resume_point()))
    assert point["missing"] == [[base - 36, base - 26], [base - 5, base + 4]]
    assert pushed(point)[0].numbers.snapshot() == driver.numbers.snapshot()


def test_datagrams_from_another_host_are_ignored_and_named():
    driver, _ = pushed()
    assert driver.listeners[0][1](Socket("192.0.2.66", 1567, "udp"), US) is None
    assert "from 192.0.2.66 are ignored" in driver.problems.latest
    assert driver.listeners[0][1](Socket("::ffff:192.0.2.5", 9, "udp"), US) is not None


def test_another_program_on_the_servers_host_does_not_upset_the_numbers():
    driver, push = pushed({"newest": 500, "missing": [], "is_long": True})
    other = source_at(driver, Socket("192.0.2.5", 4000, "udp"))
    for step in range(3):
        other(b"noise")
        other(packet(9000 + step, step, "B7Z2"))
        assert driver.is_connected == bool(step)
        push(packet(501 + step, step))
    assert (driver.numbers.newest, list(driver.numbers.missing)) == (503, [])
    assert len(driver.take_blocks()) == 3 and not driver.problems.counts["bad packet"]
    push(b"GCFNOSV\0")
    assert driver.sources[0].close_reason


def test_a_capture_of_a_push_replays():
    world = world_of(digitizer={"capture": "A0.capture"})
    taken = world.sample_counts().samples_archived
    (driver,) = replay(world.station.disk.read(world.station.settings.digitizers[0].capture))
    assert sum(map(len, driver.take_blocks())) == taken


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"address": "scream.example:1567"}, "needs the server's IP address"),
        ({"transport": "tcp"}, "remove transport"),
        ({"console_port": 0xF9}, "127"),
    ],
)
def test_a_table_that_cannot_work_is_refused(keys, message):
    with pytest.raises(ValidationError, match=message):
        DigitizerSettings.model_validate(TABLE | keys)
