"""An NDC whose stations send more than one array: single sites, subarrays and infrasound."""

from dataclasses import replace
from fractions import Fraction

import pytest

from benchmarks.network_noise import SITES
from ndc.catalogue.detections import Catalogue, CatalogueEntry
from ndc.rebuild import rebuild
from ndc.serving.web.detection_view import DetectionPlots, detection_view
from ndc.serving.web.event_view import event_plot, event_view
from ndc.sources import Sources
from ndc.workers.protocol import NETWORK
from seismology.corrections import Corrections, write_corrections
from seismology.corrections.model import StationCorrections, StationTerm
from seismology.detection.model import Detection
from sim.ground import GroundMotion
from sim.network.arrays import network_arrays
from sim.network.sources import SimulatedSource, trains
from sim.soak.run import START_NS
from station.channels import ChannelId
from station.metadata.geometry import Sensor
from station.runtime.disk import Disk
from station.times import SECOND_NS, iso
from tests.seismology.infrasound.scenes import Scene, ring
from tests.support.fed_ndc import FedNdc
from tests.support.networks import km_off

QUAKE = SimulatedSource(START_NS + 30 * SECOND_NS, 60.3, 6.9, 5, 3.0)
SINGLE = [
    Sensor(
        ChannelId("XX", s.name, "", "BHZ"),
        s.latitude_deg,
        s.longitude_deg,
        0,
        Fraction(40),
        nm_per_count=0.02,
    )
    for s in SITES[:4]
]
ARRAY = [replace(s, channel=replace(s.channel, network="XX")) for s in network_arrays()["HFS"][3:9]]


def shaken(*groups):
    return [
        block
        for seed, sensors in enumerate(groups)
        for block in GroundMotion(sensors, seed, trains=trains(QUAKE, sensors)).blocks(
            START_NS, START_NS + 240 * SECOND_NS
        )
    ]


@pytest.mark.slow
def test_single_sites_beside_an_array_join_its_event_live_and_from_the_archive(tmp_path):
    with FedNdc(tmp_path, SINGLE + ARRAY) as ndc:
        ndc.feed(shaken(ARRAY, *([each] for each in SINGLE)))
        (event,) = ndc.events()
    assert event.stations == ["N0", "N1", "N2", "N3", "XARR"]
    assert km_off(event.origin, (60.3, 6.9)) < 10
    (ml,) = event.magnitudes
    assert (ml.value, len(ml.stations)) == (pytest.approx(3, abs=0.3), 5)

    sources, onset = Sources(ndc.settings), event.arrivals[0].onset
    address = {"name": onset.station.name, "time": iso(onset.time_ns)}
    assert detection_view(sources, address)["events"] == [event]
    assert DetectionPlots(sources).png(address).startswith(b"\x89PNG")
    assert len(event_view(sources, {"id": event.id})["detected"]) == len(event.arrivals)
    for picks in event_plot(sources, {"id": event.id})["stations"]:
        assert picks.drawn and picks.off_centre_km < 1

    rebuild(ndc.settings, Disk(), lambda *_: None)
    assert [(each.id, each.stations) for each in ndc.events()] == [(event.id, event.stations)]


@pytest.mark.slow
def test_corrections_are_used_on_line_and_a_broken_file_changes_nothing(tmp_path):
    late = [
        replace(each, start_ns=each.start_ns + 10 * SECOND_NS)
        if each.channel.site == "N1"
        else each
        for each in shaken(*([each] for each in SINGLE))
    ]
    terms = StationCorrections(dict.fromkeys(["P", "Pg", "S", "Lg"], StationTerm(10.0)))
    write_corrections(Corrections("ak135", {"N1": terms}), tmp_path / "terms.json")
    with FedNdc(tmp_path, SINGLE, '[events]\ncorrections = "terms.json"\n') as ndc:
        ndc.wait(1)
        (tmp_path / "terms.json").write_text("{")
        ndc.feed(late)
        (event,) = ndc.events()
        advice = ndc.workers["events"][NETWORK].status().advice
    assert any("earlier corrections are used" in each for each in advice)
    own = next(each for each in event.defining if each.onset.station.name == "N1")
    assert own.phase[0] == "P" and abs(own.time_residual_s) < 1


@pytest.mark.slow
def test_infrasound_is_detected_on_line_and_makes_no_event(tmp_path):
    scene = Scene(array := ring(5, 0.3, 20), 240)
    scene.add(8 * scene.envelope(130), backazimuth_deg=70)
    sound = [replace(each, start_ns=START_NS) for each in scene.blocks()]
    with FedNdc(tmp_path, [*array.verticals, *ARRAY]) as ndc:
        ndc.feed(sound + GroundMotion(ARRAY, 1).blocks(START_NS, START_NS + 240 * SECOND_NS))
        assert ndc.events() == []
    with Catalogue(ndc.settings.catalogue) as catalogue:
        (entry,) = catalogue.detections()
    assert (entry.station, entry.array, entry.detection.phase) == ("XARR", "I", "I")
    assert entry.detection.backazimuth_deg == pytest.approx(70, abs=3)


def test_the_catalogue_keeps_one_entry_for_each_wave_at_each_array(tmp_path):
    def entry(array, sites, phase="P"):
        found = Detection(START_NS, 9, "", None, None, None, phase)
        return CatalogueEntry("XARR", False, found, array, tuple(sites.split()))

    with Catalogue(tmp_path / "catalogue.sqlite") as catalogue:
        first = [entry("", "A0 A1 A2"), entry("A", "A"), entry("B", "B"), entry("I", "A0 A1", "I")]
        assert catalogue.add_entries(first) == 4
        assert catalogue.add_entries([entry("", "A0 A1"), entry("A1", "A1"), entry("B", "B")]) == 0
        assert catalogue.first_at("B", START_NS, START_NS + 1) == first[2]
        assert catalogue.first_at("XARR", START_NS, START_NS + 1) == first[0]
