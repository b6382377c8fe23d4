"""Orders from an NDC to its station, over a slow link in virtual time."""

import pytest

from concentrator.maintenance import MaintenanceLog
from concentrator.remote import ledger
from ndc.timeline import Timeline
from ndc_link.remote.messages import ORDER, CommandProgress, StationReply
from station.cd11.control import CommandBody
from station.cd11.frame import Frame, FrameType
from station.keys.ring import Signer
from station.times import DAY_NS, SECOND_NS
from tests.support.operators import TestOperator, command_at_ndc
from tests.support.worlds import TestWorld

P256_ORDER = 0xFFFFFFFF00000000FFFFFFFFFFFFFFFFBCE6FAADA7179E84F3B9CAC2FC632551


@pytest.fixture
def duty(tmp_path):
    return TestOperator(tmp_path, commands=["log", "status", "centre", "invert", "resend"])


@pytest.fixture
def world(duty):
    world = TestWorld(stormy=False, station={"operator": [duty.table]})
    world.run(30)
    return world


def logged(world, kind):
    log = MaintenanceLog(world.station.disk, world.station.settings.store)
    return [each["text"] for each in log.read() if each["kind"] == kind]


def timeline(world):
    store = world.ndc.settings.store_of(world.ndc.settings.stations[0])
    return Timeline(world.ndc.disk, store).entries()


def connection(world):
    return world.ndc.core.receiver.connections("XARR")[-1]


def inject(world, raw):
    """Send bytes as anyone on the link could."""
    connection(world).write(raw)
    world.run(5)


def test_a_mass_is_centred_and_both_ends_log_it(world, duty):
    world.unit.sensor.masses["Z"] = 0.8
    identity = duty.give(world, "centre", order={"action": "centre"}, digitizer="A0")
    world.run(30)
    command = command_at_ndc(world, identity)
    assert (command.state, command.outcome) == ("done", "the digitizer took the command")
    assert abs(world.unit.sensor.masses["Z"]) < 0.02 and command.result["transcript"]
    assert logged(world, "command") == ["A0: centre"]
    noted = [each.text for each in timeline(world) if each.kind == "command"]
    assert [each.split(": ")[1] for each in noted] == ["given", "done"]
    assert world.is_complete()


def test_an_order_cannot_do_more_than_its_name_allows(world, duty):
    identity = duty.give(world, "centre", order={"action": "lock"}, digitizer="A0")
    wrong = duty.give(world, "invert", channels=3)
    world.run(30)
    assert {command_at_ndc(world, each).state for each in (identity, wrong)} == {"failed"}
    assert not world.unit.sensor.is_locked and "internal" not in world.station.core.problems.counts


@pytest.mark.parametrize("silently", [True, False])
def test_commands_wait_through_an_outage_in_order_until_they_expire(world, duty, silently):
    world.link.cut(silently)
    brief = duty.give(world, "log", note="brief", lasts_s=100)
    lasting = [duty.give(world, "log", note=f"note {n}") for n in range(5)]
    world.run(300)
    world.ndc.kill(power_cut=True)
    world.ndc.start()
    world.link.restore()
    world.run(120)
    assert command_at_ndc(world, brief).state == "expired"
    assert {command_at_ndc(world, each).state for each in lasting} == {"done"}
    assert logged(world, "note") == [f"note {n}" for n in range(5)]


def test_a_command_for_later_waits_and_can_be_withdrawn(world, duty):
    later, withdrawn = (duty.give(world, "log", note=text, after_s=600) for text in "ab")
    world.run(590)
    world.intake.remote.queue.withdraw(withdrawn[:8], "someone", world.scheduler.now_ns)
    assert logged(world, "note") == []
    world.run(30)
    assert logged(world, "note") == ["a"] and command_at_ndc(world, later).state == "done"


@pytest.mark.parametrize("end", ["station", "ndc"])
def test_at_most_once_whichever_write_a_power_cut_follows(duty, end):
    states = set()
    for writes in range(14):
        world = TestWorld(stormy=False, station={"operator": [duty.table]})
        world.run(24)
        machine = getattr(world, end)
        identity = duty.give(world, "log", note="once")
        machine.on_crash = lambda machine=machine: machine.kill(power_cut=True)
        machine.disk.writes_until_crash = writes
        world.run(5)
        machine.kill(power_cut=True)
        machine.start()
        world.run(200)
        state, count = command_at_ndc(world, identity).state, len(logged(world, "note"))
        assert (state, count) in [("done", 1), ("unknown", 0), ("unknown", 1)], writes
        assert logged(world, "refusal") == []
        states.add(state)
    assert states == ({"done", "unknown"} if end == "station" else {"done"})


