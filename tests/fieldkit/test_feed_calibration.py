"""A calibration that is recorded from a feed, with nothing known of the sensor."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import signal

from drivers.commands import Command
from fieldkit.calibration.on_feed import FeedCalibration
from fieldkit.live.feed import UnitState
from sim.digitizers.seismometer import CalibrationSignal
from station import ChannelId, InputError
from station.times import MINUTE_NS, SECOND_NS
from tests.support.builders import T0_NS, block

VERTICAL, COIL = ChannelId.parse("XX.A0..BHZ"), ChannelId.parse("XX.A0..BCZ")
UNIT = UnitState("A0", "guralp-serial", (VERTICAL,), (), silent_s=0)
RATE_HZ, PERIOD_S, DAMPING = 40, 10, 0.6


def calibrated(shape, flat_to="velocity", until_s=400, has_coil=True, sign=1):
    """Feeds batches of 5 s, each twice, for as long as the calibration asks for more."""
    ground = block(0, 400, str(VERTICAL), RATE_HZ)
    drive = CalibrationSignal(shape, "Z", T0_NS + 30 * SECOND_NS, 2 * MINUTE_NS, 0.2).signal(ground)
    corner = 2 * np.pi / PERIOD_S
    top = [1, 0] if flat_to == "velocity" else [1, 0, 0]
    digital = signal.bilinear(top, [1, 2 * DAMPING * corner, corner**2], RATE_HZ)
    moved = signal.lfilter(*digital, drive) + np.random.default_rng(1).normal(0, 3, len(drive))
    output = replace(ground, samples=np.rint(sign * moved).astype(np.int32))
    coil = replace(ground, channel=COIL, samples=np.rint(drive).astype(np.int32))
    calibration = FeedCalibration(UNIT, Command(action=shape))
    for second in range(0, until_s, 5):
        sent = [output, coil] if has_coil and second >= 25 else [output]
        if calibration.seconds_left:
            calibration.take([e.part(second * RATE_HZ, (second + 5) * RATE_HZ) for e in sent] * 2)
    return calibration.seconds_left, calibration.results()[VERTICAL]


@pytest.mark.slow
@pytest.mark.parametrize("flat_to", ["velocity", "acceleration"])
@pytest.mark.parametrize("shape", ["random", "step"])
def test_the_period_the_damping_and_the_kind_are_measured(shape, flat_to):
    left_s, result = calibrated(shape, flat_to)
    assert (left_s, result.verdict) == (0, "measured")
    found = result.period_s.value, result.damping.value
    assert found == pytest.approx((PERIOD_S, DAMPING), rel=0.03)
    assert f"flat to {flat_to}" in result.explanation and "StationXML" in result.next_step


@pytest.mark.slow
def test_a_reversed_output_is_a_fault_with_no_nominal_response():
    _, result = calibrated("random", sign=-1)
    assert result.is_faulty and result.wrong == ("polarity",)
    assert result.period_s.value == pytest.approx(PERIOD_S, rel=0.03)


def test_one_sine_gives_only_a_ratio():
    _, result = calibrated("sine", "acceleration")
    assert (result.verdict, result.period_s) == ("measured", None)
    assert abs(result.curve[0].response) == pytest.approx(1, abs=0.01)


def test_a_recording_that_is_cut_short_or_has_no_signal_says_so():
    left_s, result = calibrated("sine", until_s=100)
    assert left_s > 0 and "ended up to 45 s before the signal did" in result.explanation
    _, result = calibrated("sine", has_coil=False)
    assert (result.verdict, result.explanation) == ("undetermined", "No calibration signal came.")


def test_what_could_not_be_measured_is_refused_beforehand():
    with pytest.raises(InputError, match="records no N"):
        FeedCalibration(UNIT, Command(action="sine", component="N"))
