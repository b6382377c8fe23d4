from dataclasses import replace
from itertools import islice

import numpy as np
import pytest
from scipy import fft, signal

from fieldkit.checks import Examination, judge_channels, judge_polarity
from seismology.responses import Response
from sim.demo.motion import earthquakes
from sim.field_faults import START_NS
from sim.ground import GroundMotion
from station.channels import ChannelId
from station.errors import InputError
from station.metadata.spits import spits_sensors
from station.status import ChannelStatus, Flag
from station.times import MINUTE_NS, SECOND_NS
from tests.support.field_builders import (
    check_polarity,
    excerpt,
    healthy_station,
    negated,
    with_verdict,
)

SENSORS = spits_sensors()
NORTHS = {f"{s.channel.site}.HHN" for s in SENSORS if s.channel.channel == "HHN"}


@pytest.fixture
def blocks():
    return healthy_station().blocks


def listed(ending, **changes):
    return [replace(s, **changes) if str(s.channel).endswith(ending) else s for s in SENSORS]


def test_all_north_components_reversed_by_the_arrays_own_f_k():
    events = list(islice(earthquakes(START_NS + 30 * SECOND_NS), 3))
    blocks = GroundMotion(SENSORS, 1, events).blocks(START_NS, START_NS + 5 * MINUTE_NS)
    results = check_polarity(negated(blocks, "HHN"), SENSORS)
    assert with_verdict(results, "reversed") == NORTHS
    assert not with_verdict(results, "undetermined")
    assert all("P waves" in each.explanation for each in results if each.fault)


def test_neighbours_alone_cannot_clear_a_fault_that_all_share(blocks):
    level = [block for block in blocks if block.channel.channel != "HHZ"]
    assert {each.verdict for each in check_polarity(negated(level, "HHN"), SENSORS)} == {
        "undetermined"
    }
    assert with_verdict(check_polarity(negated(level, "B2..HHE"), SENSORS), "reversed") == {
        "SPB2.HHE"
    }


def test_what_physics_cannot_tell_apart_is_listed(blocks):
    turned = [p for p in check_polarity(negated(blocks, "B1..HHN", "B1..HHE"), SENSORS) if p.fault]
    assert [(p.fault, p.alternatives) for p in turned] == [
        ("turned 180", ("both horizontals are reversed",))
    ] * 2
    for each in check_polarity(negated(blocks, "HHZ"), SENSORS):
        assert (each.verdict, each.fault) == ("undetermined", "opposed")
        assert "every vertical is reversed" in each.alternatives


def test_two_sensors_that_disagree_need_a_reference(blocks):
    pair = negated([b for b in blocks if b.channel.site in ("SPA1", "SPA2")], "A1..HHZ")
    assert {(p.verdict, p.fault) for p in check_polarity(pair, SENSORS)} == {
        ("undetermined", "opposed")
    }
    assert with_verdict(check_polarity(pair, SENSORS, reference="spa2"), "reversed") == {"SPA1.HHZ"}
    with pytest.raises(InputError, match="SPB9 is not among the sites with data: SPA1, SPA2"):
        check_polarity(pair, SENSORS, reference="SPB9")


def test_a_vertical_listed_as_pointing_down_is_honoured(blocks):
    sensors = [
        replace(s, dip_deg=90.0) if s.channel.site in ("SPA1", "SPA2") else s for s in SENSORS
    ]
    results = check_polarity(negated(blocks, "A1..HHZ"), sensors)
    assert with_verdict(results, "reversed") == {"SPA2.HHZ"}


def test_the_epoch_of_the_data_is_used(blocks):
    change_ns = START_NS + MINUTE_NS
    (old,) = (s for s in SENSORS if s.channel.site == "SPA1")
    sensors = [*listed("A1..HHZ", start_ns=change_ns, dip_deg=90.0), replace(old, end_ns=change_ns)]
    verticals = negated([b for b in blocks if b.channel.channel == "HHZ"], "A1..HHZ")
    exam = Examination(verticals, sensors)
    assert not with_verdict(judge_polarity(exam), "reversed")
    assert "only the longest part" in exam.survey.notes[0]
    assert with_verdict(check_polarity(excerpt(verticals, 0, 60), sensors), "reversed") == {
        "SPA1.HHZ"
    }