def second_form(frame):
    """The same frame with the other valid form of its signature."""
    s = P256_ORDER - int.from_bytes(frame.signature[32:])
    signer = Signer(frame.key_id, lambda _: frame.signature[:32] + s.to_bytes(32))
    return Frame.build(frame.type, frame.body, frame.creator, frame.destination, signer=signer)


def test_a_replay_is_refused_even_after_a_restart_and_in_another_form(world, duty):
    frame = duty.sign(world, "log", note="once").frame
    inject(world, frame.raw)
    inject(world, frame.raw)
    world.station.kill(power_cut=True)
    world.station.start()
    world.run(30)
    inject(world, second_form(frame).raw)
    assert logged(world, "note") == ["once"]
    assert logged(world, "refusal") == ["log: it has come before"] * 2


def test_a_replay_is_refused_once_its_record_is_gone(world, duty, monkeypatch):
    monkeypatch.setattr(ledger, "_MOST_KEPT", 2)
    frames = []
    for number in range(4):
        frames.append(duty.sign(world, "log", note=str(number)).frame)
        inject(world, frames[-1].raw)
    world.station.kill(power_cut=True)
    world.station.start()
    world.run(30)
    inject(world, frames[0].raw)
    assert logged(world, "note") == list("0123")
    assert "may be a replay" in logged(world, "refusal")[0]


def altered(signed, old, new):
    frame = signed.frame
    signer = Signer(frame.key_id, lambda _: frame.signature)
    return Frame.build(frame.type, frame.body.replace(old, new), "NDC", "XARR", signer=signer)


@pytest.mark.parametrize(
    ("case", "cause"),
    [
        ("stranger", "no key that is installed at this station has signed it"),
        ("altered", "no key that is installed at this station has signed it"),
        ("unsigned", "no key that is installed at this station has signed it"),
        ("the station's own key", "no key that is installed at this station has signed it"),
        ("expired", "it expired at"),
        ("early", "may be early or have expired"),
        ("misaddressed", "it is addressed to OTHER, and this is XARR"),
        ("unlisted", "reboot is not among the commands that duty may give here"),
        ("foreign", "it is not an order that an operator has signed"),
        ("garbled", "cannot be read"),
    ],
)
def test_what_must_be_refused_is_refused_and_logged(world, duty, tmp_path, case, cause):
    good = duty.sign(world, "log", note="obeyed")

    def plain(body, signer=None):
        return Frame.build(FrameType.COMMAND_REQUEST, body, "NDC", "XARR", signer=signer)

    frame = {
        "stranger": lambda: TestOperator(tmp_path, "x").sign(world, "log", note="obeyed").frame,
        "altered": lambda: altered(good, b"obeyed", b"forged"),
        "unsigned": lambda: plain(good.frame.body),
        "the station's own key": lambda: plain(good.frame.body, world.keys.station_key),
        "expired": lambda: duty.sign(world, "log", note="obeyed", after_s=-90, lasts_s=60).frame,
        "early": lambda: duty.sign(world, "log", note="obeyed", after_s=3600).frame,
        "misaddressed": lambda: duty.sign(world, "log", note="obeyed", station="OTHER").frame,
        "unlisted": lambda: duty.sign(world, "reboot", order={"action": "reboot"}).frame,
        "foreign": lambda: plain(CommandBody("XARR", "", "", "", 0, "CENTRE").encode()),
        "garbled": lambda: plain(CommandBody("XARR", "", "", "", 0, ORDER + "{[").encode()),
    }[case]()
    inject(world, frame.raw)
    (refusal,) = logged(world, "refusal")
    assert cause in refusal and logged(world, "note") == logged(world, "command") == []
    assert world.station.core.problems.counts["command"] == 1 and world.is_complete()


def test_a_station_without_operators_obeys_nobody_and_says_so(duty):
    world = TestWorld(stormy=False)
    identity = duty.give(world, "status")
    world.run(30)
    command = command_at_ndc(world, identity)
    assert command.state == "refused" and "no operator's key is installed" in command.outcome


@pytest.mark.parametrize("error_days", [-20_400, 3650])
def test_expiry_goes_by_the_datas_time_when_the_hosts_clock_is_wrong(world, duty, error_days):
    world.station.clock_error_ns = error_days * DAY_NS
    inject(world, duty.sign(world, "log", note="late", after_s=-600, lasts_s=60).frame.raw)
    inject(world, duty.sign(world, "log", note="in time").frame.raw)
    assert logged(world, "note") == ["in time"] and "expired" in logged(world, "refusal")[0]


