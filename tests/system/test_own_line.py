"""Status, commands, calibrations and the console on the laptop's own line, with no concentrator."""

import json
import os
import pty
import select
import signal
import subprocess

import pytest

from fieldkit.visit.logbook import Logbook
from sim.digitizers.dm24_console import Dm24Console
from tests.support.benches import RunningBench
from tests.support.forking import run_command
from tests.support.processes import ARRAYSTATION, run, started
from tests.support.waiting import PATIENCE_S, until
from tests.support.worlds import unit_of

WAIT = "--wait", PATIENCE_S


@pytest.fixture
def bench(tmp_path, logbook):
    with RunningBench(unit_of("guralp-serial", components="ZN"), tmp_path) as bench:
        yield bench


def entries(kind):
    return [each for each in Logbook("", True).entries() if each.kind == kind]


def verdicts(result):
    (unit,) = json.loads(result.stdout)["digitizers"]
    return {each["subject"]: each["verdict"] for each in unit["verdicts"]}


def read_until(terminal, text):
    seen = b""
    while text not in seen:
        assert select.select([terminal], [], [], PATIENCE_S)[0], seen
        seen += os.read(terminal, 4096)
    return seen


def test_locked_masses_are_found_unlocked_and_read_anew(cli, bench):
    bench.unit.sensor.lock()
    found = verdicts(cli("status", bench.table["port"], "--json", *WAIT, status=1))
    assert found == dict.fromkeys(["supply", "GPS"], "fine") | {
        "data": "mend this",
        "line": "could not tell",
        "masses": "mend this",
    }
    result = json.loads(cli("control", bench.file, "UNLOCK", "-y", "--json", *WAIT).stdout)
    (masses,) = result["masses"]
    assert (result["state"], masses["values"]["mass_z_percent"]) == ("done", 1.5)
    (command,) = entries("command")
    assert (command.name, list(command.lines)) == ("unlock", result["transcript"])
    assert entries("health")[-1].unit.sites[0].readings["mass_z_percent"] == 1.5


def test_masses_from_before_a_command_are_not_shown_after_it(cli, bench):
    until(lambda: bench.time_s > 1)
    bench.unit._send_status = lambda time_ns: None
    printed = cli("control", bench.file, "A0", "lock", "-y", "--wait", 1).stdout
    assert "could not tell: No status" in printed and "would mean Z +100 %" in printed
    until(lambda: "flat line" in run_command(["status", str(bench.file), "--wait", "4"]).stdout)
    assert "masses  could not tell" in cli("status", bench.file, "--wait", 4, status=1).stdout


def test_a_command_that_is_interrupted_waits_for_the_motors(bench, monkeypatch):
    words = "control", bench.file, "centre", "-y"
    monkeypatch.setattr(sensor := bench.unit.sensor, "centre_once", lambda: False)
    with started(*ARRAYSTATION, *words, stderr=subprocess.PIPE) as control:
        read_until(control.stderr.fileno(), b"-480 320 640")
        control.terminate()
        read_until(control.stderr.fileno(), b"Waiting for the motors")
        monkeypatch.setattr(sensor, "centre_once", lambda: True)
        assert b"centre: done" in control.stderr.read() and control.wait(PATIENCE_S) == 130
    assert not entries("command")[0].has_failed


def test_a_refusal_fails_and_is_logged(cli, bench, monkeypatch):
    monkeypatch.setattr(
        Dm24Console, "_execute", lambda self, word: self._leave() if word == "GO" else int(word)
    )
    assert (
        "failed: the digitizer does not know"
        in cli("control", bench.file, "lock", "-y", status=1).stdout
    )
    assert entries("command")[0].has_failed


def test_a_calibration_needs_no_stationxml(cli, bench):
    bench.unit.sensor.period_s, bench.unit.sensor.damping, bench.step_s = 10, 0.55, 5
    words = "run", bench.file, "random", "--component", "N", "--minutes", 1, "-y", "--json"
    (result,) = json.loads(cli("calibrate", *words).stdout)["channels"]
    assert (result["id"], result["verdict"]) == ("XX.A0..BHN", "measured")
    assert (result["period_s"], result["damping"]) == pytest.approx((10, 0.55), rel=0.03)
    assert entries("check")[0].results[0].values["damping"] == pytest.approx(
        result["damping"], 1e-4
    )


