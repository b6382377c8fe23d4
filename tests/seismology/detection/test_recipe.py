from pathlib import Path

import numpy as np
import pytest

from seismology.arrays.selection import find_arrays
from seismology.arrays.steering import MAX_BEAM_SLOWNESS_S_KM
from seismology.beams.beam_set import BeamSet
from seismology.beams.recipe import Band, Beam, Recipe, members, read_recipe, recipe_csv
from seismology.beams.recipe_generation import generate_recipe
from seismology.detection.detector import Detector
from seismology.plots.coverage import loss_db
from station.errors import InputError
from station.metadata.arces import arces_sensors
from station.metadata.inventory import read_sensors
from station.metadata.spits import spits_sensors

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
    array = find_arrays(read_sensors(reference_data / "arrays" / inventory)).arrays[0]
    beams = BeamSet(generate_recipe(array), array)
    random = np.random.default_rng(1)
    for band in beams.bands[:-1]:
        own = [b for b in beams.beams if b.band == band and b.coherent and not b.horizontal]
        covered_s_km = MAX_BEAM_SLOWNESS_S_KM
        if max(beam.slowness_s_km for beam in own) < 0.3 and len(own) >= 600:
            covered_s_km = 0.9 * max(beam.slowness_s_km for beam in own)
        waves = random.uniform(-covered_s_km, covered_s_km, (300, 2))
        waves = waves[np.linalg.norm(waves, axis=1) < covered_s_km]
        assert loss_db(beams, band, waves).max() < 3, band


def test_subsets_follow_the_aperture():
    array = find_arrays(arces_sensors()).arrays[0]
    beams = BeamSet(generate_recipe(array), array)
    sizes = {beam.name.split("/")[0]: beams.rows_of(beam).shape[1] for beam in beams.beams}
    assert sizes["C0.75-1.5"] < 20 and sizes["C4-8"] == sizes["I0.75-1.5"] == 25
    assert 5 <= sizes["N8-16"] < 25
    lowest = beams.rows_of(beams.beams[0])[0]
    assert {array.sensors[row].channel.site[2] for row in lowest} >= {"C", "D"}


def test_a_printed_recipe_reads_back_the_same(tmp_path):
    recipe = generate_recipe(find_arrays(spits_sensors()).arrays[0])
    assert any(beam.horizontal for beam in recipe.beams)
    assert read(tmp_path, recipe_csv(recipe)) == recipe


def test_the_1992_table_is_a_named_recipe(reference_data):
    published = read_recipe(reference_data.parent / "spits-beams-1992.csv")
    assert read_recipe(Path("SPITS-1992")) == published and len(published.beams) == 78
