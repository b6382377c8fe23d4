"""Beam power, second by second."""

import json

import numpy as np
import pytest
from PIL import Image

from benchmarks.beam_power import share_inside, simulated_peaks
from seismology.review.array_power import station_beam_power
from seismology.review.samples import SampleCache
from seismology.waveforms.passband import Passband
from station import InputError
from station.times import SECOND_NS
from tests.seismology.review.test_waveforms import RING, station_of
from tests.support.plane_waves import ONSET_S, Burst, record, sites_at

SPAN, BAND = ((ONSET_S - 6) * SECOND_NS, (ONSET_S + 14) * SECOND_NS), Passband(1, 4)


def power_of(sensors, blocks, band=BAND, span=SPAN):
    return station_beam_power(station_of(sensors, blocks), SampleCache(), span, band)


def test_two_arrivals_show_at_their_own_times_and_slownesses():
    found = power_of(RING, record(RING, Burst(0.12, 130, 8), Burst(0.28, 250, 4, lag_s=10)))
    assert not any(each.is_above_noise for each in found.peaks[:5])
    (sizes, by_size), (azimuths, by_azimuth) = found.by_slowness(), found.by_backazimuth()
    for second, slowness_s_km, backazimuth_deg in (7, 0.12, 130), (17, 0.28, 250):
        peak = found.peaks[second]
        assert peak.is_above_noise and not peak.doubt
        assert peak.slowness_s_km == pytest.approx(slowness_s_km, abs=0.005)
        assert peak.backazimuth_deg == pytest.approx(backazimuth_deg, abs=2)
        assert sizes[by_size[second].argmax()] == pytest.approx(slowness_s_km, abs=0.01)
        assert azimuths[by_azimuth[second].argmax()] == pytest.approx(backazimuth_deg, abs=4)
    assert found.strongest in found.peaks[6:9] and not found.cautions


def test_noise_is_seldom_coherent_and_the_errors_hold_the_truth():
    assert np.mean([each.chance < 0.01 for each in simulated_peaks(9, 2, 0, 100, 1)]) < 0.05
    assert share_inside(simulated_peaks(9, 2, 2, 60, 1)) > 0.9


def test_a_regular_grid_of_sites_aliases_a_narrow_band():
    grid = sites_at([complex(east, north) for east in (0, 2, 4) for north in (0, 2, 4)])
    found = power_of(grid, record(grid, Burst(0.1, 90, 20)), Passband(2.8, 3.2))
    assert "aliases" in found.cautions[0]
    for peak in (each for each in found.peaks if each.is_above_noise and not each.doubt):
        assert peak.vector_s_km == pytest.approx((0.1, 0), abs=0.01)


def test_neither_a_long_window_nor_a_filled_gap_changes_the_noise():
    blocks = record(RING, Burst(0.12, 130, 30))
    usual_db = power_of(RING, blocks).strongest.power_db
    span = (ONSET_S - 1) * SECOND_NS, (ONSET_S + 3) * SECOND_NS
    long = station_beam_power(station_of(RING, blocks), SampleCache(), span, BAND, window_s=24)
    assert long.strongest.power_db > usual_db - 10
    for block in blocks:
        block.samples[: block.index_from((ONSET_S - 12) * SECOND_NS)] = 0
    assert power_of(RING, blocks).strongest.power_db == pytest.approx(usual_db, abs=3)


def test_a_site_with_a_gap_is_left_out_and_too_few_are_refused():
    blocks = record(RING, Burst(0.12, 130, 8))
    cut = [each.between(0, ONSET_S * SECOND_NS) for each in blocks]
    found = power_of(RING, [cut[0], *blocks[1:]])
    assert found.sites == 9 and found.cautions == ["Left out as broken or faulty: R0."]
    with pytest.raises(InputError, match="2 sites of R have unbroken"):
        power_of(RING, [*cut[:8], *blocks[8:]])
    with pytest.raises(InputError, match="nothing above 9 Hz"):
        power_of(RING, blocks, Passband(10, 15))
    with pytest.raises(InputError, match="fewer than 3 sites"):
        power_of(RING[:1], blocks[:1])


@pytest.mark.slow
def test_pcp_stands_out_of_the_coda_at_ilar(cli, reference_data, tmp_path):
    folder = reference_data / "arrays" / "ilar_2017_dprk"
    computed = json.loads((folder / "truth.json").read_text())["computed"]
    pcp = computed["ak135"]["PcP"]
    result = cli(
        *("beampower", folder / "waveforms.mseed", "--inventory", folder / "stations.xml"),
        *("--time", pcp["time"], "--before", 5, "--after", 5, "--json"),
        *("--plot", tmp_path / "power.png", "--animation", tmp_path / "power.gif"),
    )
    strongest = json.loads(result.stdout)["strongest"]
    assert strongest["slowness_s_km"] == pytest.approx(pcp["slowness_s_km"], abs=0.006)
    assert strongest["backazimuth_deg"] == pytest.approx(computed["backazimuth_deg"], abs=12)
    with Image.open(tmp_path / "power.gif") as film, Image.open(tmp_path / "power.png") as plot:
        assert (film.n_frames, plot.format) == (11, "PNG")
