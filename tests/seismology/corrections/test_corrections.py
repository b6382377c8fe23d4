import json
import math
import subprocess
import sys
from dataclasses import replace
from random import Random

import pytest

import arraystation
from benchmarks.spits_directions import second_half_score
from seismology.bulletins import to_ims_message, to_quakeml
from seismology.corrections import read_corrections, write_corrections
from seismology.corrections.fitting import fit_corrections
from seismology.corrections.readings import BiasReadings, DirectionReading, TermReading
from seismology.corrections.scoring import score_corrections
from seismology.corrections.slowness_table import slowness_vector
from seismology.events import Onset, Place
from station import InputError
from tests.support.bulletins import shaken, write_stations

ARRAY = Place("Arr", 0, 0)
FAULTS = {"delays_s": {"B": 1.5, "C": -0.8}, "gains": {"B": 2}, "bias_s_km": (0.015, -0.01)}


def directions(seed, count, noise_s_km, wild_share=0.05):
    """Teleseisms from the east, with a bias that turns with the back-azimuth."""
    random, readings = Random(seed), []
    for number in range(count):
        truth = random.uniform(0, 180), random.uniform(0.045, 0.08)
        bias = slowness_vector(2 * truth[0], 0.012)
        spread = 0.05 if random.random() < wild_share else noise_s_km
        east, north = (
            random.gauss(a + b, spread) for a, b in zip(slowness_vector(*truth), bias, strict=True)
        )
        measured = math.degrees(math.atan2(east, north)) % 360, math.hypot(east, north)
        onset = Onset(ARRAY, number, "P", backazimuth_deg=measured[0], slowness_s_km=measured[1])
        readings.append(DirectionReading(onset, *truth, 0.5, 0.001))
    return BiasReadings(readings)


@pytest.fixture(scope="module")
def table():
    return fit_corrections(directions(1, 500, 0.002), "ak135")[0]


@pytest.mark.parametrize(("count", "noise_s_km"), [(100, 0.003), (500, 0.002), (500, 0.015)])
def test_a_table_takes_out_the_bias_and_its_region_holds_nine_in_ten(count, noise_s_km):
    corrections, _ = fit_corrections(directions(2, count, noise_s_km), "ak135")
    (score,) = score_corrections(corrections, directions(3, 1000, noise_s_km)).directions
    assert score.misfit_after_s_km < min(2 * noise_s_km, score.misfit_before_s_km)
    assert 85 <= score.inside_after_percent <= 96


def test_far_from_its_data_a_table_corrects_nothing_and_narrows_nothing(table):
    onset = Onset(ARRAY, 0, "S", 0.3, 270, 14, 0.25, 0.06)
    found = table.applied(onset)
    assert found.direction == pytest.approx((270, 0.25))
    assert (found.backazimuth_error_deg, found.slowness_error_s_km) == (14, 0.06)
    stranger = replace(onset, station=Place("OTHER", 0, 0))
    assert table.applied(stranger) is stranger
    assert table.applied(Onset(ARRAY, 0, "P")).direction == (None, None)


def test_the_errors_are_never_below_the_measurements_own(table):
    onset = Onset(ARRAY, 0, "P", 0.3, 90, 20, 0.065, 0.02)
    assert table.applied(onset).slowness_error_s_km < 0.006
    found = table.applied(onset, 0.01)
    assert (found.slowness_error_s_km, found.backazimuth_deg) == (0.01, 90)
    assert found.backazimuth_error_deg == pytest.approx(math.degrees(0.01 / found.direction[1]))


def test_terms_are_robust_shrunk_and_not_made_from_few_readings():
    residuals = {"A": [1.0] * 18 + [15, -12], "B": [-3, -1, 1, 3, 5], "C": [1.0] * 4}
    times = [TermReading(name, "P", each) for name, own in residuals.items() for each in own]
    stations = fit_corrections(BiasReadings(times=times), "ak135")[0].stations
    assert {name: own.times_s["P"].value for name, own in stations.items()} == {
        "A": 0.99,
        "B": 0.27,
    }
    with pytest.raises(InputError, match="too little to fit"):
        fit_corrections(BiasReadings(times=times[-4:]), "ak135")


def bulletin(count, latitudes_deg, longitudes_deg):
    random = Random(4)
    return [
        shaken(f"e{n}", f"2020-{n + 1:03}T12:00:00", random.uniform(*latitudes_deg),
               random.uniform(*longitudes_deg), **FAULTS)
        for n in range(count)
    ]  # fmt: skip


def without_slowness(event):
    array, *others = event.arrivals
    return replace(event, arrivals=(replace(array, defining="TA"), *others))


