"""Faults that hold for only a part of a recording."""

import json
import math
import os
from dataclasses import replace
from functools import cache
from pathlib import Path

import numpy as np
import obspy
import pytest

from fieldkit import sources
from fieldkit.checks import Examination, judge_channels, judge_orientation, judge_polarity
from fieldkit.checks.huddle.fitting import Measured
from fieldkit.checks.huddle.results import azimuth_in_words
from fieldkit.corrections import corrections_for
from sim.field_faults import START_NS
from sim.huddles import NM_PER_COUNT, PierSensor, huddle
from station.errors import InputError
from station.times import MINUTE_NS
from tests.fieldkit.checks.test_huddle import judged, kinds
from tests.support.field_builders import write_blocks

SLOW = PierSensor(rate_hz=10)


def spliced(blocks, others, first_share, last_share):
    """Take the samples between two shares of the time from other blocks."""
    result = []
    for block, other in zip(blocks, others, strict=True):
        samples, part = block.samples.copy(), np.linspace(0, 1, len(block))
        inside = (part >= first_share) & (part <= last_share)
        samples[inside] = other.samples[inside]
        result.append(replace(block, samples=samples))
    return result


def stepped(usual, minutes, shares, count=3, **change):
    """Record sensors of which the second differs between two shares of the time."""
    truths = [usual] * count
    blocks, sensors = huddle(1, truths, minutes)
    truths[1] = replace(usual, **change)
    return spliced(blocks, huddle(1, truths, minutes)[0], *shares), sensors


def examined(blocks, sensors):
    """Examine a huddle's sensors as if each were 30 m deeper than the last."""
    return Examination(blocks, [replace(s, depth_m=3 * int(s.channel.location)) for s in sensors])


def faults(exam):
    found = [each.finding for each in [*judge_polarity(exam), *judge_orientation(exam)]]
    found += [fault for each in judge_channels(exam) for fault in each.findings]
    return [fault for fault in found if fault]


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"gain": -1}, "reversed"),
        ({"gain": 3}, "reads 3"),
        ({"turn_deg": 40}, "clockwise"),
        ({"delay_s": 2}, "late"),
    ],
)
def test_a_fault_in_the_middle_is_dated_and_not_corrected(change, words):
    exam = examined(*stepped(SLOW, 36, (0.25, 0.75), 4, **change))
    found = faults(exam)
    assert {channel.location for fault in found for channel in fault.channels} == {"10"}
    assert any(f.kind == "changed" and words in f.explanation for f in found)
    assert all("check changes" in f.next_step for f in found if f.kind == "changed")
    changes = [c for each in judge_channels(exam) for c in each.findings if c.kind == "changed"]
    assert all(each.time_ns == START_NS + 9 * MINUTE_NS for each in changes)
    assert corrections_for(exam, judge_polarity(exam), judge_orientation(exam)) == []


def test_a_turn_for_most_of_the_time_is_not_corrected_but_a_lasting_one_is():
    for shares, count in ((0.25, 1), 0), ((0, 1), 2):
        exam = examined(*stepped(SLOW, 36, shares, 4, turn_deg=180))
        assert len(corrections_for(exam, judge_polarity(exam), judge_orientation(exam))) == count


@pytest.mark.parametrize(
    ("shares", "change", "words"),
    [
        ((0.83, 1), {"delay_s": 1}, "1000."),
        ((0.67, 1), {"delay_s": 0.025}, "ms later"),
        ((0.5, 1), {"gain": -1}, "reversed"),
        ((0.4, 0.6), {"turn_deg": 20}, "20° elsewhere"),
        ((0.9, 1), {"gain": 1.3}, "1.3 times"),
    ],
)
def test_a_step_in_a_huddle_is_a_change(shares, change, words):
    sensor = judged(*stepped(replace(SLOW, rate_hz=20), 12, shares, 2, **change), 0)[1]
    assert kinds(sensor) == {"changed"}
    assert words in sensor.explanation


@cache
def verticals():
    return huddle(2, [PierSensor(components="Z")] * 3, 30)


def with_second(samples):
    (first, second, third), sensors = verticals()
    return [first, replace(second, samples=np.rint(samples).astype(np.int32)), third], sensors


def test_a_drifting_clock_is_a_change():
    samples = verticals()[0][1].samples
    at = np.arange(len(samples))
    drifted = np.interp(at - 0.4 * at / len(at), at, samples)
    assert "ms" in judged(*with_second(drifted), 0)[1].findings[0].explanation


def test_the_channel_check_finds_a_step_on_a_pier():
    blocks, sensors = stepped(PierSensor(components="Z"), 10, (0.67, 1), delay_s=0.025)
    found = judge_channels(Examination(blocks, sensors))
    assert [[fault.kind for fault in each.findings] for each in found] == [[], ["changed"], []]


def test_a_sensor_that_is_often_spoiled_is_not_ok():
    samples = verticals()[0][1].samples
    bursts = np.random.default_rng(1).normal(0, 300, len(samples))
    spoiled = samples + bursts * (np.arange(len(samples)) % 12_000 < 3000)
    assert judged(*with_second(spoiled), 0)[1].verdict == "undetermined"


@pytest.mark.parametrize(
    ("shares", "change"),
    [((0.67, 1), {"delay_s": 0.025}), ((0.9, 1), {"gain": 1.3}), ((0.5, 1), {"gain": 1.015})],
)
def test_a_step_does_not_pass_for_noise(shares, change):
    usual = PierSensor(components="Z")
    for sensor in judged(*stepped(usual, 30, shares, **change), 0, None, True):
        noise = sensor.channels[0].noise
        m_s2 = usual.noise_counts * NM_PER_COUNT * 1e-9 * math.tau**2 * noise.frequencies_hz
        errors_db = noise.noise_db - 20 * np.log10(m_s2)
        assert abs(errors_db[~noise.is_upper_bound]).max(initial=0) < 2.5
        assert errors_db.min() > -2.5


def test_the_noise_of_floats_is_in_the_files_own_unit(cli, tmp_path):
    def level_db(path):
        (channel,) = json.loads(cli("check", "huddle", path, "--json").stdout)["sensors"][0][
            "channels"
        ]
        return channel["self_noise"]["bands"][-2]["noise_db"]

    counts = write_blocks(huddle(2, [PierSensor(components="Z")] * 3, 8)[0], tmp_path / "a.mseed")
    stream = obspy.read(counts)
    for trace in stream:
        trace.data = trace.data * 1e-9
    stream.write(tmp_path / "b.mseed", encoding="FLOAT64")
    assert level_db(tmp_path / "b.mseed") == pytest.approx(level_db(counts) - 180, abs=0.2)


def test_an_azimuth_is_never_written_as_360():
    assert azimuth_in_words(Measured(359.9999, 0.02)) == "0.000 ± 0.020"


def test_a_relative_path_to_a_port_is_probed(tmp_path, monkeypatch):
    def probed(where, *_):
        raise InputError(f"probed {where}")

    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("fieldkit.live.opening.probe_place", probed)
    ends = os.openpty()
    Path("tty").symlink_to(os.ttyname(ends[1]))
    try:
        with pytest.raises(InputError, match=r"probed \./tty"):
            sources.open_data([Path("./tty")], sources.WantedSpan())
    finally:
        for end in ends:
            os.close(end)
