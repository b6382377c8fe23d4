import json
import math
from dataclasses import replace

import numpy as np
import obspy
import pytest

from fieldkit.calibration import Drive, FlatTo, Nominal, fit_calibration
from fieldkit.calibration.inputs import listed_nominal, pick_channel
from seismology.waveforms.files import read_waveforms
from sim.field_faults import calibration_run
from station.errors import InputError
from station.times import HOUR_NS
from tests.support.field_builders import recording

BROADBAND = Nominal(1.0, 100.0, 0.707, FlatTo.ACCELERATION)
GEOPHONE = Nominal(8.0, 1.0, 0.7)
STEP = 2e5 * np.repeat([0, 1, -1, 0], np.array([20, 120, 120, 40]) * 80)
RANDOM = 2e5 * np.repeat(np.random.default_rng(1).choice([-1, 1], 1200), 20)


def run(drive, nominal, **changes):
    true = replace(nominal, **changes)
    is_velocity = true.flat_to is FlatTo.VELOCITY
    return calibration_run(1, drive, true.gain, true.period_s, true.damping, is_velocity)


def sine(frequency_hz):
    return np.r_[
        np.zeros(400), 2e5 * np.sin(math.tau * frequency_hz * np.arange(4800) / 80), np.zeros(400)
    ]


@pytest.mark.parametrize("nominal", [BROADBAND, GEOPHONE])
@pytest.mark.parametrize(("name", "drive"), [("step", STEP), ("random", RANDOM)])
def test_the_three_numbers_are_found_without_a_hint(nominal, name, drive):
    # The recording begins while the sensor is still swinging.
    coil, answer = (block.part(2000, len(block)) for block in run(drive, nominal))
    result = fit_calibration([coil], [answer], Nominal(flat_to=nominal.flat_to))
    found = [each.value for each in (result.gain, result.period_s, result.damping)]
    assert found == pytest.approx([nominal.gain, nominal.period_s, nominal.damping], rel=0.01)
    assert (result.signal, result.verdict) == (name, "measured")


@pytest.mark.parametrize(
    ("changes", "wrong"),
    [
        ({}, ()),
        ({"gain": 1.03}, ()),
        ({"gain": 1.08}, ("gain",)),
        ({"period_s": 80}, ("period",)),
        ({"damping": 0.55}, ("damping",)),
    ],
)
def test_the_verdict_names_what_is_wrong(changes, wrong):
    coil, answer = run(STEP, BROADBAND, **changes)
    result = fit_calibration([coil], [answer], BROADBAND)
    assert (result.verdict, result.wrong) == (
        "out of tolerance" if wrong else "within tolerance",
        wrong,
    )


def test_many_sines_give_all_three_and_one_gives_the_gain():
    runs = [
        [
            replace(b, start_ns=b.start_ns + n * HOUR_NS)
            for b in run(sine(hz), GEOPHONE, damping=0.5)
        ]
        for n, hz in enumerate([0.5, 1, 2])
    ]
    result = fit_calibration(*zip(*runs, strict=True), GEOPHONE)
    assert (result.wrong, result.damping.value) == (("damping",), pytest.approx(0.5, rel=0.02))

    coil, answer = run(sine(1), BROADBAND)
    result = fit_calibration([coil], [answer], BROADBAND)
    assert (result.verdict, result.period_s) == ("within tolerance", None)
    assert result.gain.value == pytest.approx(1, rel=0.005)
    assert fit_calibration([coil], [replace(answer, samples=-answer.samples)], BROADBAND).wrong == (
        "polarity",
    )


@pytest.mark.parametrize("drive", [STEP, RANDOM, sine(1)])
@pytest.mark.parametrize("gain", [1e-9, 100])
def test_an_output_that_is_deaf_or_clipped_is_undetermined(drive, gain):
    coil, answer = run(drive, BROADBAND, gain=gain)
    result = fit_calibration([coil], [answer], BROADBAND)
    assert (result.verdict, result.gain) == ("undetermined", None)


def test_unusable_input_is_named():
    coil, answer = run(sine(1), BROADBAND)
    with pytest.raises(InputError, match="do not share"):
        fit_calibration([coil], [replace(answer, start_ns=answer.start_ns + HOUR_NS)])
    with pytest.raises(InputError, match="BHZ is not in the data"):
        pick_channel([coil, answer], "BHZ")
    with pytest.raises(InputError, match="period and damping together"):
        Nominal(period_s=1)


def test_the_published_sm3_curve(reference_data):
    folder = reference_data / "arrays" / "sm3_2014_sine_calibration"
    truth = json.loads((folder / "truth.json").read_text())["published"]
    blocks, microvolts = read_waveforms([folder]), truth["microvolt_per_count"]
    result = fit_calibration(
        pick_channel(blocks, "HXL"),
        pick_channel(blocks, "HHZ"),
        Nominal(None, 1 / truth["natural_frequency_hz"], truth["damping"]),
        drive=Drive.MASS_POSITION,
        input_per_count=1e-9 * microvolts["HXL"] * truth["laser_constant"] * truth["lever_ratio"],
        output_per_count=1e-6 * microvolts["HHZ"],
    )
    curve = [point["sensitivity_v_per_m_s"] for point in truth["curve"]]
    assert [abs(point.response) for point in result.curve] == pytest.approx(curve, rel=0.05)


def test_the_nominal_response_comes_from_poles_and_zeros(reference_data):
    blocks, _ = recording(reference_data, "yka_2012_okhotsk")
    path = reference_data / "arrays/yka_2012_okhotsk/stations.xml"
    nominal = listed_nominal(path, blocks[0])
    assert (nominal.flat_to, nominal.period_s) == (FlatTo.VELOCITY, pytest.approx(1, rel=0.05))

    # ObsPy plays a coil's signal through the whole listed response, the amplifier's poles and all.
    response = obspy.read_inventory(path).get_response(
        str(blocks[0].channel), obspy.UTCDateTime(2012, 8, 14)
    )
    drive = 1e5 * np.random.default_rng(1).standard_normal(4000)
    f = np.fft.rfftfreq(4000, 1 / 20)[1:]
    counts_per_m_s2 = response.get_evalresp_response_for_frequencies(f, "ACC")
    answer = np.fft.irfft(np.r_[0, np.fft.rfft(drive)[1:] * counts_per_m_s2 * 1e-9])
    coil = replace(blocks[1], start_ns=blocks[0].start_ns, samples=drive.astype(np.int32))
    output = replace(blocks[0], samples=answer.astype(np.int32))
    result = fit_calibration([coil], [output], nominal, input_per_count=1e-9)
    assert result.verdict == "within tolerance", result.explanation
    assert result.gain.value == pytest.approx(nominal.gain, rel=0.02)
