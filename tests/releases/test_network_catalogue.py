"""Version 3 of the catalogue, from one station with an array and four single sites."""

import shutil
from pathlib import Path

from ndc.catalogue.detections import Catalogue
from ndc.catalogue.events import EventStore
from seismology.detection.model import Detection

HERE = Path(__file__).parent


def test_each_detection_keeps_its_array_and_the_event_its_reasons(tmp_path):
    folder = shutil.copytree(HERE / "0.2.0" / "network", tmp_path / "network")
    with Catalogue(folder / "catalogue.sqlite") as catalogue:
        sites = {each.name: len(each.sites) for each in catalogue.detections()}
    with EventStore(folder / "events.sqlite") as store:
        (event,) = store.events()
    assert sites == {"XARR": 6, "N0": 1, "N1": 1, "N2": 1, "N3": 1}
    assert dict(event.missing_magnitudes).keys() == {"mb", "mb120", "Ms"}


def test_the_migration_keeps_the_rows_and_never_reuses_a_number(tmp_path):
    path = shutil.copy(HERE / "0.1.0" / "catalogue.sqlite", tmp_path)
    with Catalogue(Path(path)) as catalogue:
        entries, position = catalogue.added_after([0], 10)
        assert [(each.name, each.sites) for each in entries] == [("SP", ())] * 2
        catalogue.remove_before(2**62)
        catalogue.add("SP", [Detection(1, 9, "", None, None, None, "P")])
        assert len(catalogue.added_after(position, 10)[0]) == 1
