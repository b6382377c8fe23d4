"""A station that is run from its NDC alone, through real processes and the emulated VSAT link."""

import json
from concurrent.futures import ThreadPoolExecutor
from fractions import Fraction

import numpy as np
import pytest

from sim import bench
from sim.emulator import LinkEmulator
from sim.links import VSAT
from station.keys.operators import generate_operator
from station.metadata.geometry import Sensor
from station.metadata.writing import write_sensors
from station.runtime import control
from station.times import SECOND_NS
from tests.support.benches import RATE_HZ
from tests.support.builders import T0_NS
from tests.support.waiting import background_loop, until
from tests.support.worlds import unit_of

REQUEST = """From: someone@example.org
Subject: calibration

BEGIN IMS2.0
MSG_TYPE COMMAND_REQUEST
MSG_ID 77 IDC
START_TIME 2020/01/01 00:00:00
STA_LIST A0
CHAN_LIST BHZ
SENSOR YES
TYPE RANDOM
CALIB_PARAM 120
CALIBRATE_START
STOP
"""
NOMINAL = "--period-s 10 --damping 0.707 --gain 1 --flat-to acceleration"


class Remote:
    """The NDC's staff. They have its file and an operator's key, and nothing of the station's."""

    def __init__(self, station, cli):
        self.station, self._cli, self.sent = station, cli, []

    def __call__(self, words, status=0):
        command, _, rest = words.partition(" ndc.toml")
        return self._cli(*command.split(), "ndc.toml", *rest.split(), status=status)

    def json(self, words, status=0):
        return json.loads(self(f"{words} --json", status).stdout)

    def while_recording(self, words, status=0):
        """The digitizers sample whenever the link has delivered all, until the command ends."""
        with ThreadPoolExecutor(1) as pool:
            running = pool.submit(self, words, status)
            until(lambda: running.done() or self.commands()[-1]["state"] == "done")
            until(lambda: running.done() or self.step())
            return running.result()

    def step(self):
        self.station.record(20)
        self.station.deliver()

    def commands(self):
        return self.json("commands ndc.toml")["commands"] or [{"state": None}]


@pytest.fixture
def ndc(station, cli, monkeypatch):
    key, certificate = generate_operator("duty", station.folder / "desk")
    monkeypatch.setenv("ARRAYSTATION_OPERATOR_KEY", str(key))
    unit = unit_of("guralp-serial", components="ZN")
    unit.records_the_coil, unit.sensor.period_s, unit.sensor.gain = True, 10, 0.8
    remote = Remote(station, cli)
    unit.recorder = lambda packet, block: remote.sent.append(block)
    station.plug_in("A0", unit=unit)
    sensors = [Sensor(c, 60, 10, 0, Fraction(RATE_HZ), 0, -90, 0.5) for c in unit.channels]
    write_sensors(sensors, station.folder / "stations.xml")
    with station.ndc_config.open("a") as file:
        file.write('diagnosis = true\ninventory = "stations.xml"\n')
    with background_loop() as run:
        remote.link, remote.run = LinkEmulator(VSAT, station.address), run
        station.address = run(remote.link.listen(bench.free_address()))
        allowed = '["status", "log", "centre", "calibrate", "invert", "keys", "reload", "resend"]'
        remote.operator = f'[[operator]]\ncertificate = "{certificate}"\ncommands = {allowed}'
        remote.configure = lambda *sites: station.configure(
            *sites, more=remote.operator, destination="follow_redirect = false"
        )
        remote.configure("A0")
        station.start("ndc")
        station.start("concentrator")
        station.record(20)
        yield remote
        station.close()
        run(in_loop(remote.link.close))


async def in_loop(action):
    action()


