"""What `detect` measures and says when some of the metadata are wrong."""

import copy

import numpy as np
import obspy
import pytest

import arraystation
from station.errors import InputError
from tests.support.inventories import START, small_array


def waveforms(network="XA"):
    """A wave of 3 Hz that reaches five sites at once."""
    rng, after_s = np.random.default_rng(1), (np.arange(4800) / 40 - 70).clip(0)
    wave = 1000 * np.sin(2 * np.pi * 3 * after_s) * np.exp(-after_s)
    header = {"network": network, "channel": "BHZ", "sampling_rate": 40, "starttime": START + 60}
    samples = (wave + rng.normal(0, 8, (5, len(wave)))).astype(np.int32)
    return obspy.Stream(
        [obspy.Trace(each, header | {"station": f"A{n}"}) for n, each in enumerate(samples)]
    )


@pytest.mark.slow
@pytest.mark.parametrize("factor", [1e-9, 1e-3, 0.1, 1e3])
def test_one_wrong_gain_does_not_change_the_amplitude(factor):
    document = small_array(5)
    expected = arraystation.detect(waveforms(), document)[0]
    response = document[0][0][0].response
    response.instrument_sensitivity.value *= factor
    response.response_stages[1].stage_gain *= factor
    found = arraystation.detect(waveforms(), document)
    assert found[0].amplitude_nm == pytest.approx(expected.amplitude_nm, rel=0.02)
    assert any(": XA.A0..BHZ: a " in note for note in found.notes) == (factor != 0.1)


@pytest.mark.slow
def test_what_the_metadata_lack_is_noted():
    document = small_array(5)
    document[0][0][0].response.response_stages = []
    document[0][1][0].sample_rate = 20
    document[0][2][0].response = None
    notes = "\n".join(arraystation.detect(waveforms(), document).notes)
    assert "XA.A0..BHZ: the gain is stated at 15 Hz without poles and zeros" in notes
    assert "XA.A1..BHZ: the data has 40 Hz but the inventory lists 20 Hz" in notes
    assert "XA.A2..BHZ: no usable gain" in notes
    assert "A3" not in notes


def test_namesakes_are_named():
    document = small_array(5)
    document.networks.append(copy.deepcopy(document[0]))
    document[1].code = "YB"
    with pytest.raises(InputError, match=r"XA\.A0\.\.BHZ, YB\.A0\.\.BHZ; .* --rename"):
        arraystation.detect(waveforms(network=""), document)
