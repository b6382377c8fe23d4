"""Commands, calibrations, recordings and notes, and what the logbook learns of them."""

import errno
import math
import os
import time
from contextlib import closing

import numpy as np
import obspy
import pytest
from scipy import signal

from drivers.commands import Action, Command
from fieldkit.scope.gains import chosen_gain
from fieldkit.scope.pictures import status_picture
from fieldkit.scope.recording import LiveRecording
from station import InputError
from station.health import MASSES
from tests.support.builders import block
from tests.support.scopes import RATE_HZ, ScriptedScope
from tests.support.waiting import until

UNLOCK = Command(action=Action.UNLOCK)


def give(scope, command):
    scope.viewer.ask(command)
    scope.viewer.answer(True)
    return scope.jobs[-1][1]


def progress(scope):
    return status_picture(scope.viewer)["command"]


def test_a_command_goes_once_after_a_yes_to_the_site_that_the_question_named(tmp_path, logbook):
    with closing(ScriptedScope(tmp_path, ["A0", "A1"])) as scope:
        viewer = scope.viewer
        viewer.ask(UNLOCK)
        viewer.answer(False)
        with pytest.raises(InputError, match="nothing was done"):
            viewer.answer(True)
        viewer.choose_sensor(1)
        title, risk = viewer.ask(UNLOCK)
        assert title == "A1: unlock." and "damaged" in risk and scope.jobs == []
        viewer.choose_sensor(0)
        viewer.answer(True)
        with pytest.raises(InputError, match="nothing was done"):
            viewer.answer(True)
        viewer.choose_sensor(1)
        with pytest.raises(InputError, match="still at the last command"):
            viewer.ask(UNLOCK)
    assert [unit for unit, _ in scope.jobs] == ["A1"]
    (entry,) = scope.logged("command")
    assert entry.sites == ("A1",) and "stopped before the outcome was known" in entry.text


def test_a_unit_without_commands_says_why(scope):
    scope.changes = {"no_commands_because": "SeedLink has none"}
    scope.play(1)
    with pytest.raises(InputError, match="A0 takes no commands: SeedLink has none"):
        scope.viewer.ask(UNLOCK)


def test_masses_from_before_a_move_are_neither_shown_nor_logged_as_the_present(scope):
    scope.play(2)
    give(scope, Command(action=Action.LOCK)).succeed()
    scope.age_s = 100
    scope.play(20)
    masses = status_picture(scope.viewer)["tiles"][0]
    assert (masses["state"], masses["age"]) == ("doubt", "before the move")
    assert MASSES[0] not in scope.logged("health")[-1].unit.sites[0].readings
    scope.readings, scope.age_s = scope.readings | dict.fromkeys(MASSES, 100), 0
    scope.play(20)
    assert scope.logged("health")[-1].unit.sites[0].readings[MASSES[0]] == 100
    count = len(scope.logged("health"))
    scope.play(60)
    assert len(scope.logged("health")) == count


def test_a_move_by_an_earlier_command_outdates_what_the_unit_remembers(scope):
    scope.session.recall_moves({"A0": time.time_ns() - 60 * 10**9})
    for scope.age_s, state in (100, "doubt"), (30, "fine"):
        scope.play(1)
        assert status_picture(scope.viewer)["tiles"][0]["state"] == state


def test_the_silence_of_an_open_console_is_not_logged_as_a_fault(scope):
    scope.play(2)
    job, scope.changes = give(scope, UNLOCK), {"silent_s": 50}
    scope.send(after_s=50)
    job.succeed()
    scope.send(after_s=15)
    assert [each.unit.silent_s for each in scope.logged("health")] == [0]
    scope.send(after_s=30)
    assert scope.logged("health")[-1].unit.silent_s == 50


def calibrate(scope, periods_s, seconds=130):
    """Run a minute's random calibration of short-period sensors with these natural periods."""
    scope.play(25)
    give(scope, Command(action=Action.RANDOM, minutes=1)).succeed()
    random, times_s = np.random.default_rng(1), np.arange(130 * RATE_HZ) / RATE_HZ
    coil = random.normal(0, 1e5, len(times_s)) * (times_s >= 5) * (times_s < 65)
    s, outputs = 1j * math.tau * np.fft.rfftfreq(len(coil), 1 / RATE_HZ), {"BCZ": coil}
    for letter, period_s in zip("ZNE", periods_s, strict=True):
        corner = math.tau / period_s
        response = signal.freqs([5, 0], [1, 2 * 0.707 * corner, corner**2], s.imag)[1]
        outputs[f"BH{letter}"] = np.fft.irfft(np.fft.rfft(coil) * response)
        outputs[f"BH{letter}"] += random.normal(0, 5, len(coil))
    for second in range(seconds):
        part = slice(second * RATE_HZ, (second + 1) * RATE_HZ)
        blocks = [scope.block(25 + second, 1, c, samples=v[part]) for c, v in outputs.items()]
        scope.send(*blocks, after_s=1)


