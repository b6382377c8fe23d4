import math
from dataclasses import replace

import numpy as np
import pytest

from fieldkit.checks import Examination, judge_channels
from fieldkit.checks.huddle.results import PIER_LIMITS, HuddleLimits
from fieldkit.checks.huddle.verdicts import huddled_sensors, judge_huddle
from seismology.responses import Response
from seismology.sensors.survey import make_survey
from seismology.sensors.unlisted import sensors_by_codes
from sim.huddles import NM_PER_COUNT, PierSensor, huddle
from station.errors import InputError
from tests.support.field_builders import negated

GEOPHONE = Response(1, (-4.44 + 4.44j, -4.44 - 4.44j), (0j, 0j))


def judged(blocks, sensors, reference=None, shapes=None, with_noise=False):
    survey = make_survey(blocks, sensors, shapes or {})
    trusted = None if reference is None else survey.instruments[reference]
    return judge_huddle(huddled_sensors(survey, trusted), PIER_LIMITS, trusted, None, with_noise)


def kinds(sensor):
    return {each.kind for each in [*sensor.findings, *sensor.disputed]}


@pytest.mark.slow
def test_each_sensors_own_noise_is_recovered_within_2_db_however_they_are_turned():
    truths = [
        PierSensor(noise_counts=2),
        PierSensor(1.1, 0.025, 70, 1, noise_counts=8, components="Z12", rate_hz=100, start_s=0.013),
        PierSensor(0.9, -0.01, -25, noise_counts=4, components="UVW", rate_hz=50),
    ]
    for truth, sensor in zip(truths, judged(*huddle(1, truths, 30), 0, None, True), strict=True):
        for noise in (channel.noise for channel in sensor.channels):
            # White counts, from a sensor that is flat to velocity, as acceleration.
            m_s2 = truth.noise_counts * NM_PER_COUNT * 1e-9 * math.tau**2 * noise.frequencies_hz
            errors_db, is_known = noise.noise_db - 20 * np.log10(m_s2), ~noise.is_upper_bound
            assert is_known[noise.frequencies_hz > 4].all()
            assert abs(errors_db[is_known]).max() < 2
            assert errors_db[~is_known].min(initial=0) > -2


def test_gain_delay_and_turn_are_measured_against_the_reference():
    truth = PierSensor(1.1, 0.025, 25, rate_hz=50, start_s=0.007)
    reference, other = judged(*huddle(2, [PierSensor(), truth], 8), 0)
    assert (reference.verdict, kinds(other)) == ("reference", {"gain", "timing", "misoriented"})
    assert other.azimuth_deg.value == pytest.approx(25, abs=0.1)
    for each in other.channels:
        assert each.gain_ratio.value == pytest.approx(1.1, abs=0.003)
        assert each.delay_ms.value == pytest.approx(25, abs=0.3)


def test_the_majority_is_the_truth_unless_a_reference_is_named():
    same = PierSensor(components="Z")
    data = huddle(3, [same, *[replace(same, gain=2)] * 2], 5)
    assert [each.verdict for each in judged(*data)] == ["faulty", "ok", "ok"]
    assert [each.verdict for each in judged(*data, 0)] == ["reference", "faulty", "faulty"]
    assert [each.verdict for each in judged(data[0][:2], data[1])] == ["disagrees"] * 2


def test_a_figure_is_against_the_sensors_that_it_names():
    truths = [PierSensor(), PierSensor(1.01, turn_deg=2), PierSensor(1.5, turn_deg=40)]
    first, second, _ = judged(*huddle(3, truths, 5))
    assert second.turned_from == (first.instrument, pytest.approx(2, abs=0.1))
    assert second.vertical_gain.value == pytest.approx(1.01, abs=0.001)


def test_a_noisy_sensor_does_not_bias_the_gain():
    quiet = PierSensor(components="Z")
    data = huddle(4, [replace(quiet, noise_counts=500), quiet, quiet], 60, cultural_counts=5)
    ratio = judged(*data, 0)[1].vertical_gain
    assert abs(ratio.value - 1) < ratio.uncertainty < 0.02


def test_unlike_responses_compare_only_by_their_poles_and_zeros():
    same = PierSensor(components="Z")
    blocks, sensors = huddle(5, [same, replace(same, response=GEOPHONE)], 8)
    shapes = {(s.channel, None): r for s, r in zip(sensors, (Response(1), GEOPHONE), strict=True)}
    described = judged(blocks, sensors, 0, shapes)[1]
    assert (described.verdict, round(described.vertical_gain.value, 2)) == ("ok", 1)
    assert "response" in kinds(unlisted := judged(blocks, sensors, 0)[1])
    assert "reversed" not in kinds(unlisted)


@pytest.mark.parametrize("code", ["HHZ", "HHE"])
def test_a_reversed_channel_is_named(code):
    blocks, sensors = huddle(6, [PierSensor()] * 2, 5)
    (fault,) = judged(negated(blocks, f"10.{code}"), sensors, 0)[1].findings
    assert (fault.kind, str(fault.channels[0])) == ("reversed", f"XX.PIER.10.{code}")


def test_oblique_axes_without_an_inventory_give_gains_and_no_azimuth():
    blocks, _ = huddle(7, [PierSensor(components="UVW"), PierSensor(1.05, components="UVW")], 5)
    other = judged(blocks, sensors_by_codes(blocks), 0)[1]
    assert (kinds(other), other.azimuth_deg) == ({"gain"}, None)
    assert other.vertical_gain.value == pytest.approx(1.05, abs=0.003)


def test_exact_copies_of_one_channel_give_their_factors():
    (block,), _ = huddle(8, [PierSensor(components="Z")], 5)
    blocks = [
        replace(block, channel=replace(block.channel, location=f"{n}0"), samples=block.samples * k)
        for n, k in enumerate([1, 1, 2])
    ]
    found = judged(blocks, sensors_by_codes(blocks), 0, None, True)
    assert [each.verdict for each in found] == ["reference", "ok", "faulty"]
    assert found[2].vertical_gain.value == pytest.approx(2)
    assert all(each.channels[0].noise.is_upper_bound.all() for each in found)


def test_one_sensor_is_no_huddle():
    with pytest.raises(InputError, match="needs two sensors"):
        judged(*huddle(8, [PierSensor()], 1))


@pytest.mark.parametrize("is_listed", [True, False])
def test_the_channel_check_holds_a_pier_to_the_tight_limits(is_listed):
    same = PierSensor(components="Z")
    blocks, sensors = huddle(9, [same, replace(same, gain=1.1, delay_s=0.025)], 8)

    def faults(sensors, **known):
        exam = Examination(blocks, sensors, reference="PIER.00", **known)
        return [{fault.kind for fault in each.findings} for each in judge_channels(exam)]

    listed = sensors if is_listed else sensors_by_codes(blocks)
    assert faults(listed) == [set(), {"gain", "timing"}]
    assert faults(listed, limits=HuddleLimits(15, 30)) == [set(), set()]
    assert faults([sensors[0], replace(sensors[1], depth_m=50)]) == [set(), set()]
