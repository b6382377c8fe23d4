"""Spectra and the viewing filter, against known signals and against ObsPy."""

from dataclasses import replace
from fractions import Fraction

import numpy as np
import obspy
import pytest
import scipy

from seismology.responses import Responses
from seismology.spectra import counts_per_m_s2, power_spectrum
from seismology.waveforms.passband import Passband
from station import ChannelId, InputError, SampleBlock
from station.metadata.inventory import read_sensors
from tests.support.builders import at, block


def run_of(samples, start_s=0):
    return replace(block(start_s), samples=np.rint(samples).astype(np.int32))


def noise(count, seed=1):
    return np.random.default_rng(seed).normal(0, 1000, count)


def test_white_noise_has_its_level_whatever_the_jumps_across_its_gaps():
    runs = [run_of(noise(5000, n) + n * 10**6, 300 * n) for n in range(8)]
    spectrum = power_spectrum([*runs, run_of(noise(100) * 1000, 3000)])
    # A variance of 1000² is spread over 10 Hz.
    assert spectrum.density.mean() == pytest.approx(1e5, rel=0.03)
    assert spectrum.density.max() < 2e5 and spectrum.used_s == 2000


def test_a_tone_has_its_frequency_and_its_power():
    spectrum = power_spectrum([run_of(1000 * np.sin(np.arange(9000) * np.pi * 0.3))])
    assert spectrum.frequencies_hz[spectrum.density.argmax()] == pytest.approx(3, abs=0.01)
    assert spectrum.density.sum() / spectrum.segment_s == pytest.approx(1000**2 / 2, rel=0.01)


def test_short_runs_have_no_spectrum_and_a_dead_channel_has_no_power():
    assert power_spectrum([]) is None and power_spectrum([run_of(noise(63))] * 9) is None
    assert not power_spectrum([run_of(np.full(999, 8_388_607))]).density.any()


def test_a_real_spectrum_of_acceleration_is_that_of_obspys_corrected_trace(reference_data):
    folder = reference_data / "arrays/yka_2012_okhotsk"
    inventory = obspy.read_inventory(folder / "stations.xml")
    trace = obspy.read(folder / "waveforms.mseed")[0]
    trace = trace.slice(endtime=trace.stats.starttime + 1800)
    sensor = next(each for each in read_sensors(inventory) if str(each.channel) == trace.id)
    spectrum = power_spectrum([SampleBlock(ChannelId.parse(trace.id), 0, Fraction(20), trace.data)])
    response = Responses(inventory).of(sensor)
    gains = counts_per_m_s2(response, sensor.nm_per_count, spectrum.frequencies_hz)
    trace.remove_response(inventory, "ACC", water_level=None, pre_filt=(0.02, 0.05, 8, 9))
    their_hz, theirs = scipy.signal.welch(trace.data[2000:-2000], 20, nperseg=2048)
    for low_hz in (0.15, 0.5, 1, 3):
        ours = (spectrum.density / gains**2)[abs(spectrum.frequencies_hz / low_hz - 1.5) < 0.5]
        ratio = ours.mean() / theirs[abs(their_hz / low_hz - 1.5) < 0.5].mean()
        assert abs(10 * np.log10(ratio)) < 1, low_hz


@pytest.mark.parametrize(
    ("band", "kind", "corners"),
    [
        (Passband(2, 8), "bandpass", {"freqmin": 2, "freqmax": 8}),
        (Passband(0.1, None), "highpass", {"freq": 0.1}),
        (Passband(None, 1), "lowpass", {"freq": 1}),
    ],
)
def test_a_filter_that_has_settled_gives_what_obspys_gives_with_a_long_lead(band, kind, corners):
    whole = run_of(noise(8000) + 10**6)
    values, unsettled = band.apply(whole.between(at(200), at(400)))
    theirs = obspy.Trace(whole.samples.astype(float), {"sampling_rate": 20}).filter(kind, **corners)
    assert 0 < unsettled < band.lead_s * 20
    assert values[unsettled:] == pytest.approx(theirs.data[4000 + unsettled :], abs=3)


def test_a_corner_at_half_the_rate_is_refused():
    with pytest.raises(InputError, match="below 10 Hz"):
        Passband(2, 10).apply(block())
