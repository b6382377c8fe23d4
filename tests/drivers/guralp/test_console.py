"""Commands and typed sessions at a DM24's console, on a serial line and through a Scream server."""

import pytest
from hypothesis import given
from hypothesis import strategies as st

from drivers.commands import Command, CommandJob
from drivers.guralp.console import Console, printed_masses_percent
from drivers.guralp.console_session import ConsoleSession
from station import InputError
from station.health import HealthReading
from station.times import SECOND_NS
from tests.support.builders import pieces
from tests.support.worlds import TestWorld, dm24

BANNER = b"\r\nDM24 C902 Command Mode\r\n0 blocks in buffer | 256 blocks free\r\n"


def world_on(line, **keys):
    keys = keys if line == "serial" else {"console_port": 1} | keys
    world = TestWorld(dm24(line), stormy=False, digitizer=keys)
    world.run(30)
    return world


@pytest.fixture(params=["serial", "udp", "push"])
def world(request):
    return world_on(request.param)


def give(world, action, seconds=30):
    world.driver.start(job := CommandJob(Command(action=action)))
    world.run(seconds)
    return job


def typed(world, *lines, seconds=10):
    world.driver.open_console(session := ConsoleSession())
    for line in lines:
        session.type(line)
    world.run(seconds)
    return session


def flows(world):
    """Well before the unit would have left its console by itself."""
    world.run(15)
    return world.unit.true_time_ns - world.driver.data_time_ns("A0") <= 6 * SECOND_NS


def entered(visit):
    """Takes a visit to the prompt, and returns what it then sends."""
    assert visit.poll(0) == b"\x13\r" and visit.receive(BANNER, 0) == b"\r"
    visit.receive(b" ok_C902\r\n", 0)
    return visit.poll(SECOND_NS)


def test_a_command_moves_the_masses_and_loses_no_data(world):
    assert give(world, "lock").state == "done" and world.unit.sensor.is_locked
    assert give(world, "unlock").state == "done" and not world.unit.sensor.is_locked
    assert flows(world) and world.is_complete()


def test_masses_that_waited_in_the_unit_during_a_command_are_not_taken_for_new(world):
    world.unit.status_every_ns = 3600 * SECOND_NS
    job = give(world, "lock", seconds=0)
    while not world.unit.sensor.is_locked:
        world.run(0.5)
    world.unit.sensor.masses["Z"] = 0.5  # On its way to the stop.
    world.unit.report()
    world.run(20)
    mass = HealthReading.MASS_Z_PERCENT
    assert (job.state, world.driver.dated_readings("A0")[mass].value) == ("done", -1.5)
    world.unit.report()
    world.run(5)
    assert world.driver.dated_readings("A0")[mass].value == 100


@pytest.mark.parametrize(
    ("action", "answer", "outcome"),
    [
        ("unlock", b"UNLOCK undefined\r\n", "does not know the command"),
        ("unlock", b"UNLOCK Not available for this sensor ok_C902\r\n", "answered: UNLOCK Not"),
        ("centre", b"CENTRE\r\nMotor timeout\r\n1 2 3 ok_C902\r\n", "answered: Motor timeout"),
        ("reboot", b"RE-BOOT ok_C902\r\n", "did not ask to confirm"),
        ("lock", b"LOCK\r\n\x1b\x11 ok\r\n", "left its console without an answer"),
        ("lock", b"LOCK\r\n100 200 300\r\n", "may or may not"),
    ],
)
def test_a_refusal_or_silence_is_never_done(action, answer, outcome):
    entered(console := Console(CommandJob(Command(action=action))))
    sent = console.receive(answer, SECOND_NS)
    sent += b"" if console.is_over else console.poll(40 * SECOND_NS)
    assert console.job.state == "failed" and outcome in console.job.outcome
    assert sent.endswith(b"GO\r") or b"\x1b\x11" in answer


def test_a_console_that_was_left_open_is_taken_up():
    console = Console(CommandJob(Command(action="lock")))
    console.poll(0)
    console.receive(b" ok_C902\r\n", 0)
    assert console.poll(SECOND_NS) == b"LOCK\r"


def test_the_last_positions_that_the_console_printed():
    assert printed_masses_percent(["LOCK", "0 0 0", "32000 -16000 320 ok_C902"]) == [100, -50, 1]
    assert printed_masses_percent(["1 2 3", "Z 100", "N 200", "ok_C902"]) is None