@pytest.mark.slow
@pytest.mark.parametrize("write", [to_ims_message, to_quakeml])
def test_a_bulletins_biases_are_found_and_then_taken_out(write, cli, tmp_path):
    events, stations = bulletin(41, (35, 45), (75, 90)), write_stations(tmp_path)
    (path := tmp_path / "bulletin").write_text(write(events))
    given, file = [path, "--stations", stations], tmp_path / "corrections.json"
    cli("corrections", "fit", *given, "--end", "2020-036", "-o", file)
    found = read_corrections(file).stations
    terms_s = {name: own.times_s["P"].value for name, own in found.items()}
    assert terms_s == pytest.approx({"ARR": 0, "B": 1.5, "C": -0.8, "D": 0, "E": 0}, abs=0.03)
    assert found["B"].magnitudes["mb"].value == pytest.approx(0.3, abs=0.03)
    run = cli("corrections", "score", file, *given, "--start", "2020-036", "--json")
    (score,) = json.loads(run.stdout)["directions"]
    assert score["count"] == 6 and score["misfit_after_s_km"] < 0.002
    assert "+1.49" in cli("corrections", "show", file).stdout
    assert "left as it is" in cli("corrections", "fit", *given, "-o", path, status=2).stderr
    path.write_text(write(events[-1:]))
    before, after = (
        arraystation.locate(path, stations, corrections=each)[0] for each in (None, file)
    )
    truth = events[-1].origin
    assert abs(before.latitude - truth.latitude_deg) > 0.5 and after.rms_s < 0.05
    assert after.latitude == pytest.approx(truth.latitude_deg, abs=0.2)
    path.write_text(write([without_slowness(events[-1])]))
    (array, *_) = arraystation.locate(path, stations, corrections=file)[0].arrivals
    assert array.defining == "TA" and abs(array.backazimuth_residual_deg) < 1
    other = arraystation.locate(path, stations, corrections=file, model="barents")
    assert "time terms are left out" in other.notes[0]


def test_a_regional_bulletin_gives_terms_for_p_too_but_a_lone_arrays_gives_none(cli, tmp_path):
    events = [
        replace(each, arrivals=tuple(replace(a, phase="Pn") for a in each.arrivals[:4]))
        for each in bulletin(6, (62, 63), (11, 13))
    ]
    (path := tmp_path / "bulletin").write_text(to_ims_message(events))
    fit = ["corrections", "fit", path, "-o", tmp_path / "c", "--stations", write_stations(tmp_path)]
    cli(*fit)
    onset = read_corrections(tmp_path / "c").applied(events[0].arrivals[1].onset)
    assert onset.time_term_s("P") == onset.time_term_s("Pn") == pytest.approx(1.47, abs=0.03)
    path.write_text(to_ims_message([replace(each, arrivals=each.arrivals[:1]) for each in events]))
    assert "fewer than 3 stations located" in cli(*fit, status=2).stderr
    assert "--stations is needed" in cli(*fit[:-2], status=2).stderr


@pytest.mark.parametrize(
    ("old", "new", "complaint"),
    [
        ('"format": 1', '"format": 2', "has format 2"),
        ('"times_s"', '"time_s"', r"stations\.ARR\.time_s: no such key"),
        ('"times_s": {}', '"times_s": {"p": {"value": 1}}', "has a term for p"),
        ('"times_s": {}', '"times_s": {"P": {"value": NaN}}', r"times_s\.P\.value"),
        ('"nodes": [', '"nodes": [[0, 0, 0, 0, -1, 1, 1],', r"nodes\.0\.4"),
        ('"kind"', "kind", "is no file of corrections"),
    ],
)
def test_the_file_is_read_back_and_a_fault_in_it_is_named(table, old, new, complaint, tmp_path):
    write_corrections(table, path := tmp_path / "corrections.json")
    assert read_corrections(path) == table
    path.write_text(path.read_text().replace(old, new))
    with pytest.raises(InputError, match=complaint):
        read_corrections(path)


def test_using_corrections_loads_no_more_than_it_needs():
    code = "import sys, seismology.corrections; print(*sys.modules)"
    loaded = subprocess.run(
        [sys.executable, "-c", code], capture_output=True, text=True, check=True
    )
    unwanted = {"obspy", "seismology.association", "seismology.reporting_station"}
    assert not unwanted & set(loaded.stdout.split())


@pytest.mark.slow
def test_the_second_half_of_the_readings_at_spits(reference_data):
    score = second_half_score(reference_data)
    assert 85 <= score.inside_after_percent <= 95
    assert score.misfit_after_s_km < 0.9 * score.misfit_before_s_km