def test_unequal_rates_and_starts_raise_nothing(blocks):
    def thinned(block, factor):
        samples = (
            signal.resample_poly(block.samples * 1.0, 1, factor, padtype="line")
            if factor > 1
            else block.samples
        )
        return replace(
            block, rate_hz=block.rate_hz / factor, samples=np.rint(samples).astype(np.int32)
        )

    mixed = [thinned(b.part(7 * n, len(b)), 2 ** (n % 3)) for n, b in enumerate(blocks)]
    exam = Examination(mixed, SENSORS)
    assert {each.verdict for each in judge_polarity(exam)} == {"normal"}
    assert not exam.corrected


@pytest.mark.parametrize("codes", ["ZNE", "Z", "NE"])
def test_a_clock_half_a_period_off_is_no_reversal(blocks, codes):
    wrong = {ChannelId("NO", "SPB1", "", f"HH{code}") for code in codes}
    late = [replace(b, start_ns=b.start_ns + 25 * 10**8 * (b.channel in wrong)) for b in blocks]
    exam = Examination(late, SENSORS)
    assert {each.verdict for each in judge_polarity(exam)} == {"normal"}
    assert [(f.kind, f.value) for f in exam.corrected] == [("timing", pytest.approx(2.5, abs=0.05))]
    assert set(exam.corrected[0].channels) == wrong


def test_a_geophone_is_compared_through_its_listed_response(blocks):
    verticals = [block for block in blocks if block.channel.channel == "HHZ"]
    flat, geophone = Response(2, (-500,)), Response(1, (-4.4 + 4.4j, -4.4 - 4.4j), (0, 0))
    odd = verticals[1]
    f = fft.rfftfreq(len(odd), 1 / 80)
    samples = fft.irfft(fft.rfft(odd.samples) * geophone.at(f) / flat.at(f))
    verticals[1] = replace(odd, samples=np.rint(samples).astype(np.int32))
    shapes = {(b.channel, None): geophone if b.channel == odd.channel else flat for b in verticals}
    exam = Examination(verticals, SENSORS, shapes=shapes)
    assert ({each.verdict for each in judge_polarity(exam)}, exam.corrected) == ({"normal"}, [])


def test_health_calibration_and_unlisted_channels_are_passed_over(blocks):
    slow = replace(
        blocks[0], channel=ChannelId("NO", "SPA0", "", "VMZ"), rate_hz=blocks[0].rate_hz / 800
    )
    stranger = replace(blocks[0], channel=ChannelId("NO", "SPC1", "", "HHZ"))
    busy = replace(blocks[3], samples=blocks[3].samples * 0, status=ChannelStatus(Flag.CALIBRATING))
    exam = Examination([slow, stranger, busy, *blocks[:3]], SENSORS)
    assert exam.survey.passed_over == {
        slow.channel: "a slow health channel",
        stranger.channel: "not in the inventory",
        busy.channel: "a calibration was running",
    }
    assert [each.verdict for each in judge_channels(exam)] == ["ok"] * 3
    with pytest.raises(InputError, match=r"no channel can be checked.*not in the inventory"):
        Examination([stranger], SENSORS)


def test_a_calibration_is_no_gap(blocks):
    before, during, after = (
        blocks[0].part(*ends) for ends in [(0, 999), (999, 5000), (5000, None)]
    )
    busy = replace(during, status=ChannelStatus(Flag.CALIBRATING))
    for middle, faults in ([busy], []), ([], ["gaps"]):
        found = judge_channels(Examination([before, *middle, after, *blocks[1:]], SENSORS))
        assert [each.kind for channel in found for each in channel.findings] == faults


@pytest.mark.parametrize("samples", [1, 400])
def test_too_little_data_is_undetermined(blocks, samples):
    exam = Examination([block.part(0, samples) for block in blocks], SENSORS)
    assert {each.verdict for each in [*judge_polarity(exam), *judge_channels(exam)]} == {
        "undetermined"
    }
