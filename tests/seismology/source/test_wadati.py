import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import obspy
import pytest

from benchmarks.source_studies import TRUE_ORIGIN_NS, TRUE_VP_VS, simulated_picks, wadati_coverage
from seismology.source import UndeterminedError
from seismology.source.unplaced_picks import read_unplaced_picks
from seismology.source.wadati import fit_wadati
from station.times import SECOND_NS
from tests.support import known_source


def picks(count=8, errors_s=(0.05, 0.1)):
    return simulated_picks(np.random.default_rng(3), count, errors_s, are_stated=True)


def later(onset, by_s):
    return replace(onset, time_ns=onset.time_ns + round(by_s * SECOND_NS))


@pytest.mark.parametrize(
    ("count", "errors_s", "are_stated", "bad_s"),
    [(12, (0.1, 0.2), True, 3), (12, (0.3, 0.5), False, 0), (30, (1, 1), True, 0)],
)
def test_the_errors_hold_the_truth_and_those_of_p_cause_no_bias(count, errors_s, are_stated, bad_s):
    solved, ratio, origin, bias = wadati_coverage(count, errors_s, are_stated, bad_s, trials=150)
    # Plain least squares would be 0.04 too low with errors of 1 s.
    assert solved == 1 and 0.8 < ratio < 0.98 and 0.8 < origin < 0.98 and abs(bias) < 0.015


def test_two_bad_picks_are_set_aside_and_named():
    onsets = picks()
    onsets[0], onsets[5] = later(onsets[0], -2), later(onsets[5], 60)
    line = fit_wadati(onsets)
    assert {each.p.station.name for each in line.pairs if not each.is_used} == {"S0", "S2"}
    assert "Pg-Sg at S2" in line.cautions[0]
    assert abs(line.vp_vs - TRUE_VP_VS) < 2 * line.vp_vs_error < 0.03
    assert abs(line.origin_time_ns - TRUE_ORIGIN_NS) / SECOND_NS < 2 * line.origin_time_error_s


def test_only_like_paths_are_paired():
    onsets = picks()
    heads = [replace(later(each, -1.5), phase="Pn") for each in onsets[::2]]
    assert fit_wadati([*heads, *onsets]) == fit_wadati(onsets)
    with pytest.raises(UndeterminedError, match="no like P goes with Sg at"):
        fit_wadati([*heads, *onsets[1::2]])


def test_the_picks_of_a_second_event_are_not_dropped_without_a_word():
    line = fit_wadati([*picks(), *(later(each, 100) for each in picks())])
    assert line.vp_vs == fit_wadati(picks()).vp_vs and "another event's" in line.cautions[0]


def test_picks_that_give_no_line_are_refused():
    onsets = picks()
    with pytest.raises(UndeterminedError, match="too few stations"):
        fit_wadati(onsets[:4])
    one_array = [
        replace(later(each, number / 50), station=site.station)
        for number, site in enumerate(onsets[::2])
        for each in onsets[:2]
    ]
    with pytest.raises(UndeterminedError, match=r"P times span 0\.1 s"):
        fit_wadati(one_array)
    swapped = [replace(each, phase={"Pg": "Sg", "Sg": "Pg"}[each.phase]) for each in onsets]
    with pytest.raises(UndeterminedError, match="which no rock does"):
        fit_wadati(swapped)


@pytest.mark.slow
def test_the_noa_master_gives_a_crustal_ratio_and_the_located_time(cli, reference_data, tmp_path):
    table = reference_data / "arrays/noa_2021_bitdalsvatnet/master_picks.csv"
    (found,) = json.loads(cli("wadati", table, "--json", "--plot", tmp_path / "w.png").stdout)[
        "events"
    ]
    assert 1.65 < found["vp_vs"] < 1.8 and found["vp_vs_error"] < 0.03
    off_s = obspy.UTCDateTime(found["origin_time"]) - obspy.UTCDateTime("2021-01-05T17:42:42")
    assert abs(off_s) < 2 * found["origin_time_error_s"] < 2
    assert {each["phases"] for each in found["pairs"]} == {"P-S", "Pg-Sg"}
    assert "Sg at NBO01" in found["unpaired"]


def test_an_isc_bulletin_in_which_no_s_is_defining_still_gives_its_pairs():
    path = Path(obspy.__file__).parent / "io/iaspei/tests/data/19670130012028.isf"
    line = fit_wadati(*read_unplaced_picks(path).values())
    assert 1.7 < line.vp_vs < 1.9 and any("teleseismic" in each for each in line.cautions)


@pytest.mark.slow
def test_a_bulletin_with_taups_times_gives_the_ratio_of_ak135s_upper_crust(cli, tmp_path):
    known_source.write_picks(tmp_path)
    for options in ([], ["--stations", tmp_path / "stations.csv"]):
        printed = cli("wadati", tmp_path / "bulletin.xml", "--json", *options)
        (found,) = json.loads(printed.stdout)["events"]
        assert found["vp_vs"] == pytest.approx(5.8 / 3.46, abs=0.002)
        assert abs(obspy.UTCDateTime(found["origin_time"]).ns - known_source.ORIGIN_NS) < 2e7
