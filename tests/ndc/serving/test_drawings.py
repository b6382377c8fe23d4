"""The geometry of the maps and charts."""

import re
from itertools import combinations

import numpy as np
import pytest

from ndc.serving.web.addresses import TimeWindow
from ndc.serving.web.charts import Curve, envelope, time_marks
from ndc.serving.web.drawings import Map
from ndc.serving.web.labels import Area, place_labels
from station.metadata.presets import Preset
from tests.support.builders import at


def shores(plan):
    return [
        np.float64(re.findall(r"-?[\d.]+", e)).reshape(-1, 2) for e in plan.coast().split("M")[1:]
    ]


@pytest.mark.parametrize(
    ("centre", "cape"),
    [
        ((70, 20), (71.17, 25.78)),  # The North Cape.
        ((-35, 22), (-34.83, 20.0)),  # Cape Agulhas.
        ((65, 178), (66.08, -169.65)),  # Cape Dezhnev, across the date line.
        ((-54, -66), (-55.98, -67.27)),  # Cape Horn.
    ],
)
def test_the_coast_passes_a_known_cape(centre, cape):
    plan = Map(*centre).fit([cape], 0)
    apart = np.hypot(*(np.concatenate(shores(plan)) - plan.point(*cape)).T)
    assert apart.min() / plan.units_per_km < 10


@pytest.mark.parametrize("centre", [(-90, 0), (-80, 100), (67.2, 180), (-50, -120)])
def test_there_is_no_coast_where_the_data_is_only_cut_or_in_the_open_sea(centre):
    assert Map(*centre).fit([], 40).coast() == ""


def test_no_coast_leaps_across_a_map_of_the_whole_earth_and_a_close_map_has_none():
    plan = Map(-40, 176).fit([(38, -3)], 0)
    assert max(np.hypot(*np.diff(each, axis=0).T).max() for each in shores(plan)) < 30
    assert Map(71.17, 25.78).fit([], 2).coast() is None


@pytest.mark.parametrize("preset", Preset)
def test_every_site_has_a_name_that_covers_no_other_and_no_symbol(preset):
    places = {s.channel.site: (s.latitude_deg, s.longitude_deg) for s in preset.sensors()}
    plan = Map(*next(iter(places.values()))).fit(list(places.values()), 0)
    points = {name: plan.point(*place) for name, place in places.items()}
    labels = place_labels(points | {"EDGE": (148, 0), "OFF": (200, 0)}, 5)
    assert {each.text for each in labels} == {*points, "EDGE"}
    assert all(a.area.is_free([b.area]) for a, b in combinations(labels, 2))
    assert all(each.area.is_free(Area(*at, 5, 5) for at in points.values()) for each in labels)


def test_picks_that_are_close_get_rows_of_their_own_and_the_last_stays_inside():
    picks = [(at(10), "Pn"), (at(11), "Pg"), (at(50), "Sn"), (at(99), "Lg"), (at(101), "Rg")]
    marks = time_marks(picks, TimeWindow(at(0), at(100)))
    assert [(m.label, m.row, m.is_leftwards) for m in marks] == [
        ("Pn", 0, False), ("Pg", 1, False), ("Sn", 0, False), ("Lg", 0, True)
    ]  # fmt: skip


def test_one_spike_among_a_million_samples_is_drawn_in_its_column():
    values = np.zeros(10**6, np.int32)
    values[654_321] = -(2**31)
    path = envelope([Curve(at(0), 100, values)], TimeWindow(at(0), at(10**4)), (-(2**31), 0), 10, 4)
    assert path == "M" + "L".join(f"{x} 0V{4 * (x == 6)}" for x in range(10))
