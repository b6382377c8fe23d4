import pytest

from seismology.association.coda import as_coda
from seismology.events import Arrival, Onset, Place
from station.times import SECOND_NS
from tests.support.event_builders import T0


@pytest.mark.parametrize(("backazimuth_deg", "residual_deg"), [(0.0, 4), (1.0, 5), (355.0, -1)])
def test_a_coda_from_the_north_has_its_true_residual(backazimuth_deg, residual_deg):
    place = Place("ARC", 69.5, 25.5)
    first = Onset(place, T0, "P", backazimuth_deg=357.0, slowness_s_km=0.06, snr=50)
    later = Onset(
        place, T0 + 8 * SECOND_NS, "P", backazimuth_deg=backazimuth_deg, slowness_s_km=0.06, snr=5
    )
    arrival, _ = as_coda(later, None, [Arrival(first, "P", 60, 10, 0.0, 1.0)], [])
    assert arrival.backazimuth_residual_deg == pytest.approx(residual_deg)