def assert_no_sample_is_lost(ndc, inverted_from_ns=None):
    ndc.station.deliver()
    archive = ndc.station.archive()
    assert [trace.id for trace in archive] == ["XX.A0..BHN", "XX.A0..BHZ"]
    for trace in archive:
        sent = np.concatenate([each.samples for each in ndc.sent if str(each.channel) == trace.id])
        if inverted_from_ns and trace.id.endswith("N"):
            sent[(inverted_from_ns - T0_NS) * RATE_HZ // SECOND_NS :] *= -1
        assert np.array_equal(trace.data, sent)
    status = ndc.station.ndc_status()
    assert status["frames_held_back"] == 0 and status["last_unverified_s"] == {}


def test_a_silent_site_is_explained_a_mass_centred_and_a_channel_inverted(ndc):
    station, sensor = ndc.station, ndc.station.benches["A0"].unit.sensor
    station.tables["A1"] = {
        "name": "A1",
        "driver": "seedlink",
        "address": str(bench.free_address()),
        "streams": {"XX.A1..BHZ": "XX.A1..BHZ"},
    }
    ndc.configure("A0", "A1")
    assert ndc("reload ndc.toml --station XARR").stdout == "Added A1.\n"

    until(
        lambda: (
            "A1: connection refused"
            in str(control.ask(station.folder / "frames", "status").get("health"))
        )
    )
    assert "  A1: connection refused since " in ndc("status ndc.toml", status=1).stdout
    assert "A1: no samples for" in ndc("status ndc.toml --station XARR", status=1).stdout
    ndc.configure("A0")
    assert ndc.json("reload ndc.toml --station xarr")["removed"] == ["A1"]

    sensor.masses["E"] = 0.9
    assert "A0: centre: done" in ndc("control ndc.toml A0 centre -y").stdout
    assert abs(sensor.masses["E"]) < 0.02
    refused = ndc.json("control ndc.toml A0 lock -y", status=1)
    assert refused["state"] == "refused" and not sensor.is_locked
    assert "no digitizer 'B9'" in ndc("control ndc.toml B9 centre -y", status=1).stdout

    ndc.run(in_loop(ndc.link.cut))
    until(lambda: not station.ndc_status()["connected"])
    waiting = ndc.json("invert ndc.toml *N -y --no-wait")
    withdrawn = ndc.json("invert ndc.toml *Z -y --no-wait")
    assert ndc.json(f"commands ndc.toml {withdrawn['id']} --withdraw")["state"] == "withdrawn"
    station.record(20)
    ndc.run(in_loop(ndc.link.restore))
    until(lambda: ndc.json(f"commands ndc.toml {waiting['id']}")["state"] == "done")
    station.record(20)
    assert_no_sample_is_lost(ndc, inverted_from_ns=T0_NS + 40 * SECOND_NS)

    log = ndc.json("log ndc.toml --note hello")["entries"]
    assert [each["text"] for each in log if each["kind"] in ("refusal", "note")] == [
        "lock: lock is not among the commands that duty may give here",
        "hello",
    ]
    assert ndc.json("resend ndc.toml --start 2023-01-01 --end 2024-01-01")["frames"] >= 6
    until(lambda: "XX.A0..BHN: inverted from" in ndc("timeline ndc.toml").stdout)
    assert "visited" in ndc("timeline ndc.toml --note visited").stdout


def test_all_keys_are_rotated_through_an_authority(ndc, cli):
    station = ndc.station
    old = {each["name"] for each in ndc.json("keys list ndc.toml --station XARR")["keys"]}
    assert len(ndc("keys generate ndc.toml -o new").stdout.split()) == 2
    assert "the NDC has no certificate" in ndc("keys rotate ndc.toml", status=1).stdout
    requests = ndc("keys request ndc.toml -o new").stdout.split()
    cli("keys", "authority", "ca")
    issued = cli(
        "keys", "sign", "ca", *requests, "--from", "2020-01-01", "--days", 9000, "-o", "issued"
    )
    certificates = " ".join(issued.stdout.split())
    ndc(f"keys install ndc.toml ca/authority.pem {certificates}")
    ndc(f"keys install ndc.toml {certificates} --station XARR")
    until(lambda: ndc("timeline ndc.toml").stdout.count(": installed") == 2)
    assert "signing from" in ndc("keys rotate ndc.toml").stdout
    station.record(100)
    assert_no_sample_is_lost(ndc)
    keys = ndc.json("keys list ndc.toml --station XARR")["keys"]
    signing = {each["name"]: each["issuer"] for each in keys if each["name"] not in old}
    assert list(signing.values()) == ["CN=Array CA"] * 2
    last = [each for each in station.frames() if each.body.subframes[0].channel[0] == "B"][-1]
    used = {last.frame.key_id, *(each.key_id for each in last.body.subframes)}
    assert used == {int(name.rpartition(".")[2]) for name in signing}


def test_a_calibration_is_run_from_the_ndc(ndc):
    words = f"calibrate run ndc.toml A0 random --component Z {NOMINAL} -y --json"
    (result,) = json.loads(ndc.while_recording(words, status=1).stdout)["channels"]
    assert (result["id"], result["wrong"]) == ("XX.A0..BHZ", ["gain"])
    assert [result["gain"], result["period_s"]] == pytest.approx([0.8, 10], rel=0.02)
    assert "XX.A0..BHZ: out of tolerance" in ndc("timeline ndc.toml").stdout
    assert_no_sample_is_lost(ndc)


def test_an_ims_request_is_confirmed_and_gets_its_result(ndc):
    (ndc.station.folder / "request").write_text(REQUEST)
    assert "not been accepted" in ndc(f"calibrate result ndc.toml request {NOMINAL}", 2).stderr
    stranger = generate_operator("other", ndc.station.folder)[0]
    refused = ndc(f"calibrate accept ndc.toml request -y --key {stranger}", status=1)
    assert refused.stdout == "" and "no key that is installed" in refused.stderr
    lines = ndc("calibrate accept ndc.toml request -y").stdout.splitlines()
    assert lines[:2] + lines[3:6] + lines[7:] == [
        *("BEGIN IMS2.0", "MSG_TYPE COMMAND_RESPONSE", "REF_ID 77 IDC"),
        *("STA_LIST A0", "CHAN_LIST BHZ", "CALIBRATE_CONFIRM", "STOP"),
    ]
    assert lines[6].startswith("START_TIME 20") and "2020" not in lines[6]
    count, again = len(ndc.commands()), ndc("calibrate accept ndc.toml request -y")
    assert "accepted already" in again.stderr and again.stdout.splitlines()[3:] == lines[3:]
    (ndc.station.folder / "other").write_text(REQUEST.replace("2020/01", "2020/02"))
    assert "would overlap" in ndc("calibrate accept ndc.toml other -y", 2).stderr
    assert len(ndc.commands()) == count
    spoiling = ndc(f"calibrate run ndc.toml A0 sine --component N {NOMINAL} -y", status=1)
    assert "would spoil" in spoiling.stdout
    unsure = NOMINAL.removesuffix(" --flat-to acceleration")
    assert "give --flat-to" in ndc(f"calibrate result ndc.toml request {unsure}", 2).stderr
    early = ndc(f"calibrate result ndc.toml request {NOMINAL}", status=1)
    assert early.stdout == "" and "not archived yet" in early.stderr
    ndc.station.record(200)
    ndc.station.deliver()
    ndc.station.archive()
    lines = ndc(f"calibrate result ndc.toml request {NOMINAL}", status=1).stdout.splitlines()
    assert lines[5:9] + lines[10:] == [
        *("STA_LIST A0", "CHAN_LIST BHZ", "CALIBRATE_RESULT", "IN_SPEC NO", "CALPER 1.0", "STOP")
    ]
    assert float(lines[9].removeprefix("CALIB ")) == pytest.approx(0.5 / 0.8, rel=0.02)
    # Another request under the same id must not get this result.
    assert "not been accepted" in ndc(f"calibrate result ndc.toml other {NOMINAL}", 2).stderr