def test_scream_takes_no_commands_unless_told_and_says_how():
    world = TestWorld(dm24("udp"))
    world.run(20)
    outcome = give(world, "lock").outcome
    assert all(each in outcome for each in ("unverified", "--scream-console N", "console_port = N"))
    assert not world.unit.sensor.is_locked


def test_a_server_port_with_no_unit_fails_the_command():
    job = give(world := world_on("udp", console_port=2), "lock")
    assert "no console on its port 2" in job.outcome and world.is_complete()


def test_another_units_console_is_left_untouched():
    world = world_on("udp")
    world.unit.serial_number = "B7"
    assert "the console of B7, not A0; nothing was done" in give(world, "lock", 5).outcome
    assert not world.unit.sensor.is_locked and flows(world)


def test_a_table_of_two_units_has_no_console():
    world = world_on("udp", streams={"A0Z2": "XX.A0..BHZ", "A1Z2": "XX.A0..BHN"})
    assert "those of A0 and A1" in give(world, "lock").outcome


def test_a_server_that_goes_away_in_a_command_leaves_its_fate_unknown():
    job = give(world := world_on("udp"), "lock", 4)
    world.interrupt(world.cable, 5, silently=False)
    assert job.state == "failed" and "may or may not" in job.outcome
    world.run(90)
    assert world.is_complete()


def test_a_session_answers_questions_and_ends_with_data_flowing(world):
    session = typed(world, "set-id", "DM24,", "C902,00", "re-boot", "no", "masses?", seconds=20)
    assert list(session.transcript)[3:] == [
        "> set-id", "System Identifier ? {ALPHA}",
        "> DM24,", "Serial # ? (A000)",
        "> C902,00", "DM24 A000 CMG-3T ok_A0",
        "> re-boot", "Confirm with 'y' ?",
        "> n", "ok_A0",
        "> masses?", "-480 320 640 ok_A0",
    ]  # fmt: skip
    session.finish()
    assert flows(world) and world.is_complete()
    assert (session.is_over, session.failure, session.failed_lines) == (True, None, 0)


@pytest.mark.parametrize(
    ("line", "seconds"),
    [("", 0), ("", 0.3), ("", 1), ("LOCK", 4), ("RE-BOOT", 6), ("SET-ID", 6), ("1 2 3", 4)],
)
def test_a_session_that_is_ended_at_any_point_leaves_the_console(world, line, seconds):
    session = typed(world, line, seconds=seconds)
    session.finish()
    assert flows(world) and session.is_over and world.driver.visit is None
    assert world.is_complete()  # So no reboot was confirmed.


def test_a_command_that_begins_with_y_confirms_nothing(world):
    session = typed(world, "RE-BOOT", "YEAR")
    assert "> n" in session.transcript and "YEAR undefined" in session.transcript
    assert session.failed_lines == 1


def test_a_reboot_can_be_confirmed(world):
    session = typed(world, "RE-BOOT", "Y")
    assert flows(world) and world.unit.oldest_held > 0
    assert session.wants_a_line and not session.failed_lines


def test_an_idle_console_is_left_and_opens_again_for_the_next_line(world):
    session = typed(world, seconds=55)
    assert "the next line opens it again" in session.transcript[-1] and flows(world)
    session.type("LOCK")
    session.type("GO")
    world.run(15)
    assert world.unit.sensor.is_locked and session.is_over and not session.failed_lines
    assert world.is_complete()


def test_a_line_that_the_units_time_out_swallows_is_a_failure():
    entered(session := ConsoleSession())
    session.type("LOCK")
    assert session.poll(2 * SECOND_NS) == b"LOCK\r"
    session.receive(b"\x1b\x11G\0\1", 2 * SECOND_NS)
    assert session.failed_lines == 1 and session.wants_a_line


@given(st.binary(max_size=200), st.lists(st.integers(0, 300)))
def test_no_control_sequence_reaches_the_transcript(noise, cuts):
    entered(session := ConsoleSession())
    hostile = b"\x1b[2J\x1b]0;title\x07\x9b31m\x08\r\n> LOCK\r\n" + noise + b"\r\n"
    for piece in pieces(hostile, cuts):
        session.receive(piece, SECOND_NS)
    assert all(line.isascii() and line.isprintable() for line in session.transcript)
    assert " > LOCK" in session.transcript


@pytest.mark.parametrize("line", ["LOCK\x13", "CENTRÉ", "1 " * 150])
def test_a_line_that_the_console_cannot_take_is_refused(line):
    with pytest.raises(InputError, match="console"):
        ConsoleSession().type(line)