def test_a_calibration_ends_in_a_verdict_on_the_named_sensor(scope):
    gain = chosen_gain("GS-13", "HRD24", None)
    scope.session.gains.chosen = dict.fromkeys(scope.viewer.sensor.channels, gain)
    calibrate(scope, [1, 1, 1.4])
    until(lambda: scope.send() or not scope.session.is_commanding)
    assert progress(scope)["summary"] == "BHE out of tolerance; BHZ, BHN within tolerance"
    assert progress(scope)["is_bad"] and "(period)" in progress(scope)["details"][2]
    results = {each.results[0].subject: each.results[0] for each in scope.logged("check")}
    assert [each.verdict for each in results.values()] == ["fine", "fine", "mend this"]
    assert results["BHE"].values["period_s"] == pytest.approx(1.4, rel=0.01)


def test_a_calibration_that_is_cut_short_gives_no_verdict(scope):
    calibrate(scope, [1, 1, 1], seconds=30)
    assert "keep still" in progress(scope)["summary"]
    assert "spoils the calibration" in scope.viewer.ask(UNLOCK)[1]
    scope.viewer.answer(True)
    results = [each.results[0] for each in scope.logged("check")]
    assert [each.verdict for each in results] == ["could not tell"] * 3
    assert "unlock was given before it was all recorded" in results[0].explanation


def test_obspy_reads_back_each_sample_once_however_it_came(scope):
    wild = np.resize([2**31 - 1, -(2**31), 0], RATE_HZ)
    blocks = [scope.block(0, 4), scope.block(6, 2), scope.block(2, 3), scope.block(5, 1)]
    path = scope.session.start_recording()
    scope.send(*blocks, scope.block(0, 4), scope.block(20, 1, samples=wild))
    assert scope.session.stop_recording() == f"Saved 360 samples in {path}"
    first, second = obspy.read(path).sort()
    assert (first.id, first.stats.starttime.ns) == ("XX.A0..BHZ", scope.start_ns)
    assert np.array_equal(first.data, scope.block(0, 8).samples)
    assert (
        np.array_equal(second.data, wild) and second.stats.starttime - first.stats.starttime == 20
    )
    assert [str(path) in each.text for each in scope.logged("recording")] == [True, True]


def test_no_file_is_overwritten_and_no_empty_one_is_left(tmp_path):
    (tmp_path / "a.mseed").write_text("earlier")
    with closing(LiveRecording(tmp_path, "a")) as recording:
        recording.add([block()])
    LiveRecording(tmp_path, "a").close()
    assert sorted(each.name for each in tmp_path.iterdir()) == ["a.mseed", "a_2.mseed"]
    assert (tmp_path / "a.mseed").read_text() == "earlier"
    with pytest.raises(InputError, match=r"a\.mseed"):
        LiveRecording(tmp_path / "a.mseed", "a")


@pytest.mark.slow
def test_a_failing_disk_ends_the_recording_with_an_alarm(scope, monkeypatch):
    def fail(descriptor):
        raise OSError(errno.ENOSPC, "No space left on device")

    scope.session.start_recording()
    monkeypatch.setattr(os, "fsync", fail)
    until(lambda: scope.play(1) or scope.session.recording is None)
    assert scope.alarms()[0].startswith("RECORDING FAILED: No space left")
    assert scope.alarms()[-1].startswith("THE LOGBOOK cannot be written")
    with pytest.raises(InputError, match="the note could not be kept"):
        scope.viewer.note("the disk is full")


def test_a_note_is_kept_as_typed(scope):
    assert "not kept" in scope.viewer.note(" \n")
    assert scope.viewer.note("Vann på <b>gulvet</b>\n2 cm \ud83d") == "Note kept."
    (entry,) = scope.logged("note")
    assert (entry.text, entry.sites) == ("Vann på <b>gulvet</b>\n2 cm ?", ("A0",))