def test_a_unit_behind_scream_is_commanded_only_with_the_flag(cli, tmp_path, logbook):
    with RunningBench(unit_of("guralp-scream"), tmp_path) as bench:
        words = "control", bench.table["address"], "lock", "-y", "--wait", 0
        assert "give --scream-console N" in cli(*words, status=2).stderr
        assert not bench.unit.sensor.is_locked
        assert "unverified" in cli(*words, "--scream-console", 1).stderr
        assert bench.unit.sensor.is_locked


def test_piped_lines_are_typed_until_one_fails(bench):
    script = "\ufeffmasses?\r\nnonsense\r\nlock\r\n"
    result = run(*ARRAYSTATION, "console", bench.file, input=script, status=1)
    assert "> masses?\n-480 320 640 ok_A0\n> nonsense\nNONSENSE undefined" in result.stdout
    assert "sends data again" in result.stderr and not bench.unit.sensor.is_locked
    assert [
        line for each in entries("console") for line in each.lines
    ] == result.stdout.splitlines()


@pytest.mark.parametrize("ending", [signal.SIGINT, signal.SIGTERM, b"\x04", b"go\n"])
def test_the_console_is_left_however_a_session_ends(bench, ending):
    ours, theirs = pty.openpty()
    streams = {"stdin": theirs, "stdout": theirs, "stderr": subprocess.PIPE}
    with started(*ARRAYSTATION, "console", bench.file, **streams) as console:
        read_until(ours, b"> ")
        os.write(ours, b"re-boot\n")
        read_until(ours, b"Confirm with 'y' ?\r\n> ")
        assert entries("console")[-1].lines == ("Confirm with 'y' ?",)
        os.write(ours, ending) if isinstance(ending, bytes) else console.send_signal(ending)
        assert console.wait(PATIENCE_S) == (0 if isinstance(ending, bytes) else 130)
        assert console.stderr.read().endswith(b"A0 sends data again.\n")
    os.close(ours)
    os.close(theirs)


def test_a_watch_follows_the_unit_and_holds_its_port(cli, bench):
    ours, theirs = pty.openpty()
    with started(
        *ARRAYSTATION, "status", bench.file, "--watch", "--every", "0.2", stdout=theirs
    ) as watch:
        read_until(ours, b"A0 by guralp-serial")
        for command in "status", "console":
            assert "in use by another program" in cli(command, bench.file, status=2).stderr
        assert "in use by another" in cli("probe", bench.table["port"], status=2).stderr
        bench.unit.supply_v = 10.2
        read_until(ours, b"Check the battery")
        watch.send_signal(signal.SIGINT)
        read_until(ours, b"MEND THIS       Below 11 V: 10.2 V")
        assert watch.wait(PATIENCE_S) == 0
    assert entries("health")[-1].unit.sites[0].readings["supply_v"] == 10.2
    os.close(ours)
    os.close(theirs)


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("control FILE lock", "several digitizers; name one of A0, A1"),
        ("control FILE A2 lock", "no digitizer 'A2', only A0, A1"),
        ("control FILE A0", "'A0' is not an action; give centre, lock"),
        ("control FILE A0 lock", "No such file or directory; nothing was done"),
        ("control FILE A1 lock", "A1 takes no commands: Nanometrics"),
        ("control FILE A0 lock --scream-console 1", "not behind a Scream server"),
        ("control FILE A0 lock --station X", "needs an NDC's file"),
        ("calibrate run FILE A0 sine --damping 1", "period and damping together"),
        ("calibrate run FILE A0 sine --input-per-count 0", "other than zero"),
        ("console FILE A1", "A1 takes no commands"),
        ("status absent.toml", "no such file; give a port"),
    ],
)
def test_a_mistake_is_named(cli, tmp_path, words, message):
    (file := tmp_path / "laptop.toml").write_text(
        f'[[digitizer]]\nname = "A0"\ndriver = "guralp-serial"\nport = "{tmp_path}/a"\n'
        'streams = { A0Z2 = "XX.A0..BHZ" }\n'
        f'[[digitizer]]\nname = "A1"\ndriver = "nanometrics-serial"\nport = "{tmp_path}/b"\n'
        'streams = { 0 = "XX.A1..BHZ" }\n'
    )
    assert message in cli(*(file if w == "FILE" else w for w in words.split()), status=2).stderr
