"""Cases in which the plainest reading of the data is wrong."""

from dataclasses import replace

import numpy as np
import pytest

from fieldkit.checks import Examination, judge_orientation, judge_polarity
from fieldkit.checks.channels import judge_channels
from fieldkit.checks.events import KnownEvent
from fieldkit.corrections import corrections_for
from station.times import SECOND_NS, parse_time_ns
from tests.support.field_builders import (
    check_polarity,
    excerpt,
    healthy_station,
    negated,
    recording,
    with_verdict,
)


@pytest.fixture
def pilbara(reference_data):
    blocks, sensors = recording(reference_data, "psar_2013_noise_orientation")
    return excerpt([b for b in blocks if b.channel.site[3] in "0AB"], 0, 1200), sensors


def faults(polarities):
    return {f"{p.channel.site}.{p.channel.channel}": p.fault for p in polarities if p.fault}


def corrections(exam):
    return corrections_for(exam, judge_polarity(exam), judge_orientation(exam))


def test_reversed_verticals_everywhere_are_not_taken_for_turned_sensors(pilbara):
    exam = Examination(negated(pilbara[0], "BHZ"), pilbara[1])
    assert {each.verdict for each in judge_orientation(exam)} == {"undetermined"}
    assert corrections(exam) == []


@pytest.mark.parametrize("channel", ["PSA00.00.BHZ", "PSA00.00.BH1"])
@pytest.mark.slow
def test_a_faulty_reference_condemns_nobody(pilbara, channel):
    exam = Examination(negated(pilbara[0], channel), pilbara[1], reference="PSA00")
    results = judge_polarity(exam)
    assert not with_verdict(results, "reversed")
    assert {name.split(".")[0] for name in faults(results)} == {"PSA00"}
    assert corrections(exam) == []


def test_a_change_within_the_record_is_named(pilbara):
    def rewired(block):
        return replace(block, samples=block.samples * signs)

    blocks, sensors = pilbara
    signs = np.where(np.arange(len(blocks[0])) < 0.55 * len(blocks[0]), 1, -1).astype(np.int32)
    blocks = [rewired(b) if str(b.channel).endswith("A1.00.BHZ") else b for b in blocks]
    assert faults(check_polarity(blocks, sensors)) == {"PSAA1.BHZ": "changed"}


def test_a_vertical_swapped_with_a_horizontal_is_no_turn(pilbara):
    def swapped(block):
        code = {"BHZ": "BH1", "BH1": "BHZ"}.get(block.channel.channel, "BH2")
        return replace(block, channel=replace(block.channel, channel=code))

    blocks = [swapped(b) if b.channel.site == "PSAA1" else b for b in pilbara[0]]
    exam = Examination(blocks, pilbara[1])
    assert faults(judge_polarity(exam)) == dict.fromkeys(
        ["PSAA1.BH1", "PSAA1.BHZ"], "swapped with vertical"
    )
    assert corrections(exam) == []


def test_neighbours_alone_neither_clear_nor_condemn(pilbara):
    three = [b for b in pilbara[0] if b.channel.site in ("PSA00", "PSAA1", "PSAA2")]
    verdicts = [o.verdict for o in judge_orientation(Examination(three, pilbara[1]))]
    assert verdicts == ["consistent"] * 3
    exam = Examination(negated(three, "BH1"), pilbara[1])
    assert sorted(o.verdict for o in judge_orientation(exam)) == ["disagrees"] * 2 + ["reference"]
    assert corrections(exam) == []


def test_one_direction_of_p_leads_with_the_plainest_cause(reference_data):
    blocks, sensors = recording(reference_data, "kev_2007_hukkakero")
    blast = KnownEvent(parse_time_ns("2007-08-15T07:59:59.936"), 67.9359, 25.8349, 0)
    exam = Examination(negated(blocks, "BHN"), sensors, sources=[blast])
    (north,) = (each for each in judge_polarity(exam) if each.fault)
    assert (north.channel.channel, north.explanation[-15:]) == ("BHN", "it is reversed.")
    assert [each.verdict for each in judge_orientation(exam)] == ["disagrees"]


@pytest.mark.slow
def test_three_minutes_do_not_take_another_response_for_a_reversal(reference_data):
    """NAO05's microseisms slope against its neighbours', and so are half a cycle off."""
    blocks, sensors = recording(reference_data, "noa_2021_bitdalsvatnet")
    near = [each for each in blocks if each.channel.site.startswith("NAO")]
    for block in (each for each in near if each.channel.site == "NAO05"):
        start_ns = block.start_ns + 20 * SECOND_NS
        brief = [each.between(start_ns, start_ns + 180 * SECOND_NS) for each in near]
        assert faults(check_polarity(brief, sensors)) == {}


@pytest.mark.parametrize("offset_s", [0, 2.2, 4.1, 5.7])
def test_three_minutes_tell_a_reversal_from_a_wrong_clock(offset_s):
    station = healthy_station()
    blocks = [
        replace(b, start_ns=b.start_ns + round(offset_s * SECOND_NS) * (b.channel.site == "SPB2"))
        for b in excerpt(negated(station.blocks, "A2..HHZ"), 200, 380)
    ]
    assert faults(check_polarity(blocks, station.sensors)) == {"SPA2.HHZ": "reversed"}


def test_an_unplugged_input_is_not_called_ok():
    own = [each for each in healthy_station().blocks if each.channel.site == "SPA0"]
    hiss = np.random.default_rng(1).normal(17, 2, len(own[0])).round().astype(np.int32)
    blocks = [replace(own[0], samples=hiss), *own[1:]]
    found = judge_channels(Examination(blocks, healthy_station().sensors))
    assert [each.trace.channel for each in found if each.verdict != "ok"] == [own[0].channel]
