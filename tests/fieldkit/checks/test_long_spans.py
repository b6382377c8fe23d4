"""Recordings of which only parts fit in memory."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest

import arraystation
from fieldkit.checks.events import KnownEvent
from fieldkit.checks.long_spans import parts, scan
from fieldkit.sources import WantedSpan, open_data
from sim.field_faults import START_NS
from sim.huddles import PierSensor, huddle
from station.errors import InputError
from station.times import MINUTE_NS, iso
from tests.support.field_builders import write_blocks

RATE_HZ = 5


@cache
def five_hours():
    blocks, sensors = huddle(1, [PierSensor(components="Z", rate_hz=RATE_HZ)] * 3, 300)
    return [
        replace(b, channel=replace(b.channel, site=f"S{n}")) for n, b in enumerate(blocks)
    ], sensors


def at(minutes):
    return round(minutes * 60 * RATE_HZ)


def changed(block, first_minute, values):
    samples = block.samples.copy()
    samples[at(first_minute) :][: len(values)] = values
    return replace(block, samples=samples)


@pytest.fixture(autouse=True)
def room_for_an_hour(monkeypatch):
    monkeypatch.setattr(parts, "MOST_SAMPLES", 3 * at(60))
    monkeypatch.setattr(scan, "_PIECE_SAMPLES", 3 * at(17))


def faults(blocks, tmp_path):
    result = arraystation.check(write_blocks(blocks, tmp_path / "long.mseed"))
    assert sum(each.end - each.start for each in result.judged) <= 3600
    assert any("All else is judged on" in text for text in result.notes)
    return {(f.fault, f.channels[0][3:5]): f.value for f in result.faults if f.check == "channels"}


def test_pieces_make_no_faults_of_their_own(tmp_path):
    assert faults(five_hours()[0], tmp_path) == {}


def test_faults_between_the_judged_parts_are_found(tmp_path):
    first, second, third = five_hours()[0]
    first = changed(changed(first, 40, np.arange(at(30)) % 7), 100, [10**6])
    second = changed(changed(second, 200, [7] * at(10)), 230, [2**23 - 1] * 9)
    blocks = [first, second, third.part(0, at(50)), third.part(at(50.2), at(280))]
    assert faults(blocks, tmp_path) == {
        ("dead", "S0"): pytest.approx(30, abs=1),
        ("spikes", "S0"): 1,
        ("dead", "S1"): pytest.approx(10, abs=1),
        ("clipped", "S1"): 9,
        ("gaps", "S2"): 12 + 20 * 60,
    }


def test_an_outage_of_all_channels_is_a_gap(tmp_path):
    blocks = [b.part(*span) for b in five_hours()[0] for span in [(0, at(50)), (at(80), at(300))]]
    assert faults(blocks, tmp_path) == {("gaps", "S0"): 1800}


def test_listed_events_and_loud_signals_are_among_the_parts(tmp_path):
    blocks, sensors = five_hours()
    blocks = [changed(b, 222, 50 * b.samples[: at(0.3)]) for b in blocks]
    data = open_data([write_blocks(blocks, tmp_path / "long.mseed")], WantedSpan())
    event = KnownEvent(START_NS + 70 * MINUTE_NS, 62, 11)
    chosen_ns = parts.choose_parts(data, scan.SpanScan(data, print), [event], sensors)
    assert event.p_wave_at(sensors[0])[0] in chosen_ns and START_NS + 222 * MINUTE_NS in chosen_ns
    assert (chosen_ns.lowest, chosen_ns.highest) == (START_NS, data.times_ns.highest)


@pytest.mark.parametrize(
    ("start", "end", "minutes", "expected"),
    [
        (10, 20, None, (10, 20)),
        (10, None, 5, (10, 15)),
        (None, 20, 5, (15, 20)),
        (None, None, 5, (295, 300)),
    ],
)
def test_start_end_and_minutes_choose_the_samples(tmp_path, start, end, minutes, expected):
    path = write_blocks(five_hours()[0], tmp_path / "long.mseed")
    start, end = (each and iso(START_NS + each * MINUTE_NS) for each in (start, end))
    (span,) = arraystation.check(path, start=start, end=end, minutes=minutes).judged
    assert (span.start.ns, span.end.ns) == tuple(START_NS + m * MINUTE_NS for m in expected)


def test_times_without_samples_are_refused_with_those_that_have_some(tmp_path):
    path = write_blocks(five_hours()[0], tmp_path / "long.mseed")
    with pytest.raises(InputError, match=f"the data lie within {iso(START_NS)[:19]}"):
        arraystation.check(path, start="2030-01-01")


def test_a_lack_of_memory_is_a_message(tmp_path, monkeypatch):
    monkeypatch.setattr(scan, "clipped_samples", lambda samples: np.empty(2**60, np.int8))
    with pytest.raises(InputError, match="not enough free memory"):
        arraystation.check(write_blocks(five_hours()[0], tmp_path / "long.mseed"))