def test_a_flood_of_forgeries_is_bounded_and_shuts_no_operator_out(world, duty, tmp_path):
    stranger = TestOperator(tmp_path, "x")
    for _ in range(100):
        connection(world).write(stranger.sign(world, "status").frame.raw)
    identity = duty.give(world, "status")
    world.run(30)
    assert len(logged(world, "refusal")) == 30
    assert command_at_ndc(world, identity).result["station"] == "XARR"


def test_a_station_that_cannot_record_a_command_gives_only_its_status(world, duty):
    world.station.disk.is_read_only = True
    centre = duty.give(world, "centre", order={"action": "centre"}, digitizer="A0")
    status = duty.give(world, "status")
    world.run(30)
    assert "disk cannot record it" in command_at_ndc(world, centre).outcome
    assert command_at_ndc(world, status).result["frames_in_memory"] >= 0


@pytest.mark.parametrize("case", ["unsigned", "a site's key", "another connection's"])
def test_the_ndc_believes_only_a_fresh_reply_of_the_station(world, duty, case):
    identity = duty.give(world, "status", after_s=600)
    duty.give(world, "status")
    world.run(10)
    dialogue = connection(world).dialogue
    challenge = "earlier" if case == "another connection's" else dialogue._challenge
    lie = CommandProgress(id=identity, state="done")
    body = StationReply(query=1, number=99, command=lie).body("XARR", challenge, 0)
    signer = {"unsigned": None, "a site's key": world.keys.signer("A0")}.get(
        case, world.keys.station_key
    )
    frame = Frame.build(FrameType.COMMAND_RESPONSE, body.encode(), "XARR", signer=signer)
    connection(world).receive(frame.raw, world.scheduler.now_ns)
    assert command_at_ndc(world, identity).state == "waiting"
    assert world.intake.problems.counts["reply"] == 1


def test_a_station_that_is_asked_nothing_gets_no_command_frame(duty, monkeypatch):
    world, seen = TestWorld(stormy=False, started=False), []
    world.start()
    handle = world.sender.handle
    monkeypatch.setattr(
        world.sender, "handle", lambda f, now: (seen.append(f.type), handle(f, now))
    )
    world.run(900)
    assert FrameType.ACKNACK in seen and FrameType.COMMAND_REQUEST not in seen
    assert world.intake.remote.diagnoses.latest is None


def test_the_stations_log_reaches_the_timeline_once_and_at_its_true_time(duty):
    world = TestWorld(stormy=False, at_the_ndc={"diagnosis": True}, started=False)
    world.station.clock_error_ns = -world.scheduler.now_ns
    world.start()
    world.run(30)
    world.link.cut(silently=False)
    written_ns = world.scheduler.now_ns
    for number in range(150):
        world.station.core.acquisition.commands.record("someone", "note", f"number {number}")
    world.run(60)
    world.link.restore()
    world.run(100)
    world.ndc.kill(power_cut=True)
    world.ndc.start()
    world.run(300)
    notes = [each for each in timeline(world) if each.kind == "station"]
    assert sorted(each.text for each in notes) == sorted(f"note: number {n}" for n in range(150))
    assert max(abs(each.time_ns - written_ns) for each in notes) < 5 * SECOND_NS


@pytest.mark.parametrize("has_expired", [False, True])
def test_a_resend_fills_what_the_archive_has_lost(duty, has_expired):
    budget = {"budget": 100_000} if has_expired else {}
    world = TestWorld(station={"operator": [duty.table]}, at_the_ndc=budget)
    start_ns = world.scheduler.now_ns
    world.run(3000 if has_expired else 300)
    world.ndc.flush()
    world.ndc.kill(power_cut=False)
    for path in [each for each in world.ndc.disk.files if each.parent.name.endswith(".D")]:
        world.ndc.disk.remove(path)
    world.ndc.start()
    world.run(30)
    assert bool(world.intake.store.expired) == has_expired
    span = {
        "start_ns": start_ns - 50 * SECOND_NS,
        "end_ns": world.scheduler.now_ns - 20 * SECOND_NS,
    }
    before = len(world.arrivals)
    identity = duty.give(world, "resend", **span)
    world.run(600)
    command = command_at_ndc(world, identity)
    assert command.result["missing_s"] == 50
    resent = {frame.sequence for _, frame in world.arrivals[before:]}
    assert len(resent) == pytest.approx(command.result["frames"] + 60, abs=2)
    assert world.is_complete()
