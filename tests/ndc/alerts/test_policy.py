"""The event builder and the alert rules, on detections that are put straight into the catalogue."""

from dataclasses import replace

import pytest

from ndc.alerts.policy import AlertPolicy
from ndc.alerts.wording import subject_of
from seismology.association import Associator, revised
from seismology.events import AmplitudeReading, Magnitude, Onset, Place
from seismology.magnitudes import windows, with_magnitudes
from seismology.reporting_station import ReportingStation
from sim.network.sources import SimulatedSource
from station.metadata.writing import write_sensors
from station.times import HOUR_NS, MINUTE_NS, SECOND_NS
from tests.support.detection_centre import ARRAYS, DetectionCentre, detection
from tests.support.event_builders import T0


@pytest.fixture
def centre(tmp_path):
    return DetectionCentre(tmp_path)


def test_a_trigger_that_is_renamed_is_no_longer_called_a_p():
    trigger = Onset(Place("SPITS", 78, 16), 0, "S")
    assert subject_of(trigger, None, None).startswith("Strong onset at SPITS")


def test_only_clear_onsets_revise_an_alert_and_a_coda_raises_none(centre):
    assert [each.body["state"] for each in centre.detect("ARCES", "Pn", 300)] == ["unlocated"]
    assert len(centre.detect("ARCES", "Pn", 120, late_s=4)) == 1
    assert len(centre.detect("FINES", "Pn", 90)) == 2
    centre.detect("SPITS", "Pn", 25)
    centre.detect("ARCES", "Sn", 9)
    centre.detect("ARCES", "Pg", 200)
    *earlier, last = centre.detect("HFS", "Pn", 9)
    assert (len(earlier), last.id, last.body["p_onsets"]) == (2, earlier[0].id, 3)
    used = [(a["station"], a["phase"], a["defining"]) for a in last.body["event"]["arrivals"]]
    assert sorted(used) == [
        ("ARCES", "Pg", "A"), ("ARCES", "Pn", "TAS"), ("FINES", "Pn", "TAS"), ("HFS", "Pn", "TAS")
    ]  # fmt: skip
    (event,) = centre.store.events()
    assert (len(event.defining), len(event.arrivals)) == (6, 7)


@pytest.mark.parametrize(("snr", "age_ns"), [(45, 5 * MINUTE_NS), (500, HOUR_NS)])
def test_weak_and_old_events_reach_the_bulletin_but_raise_no_alert(centre, snr, age_ns):
    centre.now_ns = T0 + age_ns
    centre.detect("ARCES", "Pn", snr)
    assert centre.detect("FINES", "Pn", snr) == []
    assert len(centre.store.events()) == 1


def test_a_lost_catalogue_or_event_store_loses_no_event_and_repeats_no_alert(centre):
    centre.detect("ARCES", "Pn", 300)
    told = centre.detect("FINES", "Pn", 90)
    (event,) = centre.store.events()
    centre.settings.events.file.unlink()
    assert centre.detect("FINES", "Pn", 90) == told
    centre.task.close()
    centre.catalogue.close()
    centre.settings.catalogue.unlink()
    centre.detect("HFS", "Pn", 20)
    assert [(e.id, len(e.stations)) for e in centre.store.events()] == [(event.id, 3)]


@pytest.mark.parametrize(("mb", "is_large", "count"), [(5.0, 1, 1), (4.8, 1, 0), (5.0, 0, 0)])
def test_a_large_array_alerts_by_the_magnitude_of_a_teleseism(centre, mb, is_large, count):
    array = replace(ReportingStation.of("HFS", ARRAYS["HFS"]), aperture_km=60)
    found = detection("HFS", "P", 9, source=SimulatedSource(T0 - 300 * SECOND_NS, 36, 70, 0, 5))
    associator = Associator(centre.settings.events, len(ARRAYS))
    (event,) = revised(associator.associate([array.onset(found)], large_arrays={"HFS"}))
    policy = AlertPolicy(centre.outbox, "NDC", associator.times, (1, 0, 0), {}, lambda _: is_large)
    policy.review([replace(event, magnitudes=(Magnitude("mb", mb),))])
    assert len(centre.outbox.messages()) == count


def test_a_teleseism_whose_magnitude_comes_just_after_a_restart_raises_its_alert(tmp_path):
    centre, middle = DetectionCentre(tmp_path), ARRAYS["HFS"][0]
    wide = [
        replace(
            each,
            latitude_deg=middle.latitude_deg + 0.1 * (n % 3),
            longitude_deg=middle.longitude_deg + 0.2 * (n // 3),
        )
        for n, each in enumerate(ARRAYS["HFS"])
    ]
    write_sensors(wide, tmp_path / "HFS.xml")
    assert (
        centre.detect("HFS", "P", 9, source=SimulatedSource(T0 - 300 * SECOND_NS, 36, 70, 0, 5))
        == []
    )
    (event,) = centre.store.events()
    (window,) = (each for each in windows(event) if each.kind == "mb")
    reading = AmplitudeReading("mb", "HFS", window.start_ns, window.end_ns, 300, 1)
    centre.store.save([with_magnitudes(event, [reading], (1, 0, 0))])
    centre.restart()
    while centre.task.step(0):
        pass
    (alert,) = centre.outbox.messages()
    assert alert.body["event"]["magnitudes"][0]["value"] > 5
