from dataclasses import replace

import pytest

from seismology.association import revised
from seismology.association.coda import p_coda_shadows
from seismology.association.rivals import allowing_for
from seismology.events import Arrival, Ellipse, Onset, Origin, Place
from seismology.location import Solution
from station.times import SECOND_NS

ORIGIN = Origin(0, 0.0, 0.0, 0.0, None, 1.0, Ellipse(40, 20, 0), 0.1, "ak135")
EAST = replace(ORIGIN, longitude_deg=3.0, time_ns=-40 * SECOND_NS)


def test_an_equally_good_reading_elsewhere_lies_within_the_errors():
    widened = allowing_for(ORIGIN, [(EAST, 1)])
    assert widened.ellipse.holds(334, 90) and not widened.ellipse.holds(100, 0)
    assert widened.ellipse.strike_deg == pytest.approx(90, abs=1)
    assert widened.time_error_s > 20
    assert (widened.longitude_deg, widened.time_ns) == (0, 0)


def test_an_unlikely_or_a_nearby_reading_changes_nothing():
    assert allowing_for(ORIGIN, [(EAST, 0.05), (replace(ORIGIN, latitude_deg=0.1), 1)]) == ORIGIN


@pytest.mark.parametrize(("error_s_km", "is_coda"), [(0.01, False), (0.05, True)])
def test_a_slowness_tells_a_new_p_from_a_coda_only_if_it_is_measured_well(error_s_km, is_coda):
    first = Onset(Place("A", 60, 10), 0, "P", 0.1, 20, 10, 0.05, error_s_km, snr=800)
    later = replace(first, time_ns=20 * SECOND_NS, slowness_s_km=0.15, snr=200)
    assert (later.key in p_coda_shadows([first, later])) == is_coda


def test_a_rival_that_comes_later_widens_the_stored_event():
    arrivals = (
        Arrival(Onset(Place("A", 1, 0), 20 * SECOND_NS, "P", 0.1), "Pn", 1, 0, 0, 0, 0, "T"),
    )
    (old,) = revised([Solution(ORIGIN, arrivals)])
    nearly = replace(ORIGIN, latitude_deg=1e-5, ellipse=Ellipse(40.1, 20, 0))
    assert revised([Solution(nearly, arrivals)], [old]) == [old]
    widened = allowing_for(ORIGIN, [(EAST, 1)])
    assert revised([Solution(widened, arrivals)], [old]) == [replace(old, origin=widened)]
