import pytest

from tests.support.analysts import Analyst, review_service
from tests.support.detection_centre import DetectionCentre


@pytest.fixture
def centre(tmp_path):
    """An NDC that has formed and alerted one event, from P at three arrays and S at one."""
    centre = DetectionCentre(tmp_path)
    for array, phase, snr in [("ARCES", "Pn", 300), ("FINES", "Pn", 90), ("HFS", "Pn", 20)]:
        centre.detect(array, phase, snr)
    centre.detect("ARCES", "Sn", 30)
    (centre.automatic,) = centre.store.events()
    centre.service = review_service(centre.settings, lambda: centre.now_ns)
    return centre


@pytest.fixture
def anna(centre):
    return Analyst(centre.service, centre.automatic.id)


@pytest.fixture
def bo(centre):
    return Analyst(centre.service, centre.automatic.id, "bo")
