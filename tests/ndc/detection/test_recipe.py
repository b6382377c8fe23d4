import numpy as np
import pytest

from ndc.detection import Detector
from ndc.detection.beams import BeamSet
from ndc.detection.deployment import generate_recipe
from ndc.detection.recipe import Band, Beam, Recipe, members, read_recipe
from ndc.detection.steering import MAX_BEAM_SLOWNESS_S_KM, delays_s
from station.errors import InputError
from station.geometry import offsets_km
from station.inventory import read_sensors
from station.spits import spits_sensors

TABLE = """beam,velocity_km_s,backazimuth_deg,low_hz,high_hz,threshold,sensors,kind
V,99999.9,0,0.5,1.5,4.4,A0B,incoherent
P,8,30,2,4,3.9,all,coherent
"""
SITES = ["SPA0", "SPA1", "SPA2", "SPB1", "SPB2"]


def read(tmp_path, text):
    (tmp_path / "beams.csv").write_text(text)
    return read_recipe(tmp_path / "beams.csv")


def test_a_table_is_read(tmp_path):
    assert read(tmp_path, TABLE).beams == (
        Beam("V", 0, 0, Band(0.5, 1.5), 4.4, "A0B", coherent=False),
        Beam("P", 0.125, 30, Band(2, 4), 3.9),
    )


@pytest.mark.parametrize(
    ("right", "wrong", "message"),
    [
        ("P,8,", "P,0,", "line 3: velocity_km_s is '0'"),
        (",2,4,", ",4,2,", "line 3: high_hz is '2'; it must be above low_hz"),
        ("3.9", "nan", "threshold is 'nan'; it must be a number"),
        (",coherent", "", "kind is empty"),
        ("P,8,", "V,8,", "no other beam"),
        ("low_hz", "low", "no column named low_hz"),
    ],
)
def test_mistakes_are_named(tmp_path, right, wrong, message):
    with pytest.raises(InputError, match=message):
        read(tmp_path, TABLE.replace(right, wrong))


@pytest.mark.parametrize(
    ("sensor_set", "rows"),
    [("A0B", [0, 3, 4]), ("a0ab", [0, 1, 2, 3, 4]), ("A", [1, 2]), ("SPB2 SPA1 SPC9", [1, 4])],
)
def test_sensor_sets(sensor_set, rows):
    assert members(sensor_set, SITES) == rows


@pytest.mark.parametrize(
    ("beam", "message"),
    [
        (Beam("X", 0, 0, Band(2, 4), 4, "CD"), "'CD' matches none"),
        (Beam("X", 0, 0, Band(30, 50), 4), "too high for data at 80 Hz"),
    ],
)
def test_a_recipe_that_does_not_fit_the_array(beam, message):
    with pytest.raises(InputError, match=message):
        Detector(spits_sensors(), Recipe((beam,)))


@pytest.mark.parametrize(
    "inventory",
    [
        "geometry/SPITS.xml",
        "geometry/ARCES.xml",
        "ilar_2017_dprk/stations.xml",
        "yka_2012_okhotsk/stations.xml",
    ],
)
def test_generated_beams_lose_at_most_3_db(reference_data, inventory):
    sensors = [s for s in read_sensors(reference_data / "arrays" / inventory) if s.is_vertical]
    rate_hz = float(sensors[0].rate_hz)
    beams = BeamSet(generate_recipe(offsets_km(sensors), rate_hz), sensors)
    random = np.random.default_rng(1)
    for row, band in enumerate(beams.bands[:-1]):
        chosen = beams.coherent & (beams.band_rows == row)
        covered_s_km = MAX_BEAM_SLOWNESS_S_KM
        if chosen.sum() == 600:
            covered_s_km = 0.9 * np.linalg.norm(beams.slowness_s_km[chosen], axis=1).max()
        waves = random.uniform(-covered_s_km, covered_s_km, (300, 2))
        waves = waves[np.linalg.norm(waves, axis=1) < covered_s_km]
        angular = np.pi * (band.low_hz + band.high_hz)
        arriving = np.exp(1j * angular * delays_s(beams.offsets_km, waves))
        steering = np.exp(-1j * angular * beams.shifts[chosen] / rate_hz)
        gains = np.abs(arriving @ steering.T).max(axis=1) / len(sensors)
        assert 20 * np.log10(gains.min()) > -3, band
